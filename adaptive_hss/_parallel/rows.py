"""Vectors that are split by rows across the ranks of a team."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import blas

from .._types import Array, Indices
from .layout import Consecutive, Cyclic, Layout
from .redistribute import Redistribution
from .row_exchange import RowExchange
from .team import Team

CACHED_PLANS = 4  # plans of each kind
SHORT_VECTORS = 6000  # entries, up to which the interpreter takes longer than nrm2
Plan = TypeVar("Plan")
_NRM2 = {"f": blas.snrm2, "d": blas.dnrm2, "F": blas.scnrm2, "D": blas.dznrm2}


def column_norms(x: Array) -> Array:
    """Plain sums of squares are several times faster than nrm2, which guards their range."""
    if x.size > SHORT_VECTORS and x.dtype.char in "dD":
        with np.errstate(all="ignore"):
            squares = np.vecdot(x.T, x.T).real
        if squares.min() > 1e-250 and squares.max() < np.inf:
            return np.sqrt(squares)
    nrm2 = _NRM2[x.dtype.char]
    return np.fromiter(map(nrm2, x.T), float, x.shape[1]) if len(x) else np.zeros(x.shape[1])


def column_peaks(x: Array) -> Array:
    """The largest real or imaginary part in each column, in magnitude. NaN propagates.

    It is within sqrt(2) of the largest modulus, which can overflow although x is finite.
    """
    parts = np.ascontiguousarray(x.T).view(x.real.dtype)
    return np.maximum(parts.max(axis=1, initial=0), -parts.min(axis=1, initial=0))


def even_offsets(length: int, parts: int) -> Indices:
    return np.arange(parts + 1) * length // parts


class RowLayout:
    """Rank p holds the rows from offsets[p] to offsets[p + 1], in some order of all rows.

    `order` has the user's numbers of this rank's rows. It is None on all ranks, or on none.
    """

    def __init__(self, team: Team, offsets: Indices, order: Indices | None = None) -> None:
        self.team, self.offsets, self.order = team, offsets, order
        self.n = int(offsets[-1])
        self.mine = self.span(team.rank)
        self.count = self.mine.stop - self.mine.start
        self._exchanges: dict[bytes, RowExchange] = {}
        self._transpositions: dict[int, Redistribution] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RowLayout, (self.team, self.offsets, self.order)  # without what is cached

    @classmethod
    def even(cls, team: Team, n: int) -> RowLayout:
        return cls(team, even_offsets(n, team.size))

    @classmethod
    def on_first(cls, team: Team, n: int) -> RowLayout:
        return cls(team, np.minimum(np.arange(team.size + 1), 1) * n)

    def ordered(self, whole_order: Indices | None) -> RowLayout:
        order = whole_order
        if whole_order is not None and self.count < self.n:
            order = whole_order[self.mine].copy()
        return RowLayout(self.team, self.offsets, order)

    @functools.cached_property
    def largest_count(self) -> int:
        """The largest `count` of any rank. Unlike `count`, it may decide which collectives run."""
        return int(np.diff(self.offsets).max())

    def span(self, rank: int) -> slice:
        return slice(int(self.offsets[rank]), int(self.offsets[rank + 1]))

    @functools.cached_property
    def index(self) -> Indices:
        """The numbers of this rank's rows."""
        return np.arange(self.mine.start, self.mine.stop) if self.order is None else self.order

    def layout(self, width: int) -> Layout:
        assert self.order is None
        return Layout(Consecutive(self.offsets), Cyclic.whole(width), range(self.team.size))

    def empty(self, width: int, dtype: Any) -> Array:
        return np.empty((self.count, width), dtype, order="F")

    def take(self, whole: Array) -> Array:
        """This rank's rows of an array that every rank has."""
        return whole[self.mine] if self.order is None else whole.T.take(self.order, axis=1).T

    def gather(self, local: Array) -> Array:
        """All rows, on every rank."""
        if self.team.size == 1 and self.order is None:
            return local
        whole = np.empty((self.n, local.shape[1]), local.dtype, order="F")
        places = slice(None) if self.order is None else self.team.joined(self.order)
        whole[places] = self.team.joined(local)
        return whole

    def at(self, local: Array, numbers: Indices) -> Array:
        """Some rows, on every rank."""
        distinct, repeats = np.unique(numbers, return_inverse=True)
        held = np.flatnonzero(np.isin(self.index, distinct))
        rows = np.zeros((len(distinct), local.shape[1]), local.dtype)
        rows[np.searchsorted(distinct, self.index[held])] = local[held]
        return self.team.sum(rows)[repeats]

    def fetch(self, local: Array, wanted: Sequence[Indices]) -> list[Array]:
        """Collective: each rank gets the sets of rows that it names. They may be views."""
        if self.team.size == 1:
            return [local[numbers] for numbers in wanted]
        fetched = self.fetching(np.concatenate([np.arange(0), *wanted])).forward(local)
        return np.split(fetched, np.cumsum([len(numbers) for numbers in wanted], dtype=int))[:-1]

    def fetching(self, wanted: Indices) -> RowExchange:
        assert self.order is None
        return RowExchange.on_request(self.team, self.offsets, wanted)

    def exchange_from(self, old: RowLayout) -> RowExchange:
        """Collective. `old` must be in the user's order."""
        assert old.order is None
        return _cached(
            self._exchanges,
            old.offsets.tobytes(),
            lambda: (
                RowExchange.between(self.team, old.offsets, self.offsets)
                if self.order is None
                else old.fetching(self.order)
            ),
        )

    def moved(self, local: Array, new: RowLayout) -> Array:
        """Collective. At least one of two different layouts must be in the user's order."""
        if new is self:
            return local
        if self.order is None:
            return new.exchange_from(self).forward(local)
        return self.exchange_from(new).backward(local)

    def extremes(self, values: Array) -> tuple[float, float]:
        """Collective: the least and the largest of all ranks' values."""
        ends = self.team.max(np.array([-values.min(initial=np.inf), values.max(initial=-np.inf)]))
        return -float(ends[0]), float(ends[1])

    def transposition(self, width: int) -> Redistribution:
        """From this rank's rows of all columns to all rows of its share of the columns."""
        shares = Consecutive(even_offsets(width, self.team.size))
        new = Layout(Cyclic.whole(self.n), shares, range(self.team.size))
        return _cached(
            self._transpositions, width, lambda: Redistribution(self.team, self.layout(width), new)
        )

    def norms(self, local: Array) -> Array:
        """The 2-norm of each column, free of overflow and underflow."""
        return self.team.merged(column_norms(local), np.hypot)


def _cached(plans: dict[Any, Plan], key: Any, make: Callable[[], Plan]) -> Plan:
    if (plan := plans.get(key)) is None:
        if len(plans) >= CACHED_PLANS:
            plans.clear()
        plans[key] = plan = make()
    return plan


def as_columns(x: Array) -> Array:
    return x if x.ndim == 2 else x[:, None]
