"""A fast product that is sharpened until exact rows bear it out, or else given up."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ... import _arguments as arguments
from ..._parallel.memory import available_bytes
from ..._parallel.row_exchange import RowExchange
from ..._parallel.rows import RowLayout, column_norms
from ..._parallel.threads import Workers
from ..._types import Array, Reals
from ..access import Access, Product
from ..panels import PanelMultiplier
from ..points import same_on_all_ranks
from ..scaling import Scaling, diagonals
from ..sketches import Uniform
from .boxes import Boxes
from .exact_rows import ExactRows
from .h2 import H2Matrix, Plan, TooDear
from .skeletonizer import Skeletonizer

FEWEST_ROWS = 5000
WORTHWHILE = 0.6  # of the exact product's entries
FINEST = 10  # the smallest tolerance, in units of roundoff
MOST_MISSES = 3
KEPT_BYTES = 3e9  # of entries, on a rank
BASES = 0.05  # their memory, over that of the entries
BYTES_PER_POINT = 250  # for the boxes and the skeletons, which every rank has
PANEL = 256
PROBES = 2


@dataclasses.dataclass(frozen=True)
class Need:
    tolerance: float  # relative to the Frobenius norm, if all rows were of the typical size
    products: int  # about how many will be formed
    seed: int
    progress: Callable[[str], None]


class Approximation:
    """A `Multiplier` for an unscaled A, which is built when it is first used. All is collective."""

    panel = None

    def __init__(self, A: Access, boxes: Boxes, need: Need) -> None:
        assert A.smooth is not None
        self.rows, self.boxes, self.entries = A.rows, boxes, A.smooth.entries
        self.workers = A.workers if A.smooth.thread_safe else Workers(1)
        self._A, self._need, self._misses = A, need, 0
        self._mirrored = A.symmetry in ("symmetric", "hermitian")
        self._exact_size = A.n**2 / (1 + self._mirrored)
        self.norm = self._draw_rows(16).typical_norm(A.rows) * math.sqrt(A.n)
        self.is_in_use, self.tolerance = True, math.inf
        self._fast: tuple[H2Matrix, RowExchange] | None = None
        self.aim_at(need.tolerance)

    @property
    def size(self) -> float:
        """The entries that a product takes."""
        return self._plan.product if self.is_in_use else self._exact_size

    def foreseen_bytes(self, ranks: int) -> float:
        """On one of so many ranks."""
        if not self.is_in_use:
            return 0.0
        entries = self.size * self._A.dtype.itemsize / ranks
        return min(entries, KEPT_BYTES) + BASES * entries + BYTES_PER_POINT * self.rows.n

    def aim_at(self, tolerance: float) -> None:
        """One that is already finer stays as it is."""
        tolerance = max(tolerance, FINEST * arguments.roundoff(self._A.dtype))
        if self.is_in_use and tolerance < self.tolerance:
            self.tolerance = tolerance
            self._make_plan()

    def sharpen(self, excess: float) -> None:
        """Its error was `excess` times too large. The next one gets other rows to pass."""
        self._misses += 1
        floor = FINEST * arguments.roundoff(self._A.dtype)
        if self._misses > MOST_MISSES or not excess < math.inf or self.tolerance == floor:
            self.give_up("exact rows refute it")
        else:
            self.aim_at(self.tolerance / (3 * excess))

    def give_up(self, reason: str) -> None:
        if self.is_in_use:
            self._need.progress(f"reading all of A, without the fast product: {reason}")
        self.is_in_use, self._fast = False, None

    def run(self, products: Sequence[Product]) -> None:
        if self.is_in_use and self._fast is None:
            self._build()
        if self.is_in_use:
            PanelMultiplier(self.rows, self._A.workers, self._apply, PANEL).run(products)
        else:
            self._A.multiplier.run(products)

    def errors(self, rows: RowLayout, x: Array, y: Array, scaling: Scaling | None) -> Reals:
        """For each column, an estimate of |diag(r) A diag(c) x - y|."""
        if not self.is_in_use:
            return np.zeros(x.shape[1])
        assert self._check is not None
        r, c = diagonals(scaling, rows)
        differences = self._check.differences(rows, c @ x, rows, r.inverse @ y)
        if scaling is not None:
            differences *= scaling.layout.at(scaling.rows[:, None], self._check.index)
        return column_norms(differences)

    def _make_plan(self) -> None:
        A, need, self._fast = self._A, self._need, None
        scale, oversampling = 1 / (self.norm or 1), 1.5**self._misses
        seed = need.seed + self._misses
        skeletonizer = Skeletonizer(
            self.entries, A.dtype, self.boxes, True, scale, self.tolerance, seed, oversampling
        )
        self._plan = plan = Plan(skeletonizer, [range(A.n)] * (2 - self._mirrored), A.team)
        if plan.set_up / need.products + plan.product > WORTHWHILE * self._exact_size:
            self.give_up("it would not pay")
        self._check: ExactRows | None = None

    def _build(self) -> None:
        A = self._A
        self._need.progress(f"setting up the fast product, at tolerance {self.tolerance:.1e}")
        try:
            fast = H2Matrix(self._plan, A.symmetry, A.team, self.workers, self._exact_size)
        except TooDear:
            self.give_up("its ranks are too high")
            return
        if self._need.products > 1:
            room = -A.team.max(-min(available_bytes(A.team) / 5, KEPT_BYTES))
            fast.keep(room * A.team.size / A.dtype.itemsize)
        self._fast = fast, fast.layouts[0].exchange_from(self.rows)

    def _apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        assert self._fast is not None
        fast, exchange = self._fast
        x = exchange.forward(np.asfortranarray(x, np.result_type(x, self._A.dtype)))
        if y is not None and self._check is None:
            y[...] = exchange.backward(self._first_product(fast, x))
        elif y is not None:
            y[...] = exchange.backward(fast.times(x))
        if z is not None:
            np.conjugate(exchange.backward(fast.times(x.conj(), side=1)), out=z)

    def _first_product(self, fast: H2Matrix, x: Array) -> Array:
        """Random vectors go along, and show which rows are so large that they must be checked."""
        rows, width = fast.layouts[0], x.shape[1]
        probes = Uniform(self._need.seed, 2**52, PROBES).draw(rows.index, x.dtype, self._A.workers)
        y = fast.times(np.asfortranarray(np.hstack([x, probes])))
        sizes = rows.gather(abs(y[:, width:]).max(axis=1, keepdims=True).astype(float))[:, 0]
        self._check = self._draw_rows(int(np.clip(fast.size / rows.n / 16, 64, 256)), sizes)
        return y[:, :width]

    def _draw_rows(self, count: int, sizes: Reals | None = None) -> ExactRows:
        seed, rows = self._need.seed + self._misses + count, range(self.rows.n)
        return ExactRows(self.entries, self.boxes, rows, count, seed, self.workers, sizes)


def accelerated(A: Access, points: Array | None, need: Need) -> Access:
    """Collective: A with a fast product, if it is smooth and one would pay."""
    if A.smooth is None or A.n < FEWEST_ROWS:
        return A
    if (points := points if A.smooth.points is None else A.smooth.points) is None:
        raise ValueError("a smooth matrix needs its points: pass points=, or exact=True")
    approximation = Approximation(A, Boxes(same_on_all_ranks(points, A.team)), need)
    if not approximation.is_in_use:
        return A
    return dataclasses.replace(
        A,
        multiplier=approximation,
        approximation=approximation,
        rebind=functools.partial(accelerated, A, points, need),
    )
