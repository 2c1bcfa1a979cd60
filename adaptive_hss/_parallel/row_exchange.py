"""A move of whole rows, which is planned once and runs either way."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices
from .layout import Consecutive, Selection, as_slice, by_peer
from .peers import deliver
from .redistribute import move
from .team import Team

PANEL_ENTRIES = 2**20  # that move at a time, to keep the buffers small


@dataclass(frozen=True)
class RowExchange:
    """Ranks begin with the consecutive rows between `offsets`. Everything here is collective."""

    team: Team
    offsets: Indices
    sent: dict[int, Selection]
    received: dict[int, Selection]
    count: int  # of the rows that arrive

    @classmethod
    def between(cls, team: Team, old: Indices, new: Indices) -> RowExchange:
        count = int(new[team.rank + 1] - new[team.rank])
        return cls(team, old, _overlaps(old, team.rank, new), _overlaps(new, team.rank, old), count)

    @classmethod
    def on_request(cls, team: Team, offsets: Indices, wanted: Indices) -> RowExchange:
        """It runs backward only if each row is wanted once."""
        if team.size == 1:
            return cls(team, offsets, {0: as_slice(wanted)}, {}, len(wanted))
        received = by_peer(Consecutive(offsets).owners(wanted), np.arange(len(wanted)))
        asked = deliver(team, {peer: wanted[places] for peer, places in received.items()})
        sent = {peer: as_slice(numbers - offsets[team.rank]) for peer, numbers in asked.items()}
        return cls(team, offsets, sent, received, len(wanted))

    def forward(self, local: Array) -> Array:
        """The result may be `local` itself."""
        if self.team.size == 1:
            return _take(local, self.sent.get(0, slice(0)))
        return self._run(local, self.sent, self.received, self.count)

    def backward(self, local: Array) -> Array:
        if self.team.size == 1:
            return _take(local, self._inverse)
        return self._run(local, self.received, self.sent, self._own_count)

    def summed_back(self, local: Array) -> Array:
        """`backward` for rows that several ranks want, each once. They are added in rank order."""
        spans, total = dict[int, Selection](), 0
        for peer, rows in sorted(self.sent.items()):
            length = len(range(self._own_count)[rows] if isinstance(rows, slice) else rows)
            spans[peer], total = slice(total, total + length), total + length
        stacked = local if self.team.size == 1 else self._run(local, self.received, spans, total)
        sums = np.zeros((self._own_count, local.shape[1]), local.dtype, order="F")
        for peer, span in spans.items():
            sums[self.sent[peer]] += stacked[span]
        return sums

    @property
    def _own_count(self) -> int:
        return int(self.offsets[self.team.rank + 1] - self.offsets[self.team.rank])

    @functools.cached_property
    def _inverse(self) -> Selection:
        if isinstance(order := self.sent.get(0, slice(0)), slice):
            return order
        inverse = np.empty_like(order)
        inverse[order] = np.arange(len(order))
        return inverse

    def _run(
        self, local: Array, sent: dict[int, Selection], got: dict[int, Selection], count: int
    ) -> Array:
        me, width = self.team.rank, local.shape[1]
        is_all = [
            isinstance(s, slice) and s == slice(0, count) for s in (sent.get(me), got.get(me))
        ]
        if all(is_all) and len(sent) == 1 and len(local) == count:
            return local
        target = np.empty((count, width), local.dtype, order="F")
        step = max(PANEL_ENTRIES * self.team.size // max(int(self.offsets[-1]), 1), 1)
        for start in range(0, width, step):
            panel = slice(start, min(start + step, width))
            out, back = ({p: (rows, panel) for p, rows in side.items()} for side in (sent, got))
            move(self.team, local, out, target, back)
        return target


def _overlaps(own: Indices, rank: int, other: Indices) -> dict[int, Selection]:
    start, stop = own[rank : rank + 2].tolist()
    first, last = np.searchsorted(other, [start, stop - 1], "right") - 1
    edges = (other[first : last + 2].clip(start, stop) - start).tolist()
    spans = enumerate(zip(edges, edges[1:], strict=False), start=int(first))
    return {peer: slice(i, j) for peer, (i, j) in spans if j > i}


def _take(local: Array, rows: Selection) -> Array:
    if not isinstance(rows, slice):
        return local.T.take(rows, axis=1).T
    return local if rows == slice(0, len(local)) else np.asfortranarray(local[rows])
