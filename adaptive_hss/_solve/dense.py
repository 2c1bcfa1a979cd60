"""Where LU is the faster way, H is a single dense block."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from .._dense import Basis, Batch
from .._hss.compressed import Compressed
from .._hss.dense_lu import THREADED_WORK
from .._hss.generators import Generators
from .._hss.stats import Stats
from .._mapping import Mapping
from .._native.batch import count_flops
from .._operators.access import Access
from .._operators.panels import PanelMultiplier
from .._operators.scaling import Scaling
from .._operators.sketches import Uniform
from .._outline import Outline
from .._parallel.blas import blas_threads
from .._parallel.memory import available_bytes
from .._types import Array, DType
from .._warnings import REORDER, CompressionWarning, warn

SMALL = 2048  # rows up to which LU costs little more than finding out the rank
WIDEST_SAMPLE = 1 / 9  # of the rows; a compression that needs more costs more than LU


def fits(A: Access) -> bool:
    """Whether there is room for a copy of A, and for its factors."""
    return A.n <= SMALL or 3 * A.n**2 * A.dtype.itemsize < available_bytes(A.team)


def warn_of_full_rank() -> None:
    warn(f"the matrix does not compress, so it is factored densely. {REORDER}", CompressionWarning)


def column_major(array: Array, dtype: DType) -> Array:
    """A copy."""
    if array.flags.f_contiguous:
        return np.array(array, dtype, order="F")
    return Batch.of([array.T], dtype).T.copy()[0]  # faster than NumPy's transposition


def in_memory(A: Access) -> Access:
    """A, with a column-major copy of its array that is multiplied whole."""
    assert A.array is not None
    array = column_major(A.array, A.dtype)

    def apply(x: Array, y: Array | None, z: Array | None) -> None:
        work = array.size * x.shape[1]
        with blas_threads(A.workers.threads if work > 100 * THREADED_WORK else 1):
            if y is not None:
                np.matmul(array, x, out=y)
            if z is not None:
                np.conjugate(array.T @ x.conj(), out=z)
        count_flops((8 if x.dtype.kind == "c" else 2) * work)

    multiplier = PanelMultiplier(A.rows, A.workers, apply, panel=2**20)
    return dataclasses.replace(A, multiplier=multiplier, array=array)


def samples(A: Access) -> list[Array]:
    """A R and A* R for a few vectors: enough to show the scales of the rows and columns."""
    R = Uniform(0, 0, 8).draw(A.rows.index, A.dtype, A.workers)
    with np.errstate(all="ignore"):
        sides = [A.times(R, adjoint) for adjoint in (False, True)]
    if not np.isfinite(sides).all():
        raise ValueError("A contains NaN or infinity, or its products overflow")
    return sides


def as_one_block(A: Access, scaling: Scaling | None, points: Array | None) -> Compressed:
    """H keeps the array of A, which must be a `column_major` copy."""
    assert A.array is not None
    start, D, root = time.perf_counter(), A.array, np.zeros(1, np.int64)
    if scaling is not None:
        (D,) = Batch.of([D], A.dtype).scaled_rows(scaling.rows[None])
        D *= scaling.columns
    H = Generators(Mapping(Outline.bisect(A.n, A.n), None, A.team, A.workers), A.dtype, "general")
    block = Batch.of([D], A.dtype)
    H.diagonals.put(root, block)
    for side in H.sides:
        side.put(root, Basis(Batch.of([A.rows.index], root.dtype), block.empty(A.n, 0)))
    norm = float(A.rows.norms(D.reshape(-1, 1, order="F"))[0])
    stats = Stats.of(
        H,
        norm=norm,
        seconds=time.perf_counter() - start,
        construction="dense",
        equilibrated=scaling is not None,
        spectral_error=0.0,
    )
    return Compressed(H, 0.0, True, stats, scaling, points)
