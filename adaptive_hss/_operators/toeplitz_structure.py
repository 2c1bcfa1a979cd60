"""What follows from a matrix's having constant diagonals."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._parallel.rows import RowLayout
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._types import Array, DType, Reals, Symmetry
from . import exact_convolution
from .access import Access, Stored
from .cauchy import CauchyLike
from .convolution import Convolution, ShortConvolution, convolution
from .diagonals import Diagonals
from .fourier import DFT
from .panels import fft_multiplier
from .readers import CollectiveReader, GatheringReader, LocalReader, Reader
from .scaling import Scaling

STRETCH = 2**14
LEAST_GAIN = 100  # the factor by which a scaling must lower the norm


class ToeplitzStructure:
    """Every rank has the column and row, and works on its share. Everything is collective."""

    def __init__(
        self, diagonals: Diagonals, team: Team = ALONE, unrounded: Diagonals | None = None
    ) -> None:
        """If `diagonals` were rounded to single precision, vectors in double meet `unrounded`."""
        self.diagonals, self._n, self._dtype = diagonals, diagonals.n, diagonals.dtype
        self._unrounded = unrounded
        self._team, self._rows = team, RowLayout.even(team, self._n)
        share = RowLayout.even(team, 2 * self._n - 1).mine
        self._offsets = range(1 - self._n, self._n)[share]  # of this rank's diagonals
        self._convolutions: dict[DType, Convolution | ShortConvolution] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return ToeplitzStructure, (self.diagonals, ALONE, self._unrounded)

    @functools.cached_property
    def dft(self) -> DFT:
        return DFT.on(self._rows)

    @functools.cached_property
    def norm(self) -> float:
        n = self._n
        own = math.hypot(*(norm(part * np.sqrt(n - abs(k))) for k, part in self._stretches()))
        return self._team.merged(own, math.hypot)

    def spectral_norm(self, shift: complex) -> float:
        """The largest Rayleigh quotient of a wave near the symbol's peak, or an edge's norm."""
        n, T, mine = self._n, self.diagonals, self._rows.mine
        turns = self._convolution(self._dtype, Workers(1)).peak(shift)
        wave = np.exp(-2j * np.pi * turns * np.arange(min(STRETCH, 2 * n)))
        terms = (
            np.exp(-2j * np.pi * (turns * k[0] % 1)) * (part * (1 - abs(k) / n) @ wave[: len(k)])
            for k, part in self._stretches()
        )
        mean, beyond = self._team.sum(sum(terms, 0j)), slice(max(mine.start, 1), mine.stop)
        edges = [self._rows.norms(v[:, None])[0] for v in (T.column[beyond], T.row(beyond))]
        return max(abs(mean + shift), math.hypot(max(edges), abs(T.column[0] + shift)))

    def exact_residual(self, x: Array, b: Array, shift: complex) -> Array:
        return exact_convolution.residual((self._unrounded or self.diagonals).all(), x, b, shift)

    def access(self, team: Team, workers: Workers) -> Access:
        T = self if team.size == 1 else ToeplitzStructure(self.diagonals, team, self._unrounded)
        return T.bound(team, workers)

    def bound(self, team: Team, workers: Workers) -> Access:
        rows, apply = RowLayout.even(team, self._n), functools.partial(self._apply, workers)
        prepare = functools.partial(self._convolution, workers=workers)
        multiplier = fft_multiplier(rows, workers, apply, prepare)
        T = self.diagonals
        reader = GatheringReader(T.entries, T.blocks, T.dtype, team, workers)
        return Access(
            T.dtype,
            multiplier,
            reader,
            workers,
            self._symmetry,
            structure=self,
            stored=self._stored,
        )

    def transformed(self, A: Access) -> Access:
        C = CauchyLike(self.diagonals, self.norm, A.dtype, self.dft)
        reader: Reader = CollectiveReader(C.blocks, C.dtype, A.team)
        if A.team.size == 1:
            reader = LocalReader(C.entries, C.dtype, A.team, A.workers)
        symmetry: Symmetry = "hermitian" if A.symmetry == "hermitian" else "general"
        multiplier = fft_multiplier(A.rows, A.workers, C.apply)
        return Access(C.dtype, multiplier, reader, A.workers, symmetry, scaling=A.scaling, cauchy=C)

    def balancing(self) -> Scaling | None:
        """diag(2^(s i)) T diag(2^(-s j)), the only scaling that leaves the diagonals constant.

        FFTs spread their roundoff over all rows, and the scaling's range then magnifies it. So s
        minimises the norm times the square root of that range.
        """
        if self._symmetry != "general" or self._are_equal(abs, abs):
            return None
        n, team, values = self._n, self._team, self._own_diagonals()
        k = self._offsets.start + np.flatnonzero(values)
        energies = 2 * np.log(abs(values[values != 0]).astype(float)) + np.log(n - abs(k))

        @functools.cache
        def log_norm(bits: float) -> float:
            logs = energies + 2 * math.log(2) * bits / n * k
            top = logs.max(initial=-np.inf)  # SciPy's logsumexp takes ten times as long
            own = top + math.log(np.exp(logs - top).sum()) if len(k) else top
            return float(team.merged(own, np.logaddexp)) / 2

        def cost(bits: int) -> float:
            return log_norm(bits) + abs(bits) * np.log(2) / 2

        # The cost is convex, and it is the larger corner of T that must shrink.
        largest = (energies.max(), -k[energies.argmax()]) if len(k) else (-np.inf, 0)
        bits, step = 0, -4 if team.merged(largest, max)[1] < 0 else 4
        while abs(bits) < np.finfo(self._dtype).maxexp and cost(bits + step) < cost(bits):
            bits += step
        if log_norm(0) - log_norm(bits) < np.log(LEAST_GAIN):
            return None
        exponents = float(np.float32(bits / n)) * (self._rows.index - n // 2)  # exact products
        return Scaling(np.exp2(exponents), np.exp2(-exponents), self._rows)

    def scaled(self, A: Access, scaling: Scaling) -> Access:
        r, c = scaling.whole().pairs.T
        column, row = self.diagonals.column * (r * c[0]), self.diagonals.row() * (r[0] * c)
        diagonals = Diagonals(column.astype(self._dtype), row.astype(self._dtype))
        unrounded = None if column.dtype == self._dtype else Diagonals(column, row)
        return ToeplitzStructure(diagonals, ALONE, unrounded).access(A.team, A.workers)

    def _stored(self) -> list[Stored]:
        numbers = np.arange(self._offsets.start, self._offsets.stop) + (self._n - 1)
        return [Stored(self._own_diagonals()[:, None], (numbers, np.zeros(1, np.int64)))]

    def _own_diagonals(self) -> Array:
        return self.diagonals.between(self._offsets.start, self._offsets.stop)

    def _own_edges(self) -> tuple[Array, Array]:
        """This rank's part of the first column and row."""
        return self.diagonals.column[self._rows.mine], self.diagonals.row(self._rows.mine)

    def _stretches(self) -> Iterator[tuple[Reals, Array]]:
        """Offsets i - j and their diagonals, in pieces that stay in cache."""
        for start in self._offsets[::STRETCH]:
            stop = min(start + STRETCH, self._offsets.stop)
            yield np.arange(float(start), stop), self.diagonals.between(start, stop)

    @functools.cached_property
    def _symmetry(self) -> Symmetry:
        if self._are_equal(np.asarray, np.conj):
            return "hermitian"
        return "symmetric" if self._are_equal(np.asarray, np.asarray) else "general"

    def _are_equal(
        self, of_column: Callable[[Array], Array], of_row: Callable[[Array], Array]
    ) -> bool:
        column, row = self._own_edges()
        return not self._team.sum(int(not np.array_equal(of_column(column), of_row(row))))

    def _convolution(self, operand: DType, workers: Workers) -> Convolution | ShortConvolution:
        if (dtype := np.result_type(self._dtype, operand)) not in self._convolutions:
            column, row = self._own_edges()
            given = None if self._symmetry == "hermitian" else row
            if (T := self._unrounded) and np.can_cast(T.dtype, dtype):
                column, given = T.column[self._rows.mine], T.row(self._rows.mine)
            self._convolutions[dtype] = convolution(column, given, self._rows, dtype, workers)
        return self._convolutions[dtype]

    def _apply(self, workers: Workers, x: Array, y: Array | None, z: Array | None) -> None:
        self._convolution(x.dtype, workers).apply(x, y, z, workers)
