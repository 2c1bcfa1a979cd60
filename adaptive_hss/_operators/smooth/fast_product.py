"""The product with an H^2 matrix in place of A, and the checks of its error."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _arguments as arguments
from ..._parallel.memory import available_bytes
from ..._parallel.rows import RowLayout, column_norms
from ..._types import Array, Reals
from ..multiplier import Multiplier, Product
from ..panels import PanelMultiplier
from ..scaling import Scaling, diagonals
from ..tiles import TileMultiplier
from .exact_rows import ExactRows
from .h2 import Forecast, H2Matrix
from .kernel import Kernel
from .skeletonizer import Skeletonizer

FINEST = 10  # the smallest tolerance, in units of roundoff
MOST_MISSES = 3
MEASURED_MARGIN = 1.5  # for an x that is concentrated on the points with the largest errors
NOT_SMOOTH = 100  # an error this many times what the IDs measured refutes the declaration
ALWAYS_VERIFIED = 8192  # rows, up to which a declared kernel gets an exact pass whatever it costs
FREE_SECONDS = 1.0  # that an exact pass may take
TRUSTED_SHARE = 0.1  # of the call's time so far: what a trusted kernel's later passes may take
KEPT_BYTES, KEPT_BYTES_PER_ROW = 3e9, 8e3  # of entries on a rank: the larger of the two
KEPT_SHARE = 1 / 3  # but at most this part of its free memory
BASES = 0.05  # their memory, over that of the entries
BYTES_PER_POINT = 40  # for the boxes and the skeletons, which every rank has
BYTES_PER_OWN_POINT = 210  # for the indices by which a rank moves and gathers its rows
PANEL = 256


def point_bytes(n: int, ranks: int) -> float:
    return n * (BYTES_PER_POINT + BYTES_PER_OWN_POINT / ranks)


class Check(NamedTuple):
    errors: Reals  # the norm of each column's error
    pass_seconds: float  # that an exact pass would take


@dataclass(frozen=True)
class FastProduct:
    """A `Multiplier` for the unscaled A, which is built on first use. Everything is collective."""

    kernel: Kernel
    tolerance: float  # relative to `kernel.norm`
    products: int  # about how many will be formed
    worthwhile: float  # the most entries that it may take for each, over those of an exact one
    progress: Callable[[str], None]
    misses: int = 0  # of the coarser products that it replaces
    panel = None

    def __reduce__(self) -> tuple[Any, ...]:
        return FastProduct, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def rows(self) -> RowLayout:
        return self.kernel.rows

    @property
    def size(self) -> float:
        """About how many entries a product takes."""
        return self._forecast.product

    @property
    def set_up(self) -> float:
        """What building it costs, in the same unit."""
        return self._forecast.set_up

    @property
    def is_exact(self) -> bool:
        """Whether the ranks proved so high that its products read all of A after all."""
        return self._h2 is None

    def foreseen_bytes(self, ranks: int) -> tuple[float, float]:
        """On one of so many ranks: those that it needs, and those of the entries that it keeps."""
        entries = self.size * self.kernel.dtype.itemsize / ranks
        kept = min(entries / (1 + self.kernel.is_mirrored), self._most_kept(ranks))
        return BASES * entries + point_bytes(self.rows.n, ranks), kept

    def at_most(self, tolerance: float) -> FastProduct | None:
        """This product, or a finer one. None stands for the exact product."""
        if self.tolerance <= (tolerance := max(tolerance, self._finest)):
            return self
        finer = replace(self, tolerance=tolerance)
        evaluated = finer.size / (1 + self.kernel.is_mirrored) + finer.set_up / self.products
        if evaluated <= self.worthwhile * self.kernel.size:
            return finer
        self.progress("reading all of A, without the fast product: it would not pay")
        return None

    def after_miss(self, excess: float) -> FastProduct | None:
        """The next to try, if the error of this one was `excess` times too large."""
        if self.misses == MOST_MISSES or not excess < math.inf or self.tolerance <= self._finest:
            self.progress("reading all of A, without the fast product: exact rows refute it")
            return None
        return replace(self, misses=self.misses + 1).at_most(self.tolerance / (3 * excess))

    def run(self, products: Sequence[Product]) -> None:
        fast = PanelMultiplier(self.rows, self.kernel.threads, self._apply, PANEL)
        (self._exact if self.is_exact else fast).run(products)

    def check(self, rows: RowLayout, x: Array, y: Array, scaling: Scaling | None) -> Check:
        """Estimate |diag(r) A diag(c) x - y| in two ways, and take the larger.

        A few exact rows see any error that is spread out. The IDs' own checks see every box.
        """
        if self._h2 is None:
            return Check(np.zeros(x.shape[1]), 0.0)
        kernel, sample, (r, c) = self.kernel, self._exact_rows, diagonals(scaling, rows)
        start = time.perf_counter()
        differences = sample.differences(rows, c @ x, rows, r.inverse @ y)
        seconds = (time.perf_counter() - start) * kernel.size / (len(sample.index) * rows.n)
        if scaling is not None:
            differences *= scaling.layout.at(scaling.rows[:, None], sample.index)
        sampled, measured = column_norms(differences), self._measured(rows, r @ (c @ x))
        return Check(np.maximum(sampled, measured), float(rows.team.max(seconds)))

    def is_refuted_by(
        self, errors: Reals, rows: RowLayout, x: Array, scaling: Scaling | None
    ) -> bool:
        """Whether these errors of a product with x show that the kernel is not smooth."""
        if self.kernel.smooth.is_trusted:
            return False
        r, c = diagonals(scaling, rows)
        row = self.kernel.norm / math.sqrt(rows.n)
        expected = self.tolerance * row * rows.norms(r @ (c @ x))
        return not (errors <= NOT_SMOOTH * expected).all()

    def affords(self, pass_seconds: float, seconds: float, is_first: bool) -> bool:
        """Whether to verify a result by an exact pass, in a call that has taken `seconds`."""
        seconds = float(self.rows.team.max(seconds))
        if self.kernel.smooth.is_trusted:
            return pass_seconds <= max(FREE_SECONDS * is_first, TRUSTED_SHARE * seconds)
        # The forecast can be twice too high on a busy machine, and nothing else finds every flaw.
        return self.rows.n <= ALWAYS_VERIFIED or pass_seconds <= 2 * max(FREE_SECONDS, seconds)

    def exact_errors(self, rows: RowLayout, x: Array, y: Array, scaling: Scaling | None) -> Array:
        """diag(r) A diag(c) x - y, by a pass over A."""
        (r, c), exchange = diagonals(scaling, rows), rows.exchange_from(self.rows)
        exact = self.rows.empty(x.shape[1], np.result_type(x, self.kernel.dtype))
        self._exact.run([Product(exchange.backward(c @ x), exact)])
        if rows.team.sum(int(not np.isfinite(exact).all())):
            raise ValueError("A contains NaN or infinity, or its products overflow")
        return r @ exchange.forward(exact) - y

    def _most_kept(self, ranks: int) -> float:
        return max(KEPT_BYTES, KEPT_BYTES_PER_ROW * self.rows.n / ranks)

    @property
    def _finest(self) -> float:
        return FINEST * arguments.roundoff(self.kernel.dtype)

    @property
    def _exact(self) -> Multiplier:
        kernel = self.kernel

        def tile(I: slice, J: slice) -> Array:
            return kernel.smooth.entries(np.arange(I.start, I.stop), np.arange(J.start, J.stop))

        thread_safe = kernel.smooth.thread_safe
        return TileMultiplier(self.rows, kernel.threads, tile, False, thread_safe, kernel.symmetry)

    @functools.cached_property
    def _forecast(self) -> Forecast:
        kernel = self.kernel
        seed = self.kernel.seed + self.misses
        scale = 1 / (self.kernel.norm or 1)
        skeletonizer = Skeletonizer(
            kernel.smooth.entries,
            kernel.dtype,
            kernel.boxes,
            True,
            scale,
            self.tolerance,
            seed,
            1.5**self.misses,
        )
        sides = [range(self.rows.n)] * (2 - kernel.is_mirrored)
        return Forecast(skeletonizer, sides, self.rows.team)

    @functools.cached_property
    def _h2(self) -> H2Matrix | None:
        kernel, team = self.kernel, self.rows.team
        self.progress(f"setting up the fast product, at tolerance {self.tolerance:.1e}")
        H = H2Matrix.build(self._forecast, kernel.symmetry, team, kernel.workers, self.rows.n**2)
        if H is None:
            self.progress("reading all of A, without the fast product: its ranks are too high")
        elif self.products > 1:
            room = min(KEPT_SHARE * available_bytes(team), self._most_kept(team.size))
            H.keep(room / kernel.dtype.itemsize)
        return H

    @functools.cached_property
    def _exact_rows(self) -> ExactRows:
        count = int(np.clip(self.size / self.rows.n / 16, 64, 256))
        return self.kernel.exact_rows(count, 1 + self.misses, self.kernel.suspect_rows)

    def _measured(self, rows: RowLayout, x: Array) -> Reals:
        """|E x| for the error E of the IDs, if x is uncorrelated with it."""
        assert self._h2 is not None
        errors = self._h2.layouts[0].moved(self._h2.row_errors()[:, None], self.rows)
        return MEASURED_MARGIN * self.kernel.norm * rows.norms(self.rows.moved(errors, rows) * x)

    def _apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        assert self._h2 is not None
        H, exchange = self._h2, self._h2.layouts[0].exchange_from(self.rows)
        x = exchange.forward(np.asfortranarray(x, np.result_type(x, self.kernel.dtype)))
        if y is not None:
            y[...] = exchange.backward(H.times(x))
        if z is not None:
            np.conjugate(exchange.backward(H.times(x.conj(), side=1)), out=z)
