"""Which form of A a solver compresses, as it learns more of A."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from .. import _arguments as arguments
from .._compression.compressor import Compressor
from .._compression.construction import Unsuited, Watch
from .._compression.method import choose, with_fast_product
from .._compression.options import Options
from .._compression.resumption import Journal, Stage
from .._compression.samples import PRODUCT_SHARE
from .._hss.compressed import Compressed
from .._hss.shifted import Shift
from .._operators.access import Access
from .._parallel.memory import available_bytes
from .._parallel.rows import RowLayout
from .._types import Array, Reals
from . import dense
from .economy import Aim, Workload, cheapest, for_transform, may_economise
from .equilibration import equilibrate, looks_badly_scaled
from .precision import narrowed
from .system import System

TIGHTEST = 30  # the smallest compression tolerance, in units of roundoff
PRODUCTS = 6  # with A, in a typical solve
SPARE_ROOM = 4  # times H: the free memory from which samples may wait beside the factors


def allows_lu(processes: int, keywords: Mapping[str, Any]) -> bool:
    """A keyword that says how to compress asks for a compression."""
    named = {name for name, value in keywords.items() if value is not None}
    return processes == 1 and named <= {"points", "rng", "progress", "exact"}


class _Detour(Exception):
    """The route has changed, so the compression under way is of no use."""


class Route(Watch):
    """A is equilibrated if it is badly scaled. If its rank is high, a Toeplitz matrix gives way
    to its Fourier transform, and an array is kept whole. Everything here is collective.
    """

    def __init__(
        self,
        A: Access,
        shift: Shift,
        options: Options,
        may_keep_whole: bool,
        workload: Workload | None = None,
    ) -> None:
        tolerance = PRODUCT_SHARE * 1e-6 if workload is None else workload.rtol / 10
        A = with_fast_product(A, options, max(tolerance, 100 * options.roundoff), PRODUCTS)
        self.system, self.options, self._workload = System(A, shift), options, workload
        self.aim: Aim | None = None  # of the next H; None leaves it to be chosen
        self._may_keep_whole, self._whole, self._transformed = may_keep_whole, False, False
        self._may_scale, self._full = True, False
        self._sampled: Compressor | None = None  # kept in case a tighter H is needed
        if self.system.A.structure:  # its rows all hold the same numbers, so samples show little
            self.equilibrate()

    def usual_tolerance(self, A: Access, options: Options) -> float:
        return max(choose(A, options).solver_rtol, 10 * TIGHTEST * options.roundoff)

    def adopt(self, H: Compressed) -> None:
        """Take the route by which H was made."""
        A = self.system.unscaled
        if H.stats.n != A.n:
            raise ValueError(f"H has size {H.stats.n}, but A has size {A.n}")
        if H.home.size != A.team.size:
            raise ValueError("H is distributed over other ranks than those of comm")
        self._transformed = H.stats.transform is not None
        if self._transformed and self.system.has_vector_shift:
            raise ValueError("H is a Fourier transform, in which a vector shift is not diagonal")
        if self._transformed and A.structure is None:
            raise ValueError("H is the Fourier transform of a Toeplitz matrix, but A is not one")
        if not self._transformed and H.generators.dtype.kind != A.dtype.kind:
            raise ValueError(f"H has type {H.stats.dtype}, but A has type {A.dtype}")
        if A.structure is None and H.scaling is not None:
            self.system = System(A, self.system.shift, H.scaling)

    def resume(self, stage: Stage) -> None:
        self._transformed, self.aim = stage.transform is not None, Aim(stage.rtol, stage.narrowed)
        self.options = dataclasses.replace(self.options, atol=stage.atol)
        if stage.scaling is not None:
            self.equilibrate()

    def tighten(self, rtol: float) -> None:
        if self.aim and self.aim.single:
            self._sampled = None
        self.aim, self.options = Aim(rtol), dataclasses.replace(self.options, atol=0.0)

    def equilibrate(self) -> bool:
        """Whether the system is now scaled anew. It is tried only once."""
        if not self._may_scale:
            return False
        self._may_scale, A, shift = False, self.system.unscaled, self.system.shift
        scaling = A.structure.balancing() if A.structure else equilibrate(System(A, shift))
        if scaling is self.system.scaling:  # a given H may have brought one that suits no longer
            return False
        self.options.progress("the matrix is badly scaled: equilibrating it")
        self.system, self._sampled = System(A, shift, scaling), None
        if self.aim and self.aim.single:
            self.aim = None
        return True

    def foresee(self) -> tuple[Compressor, Aim, Reals | None] | None:
        """How the first compression would begin, and its ranks. None if A is kept whole."""
        while start := self._start(None):
            try:
                return *start, start[0].construction.foreseen_ranks()
            except Unsuited as reason:
                self.options = reason.heeded_in(self.options)
        return None

    def compress(self, journal: Journal | None) -> Compressed:
        """Afterwards `aim` says what H was made for."""
        start = None
        if self._sampled is not None and self.aim is not None:
            self._sampled.aim_at(self.aim.rtol, self._atol)
            start, self._sampled = (self._sampled, self.aim), None
        while start := start or self._start(journal):
            (compressor, aim), start, team = start, None, self.system.rows.team
            try:
                H = compressor.compress()
            except Unsuited as reason:
                self.options = reason.heeded_in(self.options)
            except _Detour:
                pass
            else:
                crowded = SPARE_ROOM * H.stats.nbytes / team.size > available_bytes(team)
                self._sampled, self.aim = compressor, aim
                if team.max(crowded) or not compressor.can_go_on:
                    self.drop_samples(journal)
                return H
            del compressor  # and its samples, before the next draws any
        system = self.system
        self.aim = self.aim or Aim(self.usual_tolerance(system.A, self.options))
        self.system = System(dense.in_memory(system.unscaled), system.shift, system.scaling)
        self._equilibrate_for(dense.samples(self.system.unscaled), system.rows)
        return dense.as_one_block(self.system.unscaled, self.system.scaling, self.options.points)

    def _start(self, journal: Journal | None) -> tuple[Compressor, Aim] | None:
        """The compressor to try next, or None if A is kept whole."""
        if self._may_keep_whole and self.system.A.n <= dense.SMALL:
            self._keep_whole("the matrix is small")
        while not self._whole:
            with suppress(_Detour):
                compressor, aim = self._choose(journal)
                self.width(compressor.construction.first_width())
                return compressor, aim
        return None

    def _choose(self, journal: Journal | None) -> tuple[Compressor, Aim]:
        if self.aim is not None:
            if fast := self.system.A.approximation:  # if that ends it, the construction differs
                fast.aim_at(PRODUCT_SHARE * self.aim.rtol)
            return self._compressor(self._form(self.aim.single), self.aim, journal), self.aim
        workload = self._workload if may_economise(self.system) else None
        if self._transformed and workload and (aim := for_transform(self.system, workload)):
            return self._compressor(self._form(aim.single), aim, journal), aim
        A = self._form(single=False)
        usual = Aim(self.usual_tolerance(A, self.options))
        fine = self._compressor(A, usual, journal)
        if workload and (aim := cheapest(self.system, fine, usual, self.options.points, workload)):
            return self._compressor(self._form(aim.single), aim, journal), aim
        return fine, usual

    def _form(self, single: bool) -> Access:
        A = narrowed(self.system.A) if single else self.system.A
        return A.structure.transformed(A) if A.structure and self._transformed else A

    def _compressor(self, A: Access, aim: Aim, journal: Journal | None) -> Compressor:
        options = dataclasses.replace(
            self.options, rtol=aim.rtol, atol=self._atol, roundoff=arguments.roundoff(A.dtype)
        )
        return Compressor(A, options, self, journal, aim.single)

    def drop_samples(self, journal: Journal | None) -> None:
        self._sampled = None
        if journal is not None:
            journal.drop_samples()

    def rank(self, rank: int, full: bool = False) -> None:
        self._full, limit = self._full or full, choose(self.system.A, self.options).transform_above
        if limit is not None and rank > limit and self.system.is_toeplitz and not self._transformed:
            self.options.progress("the rank is high: compressing the Cauchy-like transform instead")
            self._transformed = True
            raise _Detour

    def width(self, columns: int) -> None:
        too_wide = self._may_keep_whole and columns > dense.WIDEST_SAMPLE * self.system.A.n
        if too_wide and self._keep_whole("the rank is high"):
            if self._full and self.options.points is None:
                dense.warn_of_full_rank()
            raise _Detour

    def first_sample(self, sides: list[Array], rows: RowLayout) -> None:
        if self._equilibrate_for(sides, rows):
            raise _Detour

    @property
    def _atol(self) -> float:
        """An absolute tolerance means nothing once A is scaled."""
        return self.options.atol if self.system.scaling is None else 0.0

    def _equilibrate_for(self, samples: list[Array], rows: RowLayout) -> bool:
        unscaled = self._may_scale and self.system.scaling is None
        return unscaled and looks_badly_scaled(samples, self.system, rows) and self.equilibrate()

    def _keep_whole(self, reason: str) -> bool:
        self._may_keep_whole, self._whole = False, dense.fits(self.system.A)
        if self._whole:
            self.options.progress(f"{reason}: factoring it densely")
        return self._whole
