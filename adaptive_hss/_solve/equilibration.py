"""Powers of two r and c for which diag(r) (A + shift I) diag(c) has rows and columns of one size.

Only products are used: the norm of a row is estimated from its products with random vectors
(Bradley and Murray). Sinkhorn's iteration normalises rows and columns in turn, and so maximises
the determinant. It converges slowly on banded matrices and on saddle points, so it gets the best
of several starts, and momentum. Scales and norms are base-2 logarithms here, for this rank's rows.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._dense import Batch
from .._operators.scaling import Scaling
from .._operators.sketches import Uniform
from .._parallel.rows import RowLayout
from .._types import Array, Reals
from .system import LARGEST_SPREAD, System

VECTORS = 16
NOISE = 2  # bits that the estimates of a norm can differ by
MOMENTUM = 0.8
LEAST_GAIN = 0.04  # in the determinant, in bits for each row
MOST_STEPS = 24


def equilibrated(system: System) -> System | None:
    """Collective: the system in its best units, or None if it has those already."""
    if "scaling" not in system.memo:
        T = system.exact.transformable
        system.memo["scaling"] = (
            T.balancing() if T else _sinkhorn_scaling(system.with_scaling(None))
        )
    scaling = system.memo["scaling"]
    return None if scaling is system.scaling else system.with_scaling(scaling)


def is_settled(system: System) -> bool:
    """Whether its units have been chosen already."""
    return "scaling" in system.memo or system.scaling is not None


def needs_scaling(system: System, samples: list[Array], rows: RowLayout) -> bool:
    """Collective. `samples` are this rank's rows of A R, and perhaps of A* R."""
    is_suspect = not is_settled(system) and _rows_differ_widely(system, samples, rows)
    return is_suspect and equilibrated(system) is not None


def shows_bad_scaling(system: System, seed: int) -> bool:
    """Collective: the same, from a few products of its own."""
    if is_settled(system):
        return False
    R = Uniform(seed, 2**50, 8).draw(system.rows.index, system.dtype, system.A.workers)
    samples = [system.times(R, adjoint) for adjoint in (False, True)]
    return needs_scaling(system, samples, system.rows)


def _rows_differ_widely(system: System, samples: list[Array], rows: RowLayout) -> bool:
    shift: Any = (
        system.rows.moved(system.shift_column, rows)[:, 0]
        if system.has_vector_shift
        else system.shift
    )
    largest_shift = rows.extremes(np.abs(shift))[1]
    for Y in samples:
        size = max(float(rows.norms(Y[:, :VECTORS]).max()), largest_shift, 1e-300)
        squares = Batch.of([Y], Y.dtype).row_squares(1 / size)[0, : len(Y)] / Y.shape[1]
        least, most = rows.extremes(squares + abs(shift / size) ** 2)
        if most > LARGEST_SPREAD**2 * least:
            return True
    return False


def _sinkhorn_scaling(system: System) -> Scaling | None:
    """None if the matrix is balanced as it is. A symmetry is kept."""
    if _has_even_norms(system):
        return None
    norms, rows = _Norms(system), system.rows
    starts = [_ruiz(norms)]
    if not norms.symmetric:
        nothing = np.zeros(rows.count)
        starts += [nothing, -norms.of_columns(nothing)]  # right if only rows, or columns, are off
    r, c = norms.balanced(starts[0])
    for other in map(norms.balanced, starts[1:]):
        gains = sum(other) - (r + c)  # what they add to the determinant, row by row
        if rows.team.sum(gains[abs(gains) > NOISE].sum()) > 0:
            r, c = other
    r, c = _sinkhorn(norms, r, c)
    if norms.symmetric:
        r = c = (r + c) / 2
    (r_least, r_most), (c_least, c_most) = rows.extremes(r), rows.extremes(c)
    if r_most - r_least + c_most - c_least < np.log2(LARGEST_SPREAD):
        return None
    centre, limit = (r_least + r_most - c_least - c_most) / 4, np.finfo(system.A.dtype).maxexp - 8
    r, c = np.exp2(np.rint(np.clip([r - centre, c + centre], -limit, limit)))
    return Scaling(r, c, rows)


