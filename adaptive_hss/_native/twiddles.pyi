from .._types import Array

def turn(
    real: Array, imaginary: Array, values: Array, coarse: Array, fine: Array, back: bool
) -> None: ...
