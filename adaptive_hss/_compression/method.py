"""The one place where what an operator offers decides how it is compressed."""

from dataclasses import dataclass

import numpy as np

from .._operators.access import Access, Cost
from .._operators.sketches import SKETCHES, Gaussian, Sketch
from .._operators.smooth.approximation import Need, accelerated
from .options import Options

SPARSE_SKETCH_SIZE = 2048  # below it, a dense sketch costs too little to matter
FEW_VECTORS_SIZE = 2048  # below it, the error lies in too few directions for one vector to measure


@dataclass(frozen=True)
class Method:
    construction: str
    sketch: type[Sketch]
    dear_passes: bool  # a product costs much, however few its columns are
    adjoint_first: bool  # under a symmetry, A* R is the faster way to A R
    solver_rtol: float  # the precision that a solver's first preconditioner gets
    transform_above: int | None = None  # the rank at which a solver turns to the Fourier transform
    vectors: int | None = None  # that verify H, if the construction makes few enough


def choose(A: Access, options: Options, sketch: str | None = None) -> Method:
    """`sketch` is that of samples which exist already."""
    if A.reader is None:
        _refuse_the_papers_options(options)

    def may_use(construction: str) -> bool:
        return not (options.general or sketch or construction in options.ruled_out)

    may_transform = A.structure is not None and options.points is None
    if may_transform and may_use("shared"):
        # More digits cost it next to nothing. They spare a second round, and verifying vectors.
        if A.n < FEW_VECTORS_SIZE or np.finfo(A.dtype).bits < 64:
            return Method("shared", Gaussian, False, False, 450 * options.roundoff)
        return Method("shared", Gaussian, False, False, 2e-9, vectors=1)
    if A.cauchy is not None and may_use("cauchy"):
        return Method("cauchy", Gaussian, False, False, 1e-9, vectors=4)
    if A.is_approximate and options.leaf_size is None and may_use("smooth"):
        return Method("smooth", Gaussian, True, False, 1e-6, vectors=8)
    dear = A.cost in (Cost.ROW_MAJOR_PASS, Cost.COLUMN_MAJOR_PASS, Cost.EVALUATED_PASS)
    return Method(
        construction="products" if A.reader is None else "sampling",
        sketch=SKETCHES[sketch or _sketch(A, options)],
        dear_passes=dear,
        adjoint_first=A.cost is Cost.ROW_MAJOR_PASS,
        # Matrices with fast products tend to have ranks that grow slowly with the accuracy.
        solver_rtol=1e-6 if dear else 1e-9,
        transform_above=min(max(A.n // 6, 32), 128) if may_transform else None,
    )


def with_fast_product(A: Access, options: Options, tolerance: float, products: int) -> Access:
    """Collective. `tolerance` and the number of `products` are guesses."""
    if options.exact:
        return A
    return accelerated(A, options.points, Need(tolerance, products, options.seed, options.progress))


def _refuse_the_papers_options(options: Options) -> None:
    allowed = {
        "strategy": ["incrementing"],
        "criterion": ["frobenius"],
        "error_control": ["global"],
        "sketch": ["auto", "gaussian"],
    }
    for name, values in allowed.items():
        if (value := getattr(options, name)) not in values:
            raise ValueError(
                f"{name}={value!r} belongs to the paper's construction, which reads entries of A, "
                "but A offers only products; leave it out, or give hss.MatrixFree the entries"
            )


def _sketch(A: Access, options: Options) -> str:
    if options.sketch != "auto":
        return options.sketch
    if options.error_control == "local" or options.criterion == "hmt" or A.reader is None:
        return "gaussian"  # as their tests assume
    pays = A.cost is not Cost.PER_COLUMN and A.n >= SPARSE_SKETCH_SIZE and not A.is_approximate
    return "sparse" if pays else "uniform"
