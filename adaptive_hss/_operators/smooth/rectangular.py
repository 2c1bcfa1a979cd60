"""Products with a smooth kernel between two sets of points: the targets and the sources."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._parallel.memory import require_memory
from ..._parallel.rows import RowLayout, column_norms
from ..._parallel.team import Team
from ..._parallel.threads import Workers
from ..._types import Array, DType, Indices, Reals
from ..readers import Entries
from .boxes import Boxes
from .exact_rows import ExactRows
from .fast_product import BASES, FINEST, MOST_MISSES, point_bytes
from .h2 import Forecast, H2Matrix
from .skeletonizer import Skeletonizer

TILE = 384
FEWEST_ROWS = 5000  # and columns, for a fast product
WORTHWHILE = 0.6  # the most entries that it may take, as a part of all
NOISE = 100  # the error that is accepted where the terms cancel, in units of their roundoff
RANDOM_ROWS, LARGEST_ROWS = 128, 16  # that check each product


class _Built(NamedTuple):
    H: H2Matrix
    error: float  # that it was allowed, in the Frobenius norm


@dataclass
class RectangularProduct:
    """Side 0 gives A x and side 1 A^T x. Every rank has all of x and y. Everything is collective.

    The H^2 matrix is kept for later products, and rebuilt if one of them needs a finer one.
    """

    entries: Entries
    dtype: DType
    points: tuple[Array, Array]  # the targets and the sources
    rtol: float  # 0 asks for exact products
    team: Team
    workers: Workers
    _built: _Built | None = field(default=None, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        settings = self.entries, self.dtype, self.points, self.rtol, self.team, self.workers
        return RectangularProduct, settings

    def times(self, x: Array, side: int) -> Array:
        is_large = self.rtol and min(map(len, self.points)) >= FEWEST_ROWS
        y = self._fast(x, side) if is_large and x.any() else None
        return self._exact(x, side) if y is None else y

    def block(self, side: int) -> Entries:
        return (lambda I, J: self.entries(J, I).T) if side else self.entries

    def _exact(self, x: Array, side: int) -> Array:
        rows, entries = RowLayout.even(self.team, len(self.points[side])), self.block(side)
        y = np.zeros((rows.count, x.shape[1]), x.dtype)

        def add_rows(span: slice) -> None:
            I = rows.index[span]
            width = TILE**2 // len(I)
            for j in range(0, len(x), width):
                y[span] += entries(I, np.arange(j, min(j + width, len(x)))) @ x[j : j + width]

        with self.team.agreement():
            self.workers.map(add_rows, self.workers.spans(rows.count, TILE) if rows.count else [])
        return rows.gather(y)

    def _fast(self, x: Array, side: int) -> Array | None:
        """None if an H^2 matrix would not pay, or keeps failing its check."""
        count, roundoff = len(self.points[side]), arguments.roundoff(self.dtype)
        # Interpolation weights cancel, so y can be far smaller than its terms. Exact rows tell.
        sizes = self._distance(x, np.zeros((count, x.shape[1]), x.dtype), side, 0, ())
        entry_sizes = column_norms(x) / math.sqrt(len(x))
        noise, used = NOISE * roundoff * self._norm * entry_sizes, entry_sizes > 0
        wanted = self.rtol * min(self._norm, (sizes[used] / entry_sizes[used]).min())
        finest = FINEST * roundoff * self._norm
        for misses in range(MOST_MISSES):
            wanted = max(wanted, finest)
            if misses or self._built is None or self._built.error > 3 * wanted:
                self._built = None  # its memory serves the next
                self._built = self._build(wanted, misses)
            if (built := self._built) is None:
                return None
            rows, columns = built.H.layouts[side], built.H.layouts[1 - side]
            y = rows.gather(built.H.times(np.asfortranarray(columns.take(x)), side))
            errors = self._distance(x, y, side, 1 + misses, self._suspect_rows(y, side))
            errors = np.maximum(errors, self._measured(built.H, x))
            allowed = np.maximum(self.rtol * column_norms(_finite(y)), noise)
            if (excess := (errors[used] / allowed[used]).max()) <= 1:
                return y
            wanted = built.error / (3 * excess)
        return None

    def _build(self, error: float, misses: int) -> _Built | None:
        p, n = map(len, self.points)
        if not self._norm:  # the exact rows were all zero, and say nothing of the others
            return None
        settings = 1 / self._norm, error / self._norm, misses, 1.5**misses
        skeletonizer = Skeletonizer(self.entries, self.dtype, self._boxes, True, *settings)
        forecast = Forecast(skeletonizer, self._ranges, self.team)
        if forecast.set_up + forecast.product > WORTHWHILE * p * n:
            return None
        bases = BASES * forecast.product * self.dtype.itemsize / self.team.size
        advice = "Loosen rtol, or take fewer points at a time"
        needed = bases + point_bytes(p + n, self.team.size)
        require_memory(self.team, needed, "the fast product", advice)
        H = H2Matrix.build(forecast, None, self.team, self.workers, p * n)
        return None if H is None else _Built(H, error)

    def _distance(
        self, x: Array, y: Array, side: int, seed: int, sure: Indices | tuple[()]
    ) -> Reals:
        """An estimate of |A x - y| for each column, from exact rows."""
        rows, columns = (RowLayout.even(self.team, len(v)) for v in (y, x))
        where = self._boxes, self._ranges[side]
        sample = ExactRows(self.block(side), *where, RANDOM_ROWS, seed, self.workers, sure)
        with np.errstate(invalid="ignore"):
            differences = sample.differences(columns, columns.take(x), rows, rows.take(y))
        return column_norms(_finite(differences))

    def _measured(self, H: H2Matrix, x: Array) -> Reals:
        """|E x| for the error E that the IDs' own checks found, if x is uncorrelated with it."""
        return self._norm * math.sqrt(_finite(H.errors).sum() / len(x)) * column_norms(x)

    def _suspect_rows(self, y: Array, side: int) -> Indices:
        """Those of the largest results, and of the outermost points."""
        points, largest = self.points[side], np.argsort(abs(_finite(y)).max(axis=1))
        return np.unique([*largest[-LARGEST_ROWS:], *points.argmin(axis=0), *points.argmax(axis=0)])

    @cached_property
    def _boxes(self) -> Boxes:
        return Boxes(np.vstack(self.points), self.team)

    @property
    def _ranges(self) -> list[range]:
        p, n = map(len, self.points)
        return [range(p), range(p, p + n)]

    @cached_property
    def _norm(self) -> float:
        """The Frobenius norm, if all rows were of the typical size."""
        (targets, sources), team = self._ranges, self.team
        rows = ExactRows(self.entries, self._boxes, targets, 16, 0, self.workers)
        return rows.typical_norm(RowLayout.even(team, len(sources))) * math.sqrt(len(targets))


def _finite(values: Array) -> Array:
    """A target at a singularity of the kernel has no value, and so no error."""
    return np.nan_to_num(values, posinf=0, neginf=0)
