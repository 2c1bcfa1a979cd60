"""The memory that a compression and its solve will take, from the ranks that are foreseen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._compression.construction import Construction
from ..._compression.tolerances import samples_for
from ..._compression.verification import planned_vectors
from ..._hss.footprint import Footprint
from ..._hss.hermitian import is_hermitian
from ..._outline import Outline
from ..._ownership import ranks_of
from ..._parallel.grid import squarest_grid
from ..._types import DType, Reals
from ..method import Forecast
from ..problem import Problem, Tolerance, Workload
from ..system import System
from .storing import kept_tile_bytes

# Vectors of a rank's rows, in the precision of A:
PROBING_VECTORS = 8  # to estimate the condition and the error
FIRST_STEP, FURTHER_STEP, FAST_PRODUCT = 5, 3, 8  # to refine one right-hand side


def forecast(
    problem: Problem, system: System, tolerance: Tolerance, construction: Construction
) -> Forecast:
    """Collective. A may be a smaller model of the matrix that `problem.extent` describes."""
    (n, ranks, is_array, *_), bank = problem.extent, construction.bank
    k = construction.foreseen_ranks()
    width = construction.first_width()
    outline = bank.mapping.outline
    if n > outline.n:
        model, tree = outline, problem.extent.tree
        outline = Outline.of(tree) if tree else Outline.bisect(n, model.leaf_size or n)
        k = None if k is None else _extrapolated(k, model, outline)
    least = np.minimum(outline.size, width / 4)
    estimate = _Estimate(construction, outline, least if k is None else k, system.A.dtype)
    workload = problem.extent.workload or problem.workload or Workload(1, 1e-10)
    peak = estimate.peak_bytes(ranks, workload.columns, tolerance.rtol, workload.rtol, is_array)
    fast = system.with_product_of(workload.rtol / 10).fast
    needed, cached = fast.foreseen_bytes(ranks) if fast else (0.0, kept_tile_bytes(problem))
    generators, factors = (f"{size / 1e9:.3g} GB" for size in estimate.stored_bytes())
    sizes = f"HSS rank {estimate.k.max():.0f}, generators {generators}, factors {factors}"
    samples = f"{bank.sketch.name} sketch, {width} columns at first" if width else "none"
    lines = (
        f"construction: {construction.name}, at rtol {tolerance.rtol:.0e} to begin with"
        + ", in single precision" * tolerance.is_single
        + ", with a fast product" * (system.fast is not None),
        f"samples: {samples}, {bank.symmetry}",
        *_mapping(outline, ranks),
        f"estimate: {'without entries, only sampling shows the rank' if k is None else sizes}",
    )
    return Forecast(peak + needed + cached, cached, k is None, lines)


@dataclass(frozen=True)
class _Estimate:
    construction: Construction
    outline: Outline
    k: Reals  # the HSS rank of each kind of node
    dtype: DType  # of A; the construction's may be narrower

    def stored_bytes(self) -> tuple[float, float]:
        """Those of the generators and of the factors, over all ranks."""
        whole = self._footprint(1)
        return whole.generators(self._sides), self._factors(whole)

    def peak_bytes(
        self, ranks: int, columns: int, rtol: float, solve_rtol: float, is_array: bool
    ) -> float:
        """The most of sampling, of verifying or factoring beside the samples, and of refining."""
        bank, first_width = self.construction.bank, self.construction.first_width()
        footprint, sides = self._footprint(ranks), self._sides
        width = max(first_width, samples_for(footprint.k.max())) if first_width else 0
        factors = self._factors(footprint)
        checking = footprint.verification(planned_vectors(bank, width))
        vectors = PROBING_VECTORS + columns * self._refining_vectors(rtol, solve_rtol)
        peak = footprint.generators(sides) + max(
            footprint.samples(width, sides, width),
            footprint.vectors(sides * width) + max(checking, factors),
            factors + vectors * footprint.rows * self.dtype.itemsize,
        )
        if is_array and ranks > 1:  # each rank's part of the samples of its whole process row
            peak += self.outline.n / squarest_grid(ranks)[0] * first_width * self.dtype.itemsize
        return peak

    @property
    def _sides(self) -> int:
        return 1 + (self.construction.bank.symmetry == "general")

    @property
    def _is_shared(self) -> bool:
        return self.construction.bank.mapping.is_translation_invariant

    def _footprint(self, ranks: int) -> Footprint:
        dtype = self.construction.bank.A.dtype
        return Footprint.planned(self.outline, self.k, ranks, dtype, self._is_shared)

    def _factors(self, footprint: Footprint) -> float:
        is_mirrored = is_hermitian(self.construction.bank.symmetry, self.dtype)
        return footprint.cholesky() if is_mirrored else footprint.ulv()

    def _refining_vectors(self, rtol: float, solve_rtol: float) -> int:
        digits = 16 if self._is_shared else -math.log10(min(max(rtol, 1e-16), 0.1))
        steps = max(math.ceil(-math.log10(max(solve_rtol, 1e-16)) / digits), 1)
        fast = FAST_PRODUCT * (self.construction.bank.A.fast_product is not None)
        return FIRST_STEP + FURTHER_STEP * (steps - 1) + fast


def _extrapolated(k: Reals, model: Outline, outline: Outline) -> Reals:
    """Beyond the model's largest nodes, ranks grow as they did below them."""
    rising = np.argsort(model.size[1:]) + 1
    if not len(rising):
        return np.zeros(len(outline))
    sizes, logs, wanted = np.log2(model.size[rising]), np.log2(k[rising] + 1), np.log2(outline.size)
    slope = np.clip((logs[-1] - np.interp(sizes[-1] - 2, sizes, logs)) / 2, 0, 0.5)
    ranks = np.exp2(np.interp(wanted, sizes, logs) + slope * np.maximum(wanted - sizes[-1], 0)) - 1
    return np.minimum(ranks, outline.n - outline.size)


def _mapping(outline: Outline, ranks: int) -> Iterator[str]:
    offsets, leaves = outline.divide(ranks), outline.copies @ outline.is_leaf
    yield f"tree: {outline.levels} levels, {leaves} leaves of up to {outline.largest_leaf} rows"
    top, _ = outline.expand(lambda start, stop: ranks_of(offsets, start, stop)[1] > 1)
    first, count = ranks_of(offsets, top.start, top.stop)
    for depth in range(max(top.levels - 1, 1)):
        nodes = top.level(depth)
        spans = [f"{first[i]}-{first[i] + count[i] - 1}" for i in nodes[:8]]
        yield f"ranks on level {depth}: {', '.join(spans)}" + ", ..." * (len(nodes) > 8)
    yield f"rows on a rank: {np.diff(offsets).min()} to {np.diff(offsets).max()}"