def _has_even_norms(system: System) -> bool:
    """Then it is a fixed point of the iteration, which would spend its steps on the noise."""
    norms, unscaled = _Norms(system), np.zeros(system.rows.count)
    if not _spread(norms.of_rows(unscaled), system.rows) < 1.5 * NOISE:
        return False
    return norms.symmetric or _spread(norms.of_columns(unscaled), system.rows) < 1.5 * NOISE


def _ruiz(norms: _Norms) -> Reals:
    """Scale rows and columns at once, by square roots: right where both have the same units."""
    r = c = np.zeros(norms.rows.count)
    for _ in range(MOST_STEPS // 2):
        row_norms = r + norms.of_rows(c)
        column_norms = row_norms if norms.symmetric else c + norms.of_columns(r)
        r, c = r - row_norms / 2, c - column_norms / 2
        if _spread(np.append(row_norms, column_norms), norms.rows) < 2 * NOISE:
            break
    return c


def _sinkhorn(norms: _Norms, r: Reals, c: Reals) -> tuple[Reals, Reals]:
    rows, ahead, idle = norms.rows, c, 0
    for _ in range(MOST_STEPS):
        new_r, new_c = norms.balanced(ahead)
        gain = rows.team.sum((new_r + new_c - r - c).sum()) / rows.n
        settled = abs(gain) < LEAST_GAIN and _spread(new_c - ahead, rows) < 1.5 * NOISE
        r, c, ahead = new_r, new_c, new_c + MOMENTUM * (new_c - c) * (gain > -LEAST_GAIN)
        if (idle := idle + 1 if settled else 0) == 2:
            break
    return r, c


class _Norms:
    def __init__(self, system: System) -> None:
        self._system, self.rows, self._drawn = system, system.rows, 0
        A = system.A
        self.symmetric = A.symmetry in ("symmetric", "hermitian")
        if not self.symmetric:  # row by row, so that a few huge entries cannot feign a symmetry
            vectors = self._draw()
            y, z = (self._of(A.times(vectors, adjoint)) for adjoint in (False, True))
            self.symmetric = max(map(abs, self.rows.extremes(y - z))) < 0.01

    def of_rows(self, c: Reals, adjoint: bool = False) -> Reals:
        """Of A diag(2^c)."""
        top = self.rows.extremes(c)[1]
        vectors = self._draw() * np.exp2(c - top)[:, None]
        return top + self._of(self._system.times(vectors, adjoint))

    def of_columns(self, r: Reals) -> Reals:
        return self.of_rows(r, adjoint=True)

    def balanced(self, c: Reals) -> tuple[Reals, Reals]:
        """A step of Sinkhorn's iteration."""
        r = -self.of_rows(c)
        return r, -self.of_columns(r)

    def _draw(self) -> Array:
        """The seed is fixed, so that a checkpoint finds the same scaling again."""
        self._drawn += VECTORS
        A, sketch = self._system.A, Uniform(0, self._drawn, VECTORS)
        return sketch.draw(self.rows.index, np.result_type(A.dtype, np.float64), A.workers)

    def _of(self, products: Array) -> Reals:
        sizes = abs(products).astype(float)
        peaks = sizes.max(axis=1)
        if self.rows.team.sum(int(not np.isfinite(peaks).all())):
            raise ValueError("A contains NaN or infinity, or its products overflow")
        present = peaks > 0
        sizes = sizes[present] / peaks[present, None]
        logs = np.log2(peaks[present]) + np.log2(np.vecdot(sizes, sizes) / VECTORS) / 2
        norms = np.full(len(peaks), min(self.rows.extremes(logs)[0], 0.0))  # for rows of zeros
        norms[present] = logs
        return norms


def _spread(values: Reals, rows: RowLayout) -> float:
    least, most = rows.extremes(values)
    return most - least
