"""The two protocols: a method of solving, and the factorization that it makes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from .._compression.compressor import Compressor, Limits
from .._compression.failure import Failure
from .._dense.ledger import Phase
from .._matrix.factorization import Factorization
from .._matrix.matrix import HSSMatrix
from .._types import Array, DType, Map
from .problem import Problem, Tolerance
from .system import System

Value = TypeVar("Value")


class Method(Protocol):
    """A small immutable value. Everything here is collective."""

    @property
    def name(self) -> str: ...

    def obstacle(self, problem: Problem) -> str | None:
        """Why it cannot serve this problem, if it cannot."""

    def cost(self, problem: Problem) -> Cost:
        """It may read a few entries of A, but forms no product."""

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        """The system in the form that it worked on, and that system's factors."""


def obstacle_without_H(problem: Problem, is_serial: bool = False) -> str | None:
    """What all methods share that make no H, and those of them that need one process."""
    if not problem.is_solve:
        return "it makes no H, so it serves only solves"
    return "it runs on one process only" if is_serial and problem.extent.processes > 1 else None


@dataclass(frozen=True)
class Cost:
    dtype: DType  # of the factors
    forecast: Callable[[], Forecast]  # only plans need it, and it may take some more entries
    flops: Callable[[], float] = lambda: math.inf  # at the speed of GEMM, for the whole workload
    tolerance: Tolerance | None = None  # of H; a direct method has none
    rank: int = 0  # at least
    samples: int = 0  # to begin with
    is_full_rank: bool = False


@dataclass(frozen=True)
class Forecast:
    nbytes: float  # at the peak, on the largest rank, without A
    optional: float = 0.0  # the part of it that is a cache, and shrinks where memory is short
    is_a_bound: bool = False  # from below, since the rank is unknown
    lines: tuple[str, ...] = ()  # further details, for `--dry-run`


@dataclass(frozen=True)
class Iterative:
    """How to iterate with factors that are no more than a rough preconditioner."""

    # The steps at which `solves` solves cost as much as the next method, if there is one.
    budget: Callable[[], float] | None
    is_hermitian: bool = False  # both A and the preconditioner, so that CG may be tried
    is_preconditioned: bool = True
    solves: int = 1
    columns: int = 1  # of each
    column_cost: float = 0.1  # what a further right-hand side adds to a step, as a part of it
    is_sparse: bool = False  # so that a product costs no more than a few sums of vectors
    last_budget: Callable[[], float] | None = None  # asked only before giving up; it may be larger


class Factored(ABC):
    """An inverse of a system, or of a matrix near it. The defaults suit a direct method.

    Maps act on the system's rows, in the system's units. Everything here is collective.
    """

    error = 0.0  # relative, of the matrix that was factored
    noise = 0.0  # relative, that was found in the user's own products
    is_stable = True  # otherwise a failure to refine says nothing of A, and another method is due
    can_tighten = False  # whether a smaller tolerance would give better factors
    iterative: Iterative | None = None  # if they are known to be too rough for plain refinement
    if_rough: Iterative | None = None  # the same, should their probe find them so
    product: Map | None = None  # without the shift; a cheaper stand-in for that with A
    H: Callable[[], HSSMatrix] | None = None  # it must not keep the factors alive
    compressor: Compressor | None = None  # with samples that a tighter H could use
    phases: Mapping[str, Phase] = {}  # of `prepare`

    def factor(self) -> Mapping[str, Phase]:
        """Do what `prepare` left undone, since only a solve needs it. May raise `LinAlgError`."""
        return {}

    @abstractmethod
    def solve(self, b: Array, adjoint: bool) -> Array: ...

    @property
    def is_doubtful(self) -> bool:
        """Whether these factors, rather than roundoff, may be what keeps x from improving."""
        return not self.is_stable

    @property
    def factorization(self) -> Factorization | None:
        """That of H, if there is one."""
        return None


class OnFirstUse(Generic[Value]):
    """A value that is made when it is first needed. It can be pickled if `make` can."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make: Callable[[], Value] | None = make

    def __call__(self) -> Value:
        if self._make is not None:
            self._value, self._make = self._make(), None
        return self._value
