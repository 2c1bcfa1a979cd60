"""The whole config, and its sections other than `matrix`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .fields import Array, Count, File, Natural, Real, RowValues, Section, Tolerance
from .matrices import EXCITATIONS, Bem, Kernel, Matrix

_GENERATED = ("known-solution", "random", "ones")


class RightHandSide(Array):
    generate: Literal["known-solution", "random", "ones"] | None = None
    count: Count = 1
    seed: Natural = 0

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"generate": data} if data in _GENERATED else super().expand(data)

    @classmethod
    def origins(cls) -> tuple[str, ...]:
        return "file", "values", "generate"

    @model_validator(mode="after")
    def _keys_suit_the_origin(self) -> Self:
        if self.generate is None and (stray := {"count", "seed"} & self.model_fields_set):
            raise ValueError(f"`{min(stray)}` applies only with `generate`")
        return self


def _nested_sizes(tree: Any) -> Any:
    if isinstance(tree, list) and len(tree) == 2:
        return tuple(map(_nested_sizes, tree))
    if type(tree) is not int or tree < 1:
        raise ValueError("should be leaf sizes in nested pairs, such as [[30, 20], 50]")
    return tree


class Compression(Section):
    """Keywords of `compress`. None leaves the choice to the library."""

    load: File | None = None
    rtol: Tolerance | None = None
    atol: Annotated[Real, Field(ge=0)] | None = None
    tree: Annotated[Any, AfterValidator(_nested_sizes)] = None
    leaf_size: Count | None = None
    strategy: Literal["incrementing", "doubling", "hard-restart", "fixed"] | None = None
    criterion: Literal["frobenius", "hmt"] | None = None
    error_control: Literal["global", "local"] | None = None
    sketch: Literal["auto", "gaussian", "uniform", "sparse"] | None = None
    symmetry: Literal["symmetric", "hermitian", "general"] | None = None
    d0: Count | None = None
    dd: Count | None = None
    max_rank: Natural | None = None
    rng: Natural | None = None
    threads: Count | None = None
    exact: bool | None = None


class Solve(Section):
    rtol: Tolerance = 1e-10
    max_iterations: Count = 200
    # The library checks the name. A sweep's receipts hold the repr, which this must not change.
    method: str | None = Field(None, repr=False)


class Checkpoint(Section):
    path: File
    interval: Annotated[Real, Field(ge=0)] | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"path": data} if isinstance(data, str) else data


def ending_in(*suffixes: str) -> AfterValidator:
    def check(path: Path) -> Path:
        if path.suffix.lower() not in suffixes:
            raise ValueError(f"should end in one of {', '.join(suffixes)}")
        return path

    return AfterValidator(check)


ArrayFile = Annotated[File, ending_in(".npy", ".mat", ".mtx", ".csv", ".txt", ".dat")]
Picture = Annotated[File, ending_in(".png", ".pdf", ".svg")]


class FieldOutput(Section):
    points: Array
    file: ArrayFile


class FarFieldOutput(Section):
    directions: Array
    file: ArrayFile


class PredictionOutput(FieldOutput):
    variance: bool = False


class Output(Section):
    solution: ArrayFile | None = None
    report: File | None = None
    hss: File | None = None
    structure_plot: Picture | None = None
    phases_plot: Picture | None = None
    residuals_plot: Picture | None = None
    density_plot: Picture | None = None
    far_field_plot: Picture | None = None
    density: Annotated[File, ending_in(".vtk", ".vtu")] | None = None
    centroids: ArrayFile | None = None
    field: FieldOutput | None = None
    far_field: FarFieldOutput | None = None
    # A sweep's receipts hold the repr, which this must not change.
    prediction: PredictionOutput | None = Field(None, repr=False)

    def paths(self) -> dict[str, Path]:
        return {key: out if isinstance(out, Path) else out.file for key, out in self if out}

    def renamed(self, ending: str) -> Self:
        """With `ending` after the stem of every file."""
        outputs = {}
        for key, old in self.paths().items():
            out, new = getattr(self, key), old.with_stem(old.stem + ending)
            outputs[key] = new if isinstance(out, Path) else out.model_copy(update={"file": new})
        return self.model_copy(update=outputs)


class Config(Section):
    matrix: Matrix
    shift: RowValues | None = None
    rhs: RightHandSide | None = None
    compression: Compression = Compression.model_construct()
    solve: Solve = Solve.model_construct()
    checkpoint: Checkpoint | None = None
    check_memory: bool = True
    output: Output = Output.model_construct()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        equation = self.matrix.equation if isinstance(self.matrix, Bem) else None
        for key in ("density", "density_plot", "centroids", "field"):
            if getattr(self.output, key) and equation is None:
                raise ValueError(f"`output.{key}` needs `matrix.type: bem`")
        if self.output.far_field and equation not in ("helmholtz", "maxwell"):
            raise ValueError("`output.far_field` needs `matrix.equation: helmholtz` or `maxwell`")
        if self.output.far_field_plot and equation != "helmholtz":
            raise ValueError("`output.far_field_plot` needs `matrix.equation: helmholtz`")
        if self.output.prediction and not (isinstance(self.matrix, Kernel) and self.rhs):
            raise ValueError("`output.prediction` needs `matrix.type: kernel`, and an `rhs` to fit")
        if isinstance(self.matrix, Kernel) and getattr(self.output.prediction, "variance", False):
            self.matrix.require_a_covariance()
        if self.shift and self.has_tail:
            raise ValueError("with a `polynomial_degree`, give the shift as `matrix.shift`")
        if self.rhs and (given := self.matrix.model_fields_set.intersection(EXCITATIONS)):
            raise ValueError(f"give either `rhs`, or the matrix's `{min(given)}`")
        if self.compression.load and isinstance(getattr(self.matrix, "wavenumber", None), list):
            raise ValueError("`compression.load` holds one matrix, but `wavenumber` is a list")
        return self

    @property
    def has_tail(self) -> bool:
        return isinstance(self.matrix, Kernel) and self.matrix.polynomial_degree is not None

    @property
    def has_determinant(self) -> bool:
        """Whether the report gives one, which needs an H."""
        return isinstance(self.matrix, Kernel) and self.matrix.logdet and not self.has_tail

    def inputs(self) -> list[Path]:
        """The files that the run reads, but for a saved H, which it may replace."""
        output = self.output
        surveys = (
            output.field and output.field.points,
            output.far_field and output.far_field.directions,
            output.prediction and output.prediction.points,
        )
        return [
            path
            for part in (self.matrix, self.shift, self.rhs, *surveys)
            for path in paths_in(part)
        ]


def paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Section | tuple):
        for part in value:
            yield from paths_in(part)
