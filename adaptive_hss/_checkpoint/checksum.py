"""An exact checksum of arrays, which is the same however the ranks and threads divide them.

It is the sum of u[i] bits(a[i, j]) v[j] modulo 2^64, for odd pseudo-random u and v. Odd numbers
are invertible modulo 2^64, so a change to one entry always changes the sum. The definition must
never change, since checkpoints hold its values.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._operators.access import Stored
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices

CLASSES = 8  # of rows, by i mod 8, each with a sum of its own
TILE_ENTRIES = 2**16


def checksum(arrays: Sequence[Stored], team: Team, workers: Workers) -> list[int]:
    """Collective: a sum for each class of rows. Each rank reads only its share of the entries."""
    sums = np.zeros(CLASSES, np.uint64)
    with team.agreement():
        for number, array in enumerate(arrays):
            values, rows, columns = _own_part(array, team)
            u, v = _odd_hash(rows, 2 * number), _odd_hash(columns, 2 * number + 1)
            np.add.at(sums, rows % CLASSES, u * _row_sums(values, v, workers))
    return team.merged(sums, np.add).tolist()


def _own_part(array: Stored, team: Team) -> tuple[Array, Indices, Indices]:
    if array.index is not None:
        return array.values, *array.index
    rows = RowLayout.even(team, len(array.values))
    return array.values[rows.mine], rows.index, np.arange(array.values.shape[1])


def _row_sums(values: Array, v: Array, workers: Workers) -> Array:
    """bits(values) v, in tiles that follow the array's order in memory."""
    if not values.size:
        return np.zeros(len(values), np.uint64)
    is_row_major = abs(values.strides[1]) <= abs(values.strides[0])
    width = min(len(v), TILE_ENTRIES if is_row_major else 16)
    spans = workers.spans(len(values), TILE_ENTRIES // width)
    return np.concatenate(workers.map(partial(_band_sums, values, v, width), spans))


def _band_sums(values: Array, v: Array, width: int, rows: slice) -> Array:
    panels = [slice(j, j + width) for j in range(0, len(v), width)]
    return np.add.reduce([np.einsum("ij,j", _bits(values[rows, J]), v[J]) for J in panels])


def _bits(values: Array) -> Array:
    """Those of the values in double precision, so equal numbers of any type have equal bits."""
    if values.dtype.kind == "c":
        return _bits(values.real) + _bits(values.imag) * np.uint64(0x9E3779B97F4A7C15)
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 + 0.0 is 0.0
    bits ^= bits >> np.uint64(32)  # or else two changes of sign, each 2^63, would cancel
    return bits


def _odd_hash(index: Indices, stream: int) -> Array:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014), with its last bit set."""
    z = (index + (stream << 48) + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z ^ z >> np.uint64(31) | np.uint64(1)
