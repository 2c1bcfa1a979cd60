"""The memory that a solver will take, from the ranks that its construction foresees."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._compression.construction import Construction
from .._compression.tolerances import samples_for
from .._compression.verification import planned_vectors
from .._hss.footprint import Footprint
from .._hss.hermitian import is_hermitian
from .._outline import Outline
from .._parallel.grid import squarest_grid
from .._types import DType, Reals

# Vectors of a rank's rows, in the precision of A:
PROBING_VECTORS = 8  # to estimate the condition and the error
FIRST_STEP, FURTHER_STEP, FAST_PRODUCT = 5, 3, 8  # to refine one right-hand side


@dataclass(frozen=True)
class Estimate:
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
        if fast := bank.A.approximation:
            fast.aim_at(solve_rtol / 10)
            peak += fast.foreseen_bytes(ranks)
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
        fast = FAST_PRODUCT * self.construction.bank.A.is_approximate
        return FIRST_STEP + FURTHER_STEP * (steps - 1) + fast


def extrapolated(k: Reals, model: Outline, outline: Outline) -> Reals:
    """Beyond the model's largest nodes, ranks grow as they did below them."""
    rising = np.argsort(model.size[1:]) + 1
    if not len(rising):
        return np.zeros(len(outline))
    sizes, logs, wanted = np.log2(model.size[rising]), np.log2(k[rising] + 1), np.log2(outline.size)
    slope = np.clip((logs[-1] - np.interp(sizes[-1] - 2, sizes, logs)) / 2, 0, 0.5)
    ranks = np.exp2(np.interp(wanted, sizes, logs) + slope * np.maximum(wanted - sizes[-1], 0)) - 1
    return np.minimum(ranks, outline.n - outline.size)
