"""Submatrices of a block-cyclic matrix: ranks ask the owners of the entries, who answer."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from .._dense import Batch
from .._parallel.grid_matrix import GridMatrix
from .._parallel.layout import Selection, by_peer
from .._parallel.peers import deliver, exchange
from .._parallel.redistribute import transposed_index
from .._types import Array, Indices


class _Piece(NamedTuple):
    """The part of a block that one rank owns."""

    block: Array
    at: tuple[Selection, Selection]
    rows: Indices  # in the owner's local array
    columns: Indices


def grid_entries(A: GridMatrix, pairs: Sequence[tuple[Indices, Indices]]) -> list[Array]:
    """Collective: A[I][:, J] for each of this rank's pairs."""
    team, layout, blocks = A.grid.team, A.layout, []
    pieces: defaultdict[int, list[_Piece]] = defaultdict(list)
    for I, J in pairs:
        blocks.append(block := np.empty((len(I), len(J)), A.dtype, order="F"))
        rows, columns = (
            [
                (p, at, axis.places(index[at]))
                for p, at in by_peer(axis.owners(index), np.arange(len(index))).items()
            ]
            for axis, index in zip(A.axes, (I, J), strict=True)
        )
        for (p, i, local_rows), (q, j, local_columns) in product(rows, columns):
            pieces[layout.rank_at(p, q)].append(_Piece(block, (i, j), local_rows, local_columns))
    asked = deliver(team, {owner: _request(parts) for owner, parts in pieces.items()})
    sizes = {
        owner: [len(p.rows) * len(p.columns) for p in parts] for owner, parts in pieces.items()
    }
    answers = {owner: np.empty(sum(counts), A.dtype) for owner, counts in sizes.items()}
    exchange(team, {peer: _answer(A.local, request) for peer, request in asked.items()}, answers)
    for owner, parts in pieces.items():
        answer = answers.pop(owner)
        for piece, size in zip(parts, sizes[owner], strict=True):
            values, answer = answer[:size].reshape(len(piece.columns), -1), answer[size:]
            piece.block.T[transposed_index(*piece.at)] = values
    return blocks


def _request(pieces: list[_Piece]) -> Indices:
    """The number of lists of rows or columns, their lengths, and the lists."""
    lists = [index for piece in pieces for index in (piece.rows, piece.columns)]
    return np.concatenate([[len(lists), *map(len, lists)], *lists])


def _answer(local: Array, request: Indices) -> Array:
    edges = np.cumsum(request[: request[0] + 1]) + 1
    rows, columns = (
        Batch.row_blocks(request[:, None], edges[i:-1:2], edges[i + 1 :: 2]) for i in (0, 1)
    )
    return np.concatenate([block.ravel("F") for block in Batch.submatrices(local, rows, columns)])
