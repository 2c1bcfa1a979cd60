"""Many right-hand sides of low rank, such as plane waves from neighbouring directions.

With b = Q W + E, a solve for the few columns of Q gives x = X W. By linearity its residual is
(Q - A X) W + E, which takes no further product. Refinement then goes on from there, as it would
from any iterate, so only the time depends on the rank.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import _arguments as arguments
from .._dense import Batch
from .._operators.access import Access
from .._parallel.blas import blas_threads
from .._types import Array

FEWEST_COLUMNS, FEWEST_ROWS = 32, 2048
RANK_PER_COLUMN, RANK_PER_ROW = 0.5, 0.2  # beyond them, combining costs what it saves
DROPPED = 1e-5  # the size of E, over rtol; A may magnify it, and the rank hardly depends on it


class ColumnBasis(NamedTuple):
    Q: Array  # this rank's rows
    W: Array


def column_basis(A: Access, b: Array, rtol: float) -> ColumnBasis | None:
    """Collective. None if it would not pay."""
    rows, m = A.rows, b.shape[1]
    if not A.takes_passes or A.n < FEWEST_ROWS or not FEWEST_COLUMNS <= m <= A.n / 2:
        return None
    norms = rows.norms(b)
    if not 0 < norms.min() <= norms.max() < np.inf:
        return None
    tolerance = max(DROPPED * rtol, 30 * arguments.roundoff(b.dtype))
    with blas_threads(A.workers.threads):
        sample = rows.at(b, np.arange(m) * A.n // m) / norms
        most = int(min(RANK_PER_COLUMN * m, RANK_PER_ROW * A.n))
        chosen = A.team.broadcast(_skeleton(sample, tolerance * np.sqrt(m / A.n), most))
        if not len(chosen):
            return None
        Q = _orthonormal(b[:, chosen], A)
        W = A.team.sum(Q.conj().T @ b)
        mixtures = (np.random.default_rng(0).standard_normal((2, m)) / norms).T.astype(b.dtype)
        allowed = 300 * tolerance * np.sqrt(m)
        if not rows.norms(np.asfortranarray(b @ mixtures - Q @ (W @ mixtures))).max() <= allowed:
            return None  # the sample of rows has missed something
    return ColumnBasis(Q, W)


def _skeleton(sample: Array, tolerance: float, most: int) -> Array:
    """Up to `most` columns that span the others. One small LU dismisses most other samples."""
    m, getrf = len(sample), scipy.linalg.get_lapack_funcs("getrf", (sample,))
    if abs(getrf(sample[:, : most + 1])[0].diagonal()).min() > 1e3 * tolerance:
        return np.arange(0)
    limits = np.where(np.arange(m + 1) <= most, tolerance * np.sqrt(m), -1.0)
    order, _, (rank,), _ = Batch.of([sample.T], sample.dtype).interpolate(
        np.ones((1, m)), limits[None], False, np.zeros(1, bool)
    )
    return order[0][: max(rank, 0), 0]


def _orthonormal(columns: Array, A: Access) -> Array:
    """Collective: a QR of each rank's rows, and one of their stacked triangles."""
    Q, R = scipy.linalg.qr(columns, mode="economic", check_finite=False)
    if A.team.size == 1:
        return Q
    first = A.team.sum_before(len(R))
    return np.asfortranarray(Q @ np.linalg.qr(A.team.joined(R))[0][first : first + len(R)])
