"""The `matrix` section: one class for each `type`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ...problems._arguments import damped_wavenumber
from .fields import (
    Array,
    Count,
    Dtype,
    FunctionName,
    Natural,
    Numbers,
    Positive,
    Real,
    RowValues,
    Section,
    one_or_several,
)
from .geometry import Geometry


class Dense(Array):
    type: Literal["dense"]
    points: Array | None = None
    dtype: Dtype | None = None


class Toeplitz(Section):
    type: Literal["toeplitz"]
    column: Array
    row: Array | None = None
    dtype: Dtype | None = None


class BlockToeplitz(Section):
    type: Literal["block-toeplitz"]
    column: Array
    row: Array | None = None
    dtype: Dtype | None = None


class MultilevelToeplitz(Section):
    type: Literal["multilevel-toeplitz"]
    stencil: Array
    mask: Array | None = None
    dtype: Dtype | None = None


class Qchem(Section):
    type: Literal["qchem"]
    n: Count
    h: Positive = 0.1
    dtype: Dtype = "float64"


class SimpleToeplitz(Section):
    type: Literal["simple-toeplitz"]
    n: Count
    dtype: Dtype = "float64"


class LowRankUpdate(Section):
    type: Literal["low-rank-update"]
    n: Count
    rank: Count
    alpha: Real = 1.0
    beta: Real | None = None
    seed: Natural = 1
    dtype: Dtype = "float64"

    @model_validator(mode="after")
    def _rank_fits(self) -> Self:
        if self.rank > self.n:
            raise ValueError(f"`rank` ({self.rank}) exceeds `n` ({self.n})")
        return self


class Schur(Section):
    type: Literal["schur"]
    k: Count
    dtype: Dtype = "float64"


def _wavenumbers(value: Any) -> Any:
    listed = value if isinstance(value, list) else [value]
    for k in listed:
        damped_wavenumber(k)
    if len(set(listed)) < len(listed):
        raise ValueError("lists a value twice")
    return value


def _lengths(value: Any) -> Any:
    if not all(isinstance(x, float) and x > 0 for x in (value if type(value) is list else [value])):
        raise ValueError("should be a positive number, or a list with one for each axis")
    return value


def _vectors(value: Any) -> Any:
    """Three real or complex numbers, or rows of them."""
    is_table = isinstance(value, list) and all(isinstance(row, list) for row in value)
    rows = [one_or_several(row) for row in (value if is_table and value else [value])]
    if not all(isinstance(row, list) and len(row) == 3 for row in rows):
        raise ValueError("should be three numbers, or rows of three")
    return rows if len(rows) > 1 else rows[0]


Vectors = Annotated[Any, AfterValidator(_vectors)]
EXCITATIONS = ("potential", "directions", "sources", "normal_velocity")
_WAVES = {"wavenumber", "directions", "sources"}
_KEYS_OF_EQUATIONS = {
    "laplace": {"potential"},
    "helmholtz": _WAVES | {"boundary", "impedance", "layer", "region", "normal_velocity"},
    "maxwell": _WAVES | {"polarization", "moments"},
}


class Bem(Geometry):
    type: Literal["bem"]
    equation: Literal["laplace", "helmholtz", "maxwell"]
    potential: Real = 1.0
    wavenumber: Annotated[Numbers, AfterValidator(_wavenumbers)] = None
    boundary: Literal["soft", "hard"] | None = None
    impedance: RowValues | None = None
    layer: Literal["auto", "combined"] | None = None
    region: Literal["exterior", "interior"] | None = None
    directions: Array | None = None
    polarization: Vectors = None
    sources: Array | None = None
    moments: Vectors = None
    normal_velocity: RowValues | None = None
    dtype: Dtype | None = None

    @model_validator(mode="after")
    def _keys_suit_the_equation(self) -> Self:
        given, own = self.model_fields_set, _KEYS_OF_EQUATIONS[self.equation]
        if stray := given & set().union(*_KEYS_OF_EQUATIONS.values()) - own:
            raise ValueError(f"`{min(stray)}` does not apply to `equation: {self.equation}`")
        if "wavenumber" in own - given:
            raise ValueError(f"`equation: {self.equation}` needs a `wavenumber`")
        if self.boundary and self.impedance:
            raise ValueError("takes either `boundary` or `impedance`")
        if self.normal_velocity and not (self.boundary == "hard" or self.impedance):
            raise ValueError("`normal_velocity` needs `boundary: hard` or an `impedance`")
        if len(given.intersection(EXCITATIONS)) > 1:
            raise ValueError("takes only one of `directions`, `sources` and `normal_velocity`")
        for place, vector in ("directions", "polarization"), ("sources", "moments"):
            if vector in own and len(given & {place, vector}) == 1:
                raise ValueError(f"`{place}` and `{vector}` must be given together")
        return self

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A sweep's receipts hash this, so the order is kept, and later keys show if set."""
        later = {"max_edge_box", "edge_per_gap", "edge_per_thickness", "layer", "unit", "planes"}
        unset = (later | {"region", "polarization", "moments"}) - self.model_fields_set
        shown = [(key, value) for key, value in super().__repr_args__() if key not in unset]
        return iter(sorted(shown, key=lambda pair: pair[0] not in ("type", "equation")))


class RandomPoints(Section):
    n: Count
    dim: Count = 2
    seed: Natural = 0


class Kernel(Section):
    type: Literal["kernel"]
    points: Array | None = None
    random_points: RandomPoints | None = None
    kernel: Literal[
        "gaussian", "matern", "periodic", "thin-plate", "cubic", "linear", "multiquadric"
    ] = "gaussian"
    function: FunctionName | None = None
    length_scale: Annotated[Numbers, AfterValidator(_lengths)] = 1.0
    nu: Positive = 1.5
    period: Annotated[Numbers, AfterValidator(_lengths)] = None
    polynomial_degree: Natural | None = None
    variance: Positive = 1.0
    shift: RowValues | None = None
    smooth: bool = False
    logdet: bool = True
    dtype: Dtype | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kernel(self) -> Self:
        self.require_one_of("points", "random_points")
        built_in = {"kernel", "nu", "period"}
        if self.function and (stray := built_in & self.model_fields_set):
            raise ValueError(f"`{min(stray)}` does not apply with `function`")
        if self.smooth and not self.function:
            raise ValueError("`smooth` applies only with `function`; the built-in kernels are")
        if "nu" in self.model_fields_set and self.kernel != "matern":
            raise ValueError("`nu` applies only to `kernel: matern`")
        return self

    def require_a_covariance(self) -> None:
        """These kernels are positive definite only on what is orthogonal to such polynomials."""
        least = {"linear": 0, "multiquadric": 0, "thin-plate": 1, "cubic": 1}.get(self.kernel)
        if least is not None and (self.polynomial_degree is None or self.polynomial_degree < least):
            raise ValueError(
                f"`kernel: {self.kernel}` gives a variance only with a `polynomial_degree` of "
                f"{least} or more"
            )


class Python(Section):
    type: Literal["python"]
    function: FunctionName
    arguments: dict[str, Any] = {}
    points: Array | None = None


Matrix = Annotated[
    Dense
    | Toeplitz
    | BlockToeplitz
    | MultilevelToeplitz
    | Qchem
    | SimpleToeplitz
    | LowRankUpdate
    | Schur
    | Bem
    | Kernel
    | Python,
    Field(discriminator="type"),
]
