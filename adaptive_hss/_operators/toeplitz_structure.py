"""What follows from a matrix's having constant diagonals."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import norm
from scipy.special import logsumexp

from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, DType, Reals, Symmetry
from .access import Access
from .cauchy import CauchyLike, cauchy_access
from .convolution import Convolution, toeplitz_view
from .panels import column_multiplier
from .readers import StridedReader
from .scaling import Scaling

_SETUP = threading.Lock()
STRETCH = 2**14
LEAST_GAIN = 100  # the factor by which a scaling must lower the norm


class ToeplitzStructure:
    def __init__(self, diagonals: Array) -> None:
        """The entry (i, j) is diagonals[n - 1 + i - j]."""
        self._diagonals, self.view = diagonals, toeplitz_view(diagonals)
        self.column, self.row = self.view[:, 0], self.view[0]
        self._convolutions: dict[DType, Convolution] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ToeplitzStructure, (self._diagonals,)  # a copy of the view would take n^2 entries

    @functools.cached_property
    def norm(self) -> float:
        n = len(self.view)
        return math.hypot(*(norm(part * np.sqrt(n - abs(k))) for k, part in self._stretches()))

    def spectral_norm(self, shift: complex) -> float:
        """The largest Rayleigh quotient of a wave near the symbol's peak, or an edge's norm."""
        n, dtype = len(self.view), self.view.dtype
        turns = self._convolution(dtype, Workers(1)).peak(shift)
        wave = np.exp(-2j * np.pi * turns * np.arange(min(STRETCH, 2 * n)))
        mean = sum(
            np.exp(-2j * np.pi * (turns * k[0] % 1)) * (part * (1 - abs(k) / n) @ wave[: len(k)])
            for k, part in self._stretches()
        )
        column, row = (math.hypot(norm(v[1:]), abs(v[0] + shift)) for v in (self.column, self.row))
        return max(abs(mean + shift), column, row)

    def access(self, team: Team, workers: Workers) -> Access:
        rows, apply = RowLayout.even(team, len(self.view)), functools.partial(self._apply, workers)
        multiplier = column_multiplier(rows, workers, apply)
        reader = StridedReader(self.view, team, workers)
        return Access(self.view.dtype, multiplier, reader, workers, self._symmetry, structure=self)

    def transformed(self, A: Access) -> Access:
        return cauchy_access(CauchyLike(self.column, self.row, self.norm, A.dtype), A)

    def balancing(self) -> Scaling | None:
        """diag(2^(s i)) T diag(2^(-s j)), the only scaling that leaves the diagonals constant.

        FFTs spread their roundoff over all rows, and the scaling's range then magnifies it. So s
        minimises the norm times the square root of that range.
        """
        if self._symmetry != "general" or np.array_equal(abs(self.column), abs(self.row)):
            return None
        n, present = len(self.view), np.flatnonzero(self._diagonals)
        k = present - (n - 1)
        energies = 2 * np.log(abs(self._diagonals[present]).astype(float)) + np.log(n - abs(k))

        def log_norm(bits: float) -> float:
            return float(logsumexp(energies + 2 * np.log(2) * bits / n * k)) / 2

        def cost(bits: int) -> float:
            return log_norm(bits) + abs(bits) * np.log(2) / 2

        # The cost is convex, and it is the larger corner of T that must shrink.
        bits, step = 0, -4 if k[energies.argmax()] > 0 else 4
        while abs(bits) < np.finfo(self.view.dtype).maxexp and cost(bits + step) < cost(bits):
            bits += step
        if log_norm(0) - log_norm(bits) < np.log(LEAST_GAIN):
            return None
        exponents = float(np.float32(bits / n)) * (np.arange(n) - n // 2)  # exact products
        return Scaling(np.exp2(exponents), np.exp2(-exponents))

    def scaled(self, A: Access, scaling: Scaling) -> Access:
        r, c = scaling.rows, scaling.columns
        factors = np.concatenate([r[0] * c[:0:-1], r * c[0]])
        diagonals = (self._diagonals * factors).astype(self.view.dtype)
        return ToeplitzStructure(diagonals).access(A.team, A.workers)

    def _stretches(self) -> Iterator[tuple[Reals, Array]]:
        """Offsets i - j and their diagonals, in pieces that stay in cache."""
        for start in range(0, len(self._diagonals), STRETCH):
            part = self._diagonals[start : start + STRETCH]
            yield np.arange(float(len(part))) + (start + 1 - len(self.view)), part

    @functools.cached_property
    def _symmetry(self) -> Symmetry:
        if np.array_equal(self.column, self.row.conj()):
            return "hermitian"
        return "symmetric" if np.array_equal(self.column, self.row) else "general"

    def _convolution(self, dtype: DType, workers: Workers) -> Convolution:
        with _SETUP:  # the threads of the first product would each transform the symbol
            if dtype not in self._convolutions:
                row = None if self._symmetry == "hermitian" else self.row
                self._convolutions[dtype] = Convolution(self.column, row, dtype, workers)
        return self._convolutions[dtype]

    def _apply(self, workers: Workers, x: Array, y: Array | None, z: Array | None) -> None:
        self._convolution(np.result_type(self.view.dtype, x.dtype), workers).apply(x, y, z, workers)
