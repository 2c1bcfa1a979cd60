"""An exact checksum of arrays, which is the same however the ranks and threads divide them.

It is the sum of u[i] bits(a[i, j]) v[j] modulo 2^64, for odd pseudo-random u and v. Odd numbers
are invertible modulo 2^64, so a change to one entry always changes the sum. The definition must
never change, since checkpoints hold its values.
"""

from __future__ import annotations

from collections.abc import Sequence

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
    with team.agreement():
        bands = [np.zeros(CLASSES, np.uint64)]
        for number, array in enumerate(arrays):
            bands += _band_sums(array, 2 * number, team, workers)
    return team.merged(np.add.reduce(bands), np.add).tolist()


def _band_sums(array: Stored, stream: int, team: Team, workers: Workers) -> list[Array]:
    """The sums over bands of this rank's rows, in tiles that follow the order in memory."""
    values, first_row = array.values, 0
    if array.index is None:
        share = RowLayout.even(team, len(values)).mine
        values, first_row = values[share], share.start
    if not values.size:
        return []
    rows, columns = array.index or (None, np.arange(values.shape[1]))
    is_row_major = abs(values.strides[1]) <= abs(values.strides[0])
    width = min(len(columns), TILE_ENTRIES if is_row_major else 16)
    panels = [slice(j, j + width) for j in range(0, len(columns), width)]
    v = _odd_hash(columns, stream + 1)

    def band(span: slice) -> Array:
        I = first_row + np.arange(span.start, span.stop) if rows is None else rows[span]
        products = np.add.reduce([np.einsum("ij,j", _bits(values[span, J]), v[J]) for J in panels])
        sums = np.zeros(CLASSES, np.uint64)
        np.add.at(sums, I % CLASSES, _odd_hash(I, stream) * products)
        return sums

    return workers.map(band, workers.spans(len(values), TILE_ENTRIES // width))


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
