"""Move a matrix from one layout to another: p?gemr2d and p?laswp, without their 2 GiB limit."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._types import Array, DType
from .layout import Layout, Pieces, Selection, length
from .peers import exchange
from .team import Team


class Redistribution:
    """It is planned once, without communication, and runs either way."""

    def __init__(self, team: Team, old: Layout, new: Layout) -> None:
        self._team, self._shapes = team, (old.local_shape(team.rank), new.local_shape(team.rank))
        self._sent, self._received = old.pieces(team.rank, new), new.pieces(team.rank, old)

    def forward(self, source: Array | None, dtype: DType) -> Array:
        target = np.empty(self._shapes[1], dtype, order="F")
        move(self._team, source, self._sent, target, self._received)
        return target

    def backward(self, source: Array | None, dtype: DType) -> Array:
        target = np.empty(self._shapes[0], dtype, order="F")
        move(self._team, source, self._received, target, self._sent)
        return target


# For the blocks of shared nodes: their plans are small, and every solve uses the same ones.
cached_redistribution = functools.lru_cache(maxsize=512)(Redistribution)


def move(
    team: Team, source: Any, sent: Pieces, target: Array, received: Pieces, add: bool = False
) -> None:
    """With `add`, pieces may overlap, and are summed in the order of `received`."""
    outgoing = {peer: source.T[transposed_index(*piece)] for peer, piece in sent.items()}
    own = {team.rank: outgoing.pop(team.rank)} if team.rank in outgoing else {}
    incoming = {
        peer: np.empty((length(columns), length(rows)), target.dtype)
        for peer, (rows, columns) in received.items()
        if peer != team.rank
    }
    exchange(team, {p: a.astype(target.dtype, copy=False) for p, a in outgoing.items()}, incoming)
    del outgoing
    for peer, piece in received.items():
        values = own[peer] if peer in own else incoming.pop(peer)
        if add:
            target.T[transposed_index(*piece)] += values
        else:
            target.T[transposed_index(*piece)] = values


def transposed_index(rows: Selection, columns: Selection) -> Any:
    """NumPy indexes in C order, so the transpose of a column-major array is the fast one."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        return columns, rows
    return columns[:, None], rows
