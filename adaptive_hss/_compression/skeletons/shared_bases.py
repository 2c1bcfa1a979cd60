"""The basis for each size of node, from the nearest columns and a few from each further octave.

Columns that are not drawn can hide an echo or a bump, which only the verification will find.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._dense import Batch
from ..._types import Array, Indices
from ..tolerances import ROUNDOFF_CLEARANCE

NEAREST, PER_OCTAVE = 48, 24  # columns on each side of a node
OVERSAMPLING = 16


@dataclass(frozen=True)
class SharedBasis:
    order: Indices
    E: Array
    skeleton: Indices  # counted from the node's first row
    gram: Array  # of the nested basis


class BasisFinder:
    """The row bases of the Toeplitz matrix with this column and row, in units of its norm."""

    def __init__(self, column: Array, row: Array, scale: float, roundoff: float, seed: int) -> None:
        self._column, self._row, self._scale, self._roundoff = column, row, scale, roundoff
        self._rng = np.random.default_rng(seed)
        self.of_size: dict[int, SharedBasis] = {}

    def add(self, m: int, is_leaf: bool, allowed: float) -> int:
        """Find the basis for m rows, after those for its halves, and return its rank."""
        if is_leaf:
            rows, gram = np.arange(m), np.eye(m)
        else:
            top, bottom = self.of_size[m // 2], self.of_size[m - m // 2]
            rows = np.concatenate([top.skeleton, m // 2 + bottom.skeleton])
            gram = block_diag(top.gram, bottom.gram)
        block, weights = self._hankel(m, rows), np.sqrt(gram.diagonal().real)
        order, E = interpolate_rows(block, weights, allowed, self._roundoff, self._rng)
        U, k = np.empty((len(rows), E.shape[1]), E.dtype), E.shape[1]
        U[order] = np.vstack([np.eye(k), E])
        self.of_size[m] = SharedBasis(
            order, E.astype(self._column.dtype), rows[order[:k]], U.conj().T @ gram @ U
        )
        return k

    def _hankel(self, m: int, rows: Indices) -> Array:
        """What these rows see to the left from the bottom of A, and to the right from its top."""
        edges = strata(len(self._column) - m)
        distances, weights = self._rng.integers(edges[:-1], edges[1:]) + 1, np.sqrt(np.diff(edges))
        left = self._column[rows[:, None] + distances]
        right = self._row[m - 1 - rows[:, None] + distances]
        return np.hstack([left, right]) * np.tile(self._scale * weights, 2)


def interpolate_rows(
    block: Array, weights: Array, allowed: float, roundoff: float, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """The row ID of a wide block, through random mixtures of its columns."""
    m, d = len(block), len(block) + OVERSAMPLING
    mixtures = rng.uniform(-1, 1, (d, block.shape[1])) @ block.T
    noise = ROUNDOFF_CLEARANCE * roundoff * np.linalg.norm(weights[:, None] * block)
    limits = max(allowed, noise) * (d - np.arange(m + 1)) / math.sqrt(3 * d)
    order, E, _, _ = Batch.of([mixtures.T], block.dtype).interpolate(
        weights[None], limits[None], False, np.ones(1, bool)
    )
    return order[0][:, 0].copy(), E[0]


def strata(farthest: int, nearest: int = NEAREST, per_octave: int = PER_OCTAVE) -> Indices:
    """Edges of the ranges of distance that each give one column. The last stands alone."""
    octaves = math.log2(max(farthest / nearest, 1))
    far = nearest * np.exp2(np.arange(per_octave * octaves) / per_octave)
    edges = np.concatenate([np.arange(nearest), far, [farthest - 1, farthest]])
    return np.unique(edges.clip(0, farthest).astype(np.int64))
