from .._types import Array

THIN: int

def add_thin_product(out: Array, a: Array, x: Array) -> None: ...
