"""The basis for each size of node, from the nearest columns and a few from each further octave.

Columns that are not drawn can hide an echo or a bump, which only the verification will find.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._dense import Batch
from ..._operators.diagonals import Diagonals
from ..._types import Array, Indices
from ..tolerances import ROUNDOFF_CLEARANCE

NEAREST, PER_OCTAVE = 40, 16  # columns on each side of a node
OVERSAMPLING = 24
LEAF_RANK = 40


@dataclass(frozen=True)
class SharedBasis:
    order: Indices
    E: Array
    skeleton: Indices  # counted from the node's first row
    factor: Array  # R of the nested basis


class BasisFinder:
    """The row bases of a Toeplitz matrix or of its adjoint, in units of its norm."""

    def __init__(
        self, T: Diagonals, adjoint: bool, scale: float, roundoff: float, seed: int
    ) -> None:
        self._T, self._adjoint, self._scale, self._roundoff = T, adjoint, scale, roundoff
        self._seed, self.of_size = seed, dict[int, SharedBasis]()

    def add(self, m: int, is_leaf: bool, allowed: float) -> int:
        """Find the basis for m rows, after those for its halves, and return its rank."""
        if is_leaf:
            rows, halves, guess = np.arange(m), [np.eye(m)], LEAF_RANK
        else:
            top, bottom = self.of_size[m // 2], self.of_size[m - m // 2]
            rows = np.concatenate([top.skeleton, m // 2 + bottom.skeleton])
            halves, guess = [top.factor, bottom.factor], len(top.skeleton) + 6
        rng = np.random.default_rng([self._seed, m])
        weights = np.concatenate([np.linalg.norm(half, axis=0) for half in halves])
        block = self._hankel(m, rows, rng)
        order, E = interpolate_rows(block, weights, allowed, self._roundoff, rng, guess)
        U, k = np.empty((len(rows), E.shape[1]), E.dtype), E.shape[1]
        U[order] = np.vstack([np.eye(k), E])
        if not is_leaf:
            U = np.vstack([halves[0] @ U[: len(top.skeleton)], halves[1] @ U[len(top.skeleton) :]])
        E = E.astype(self._T.dtype)
        self.of_size[m] = SharedBasis(order, E, rows[order[:k]], np.asarray(np.linalg.qr(U, "r")))
        return k

    def _hankel(self, m: int, rows: Indices, rng: np.random.Generator) -> Array:
        """What these rows see to the left from the bottom of A, and to the right from its top."""
        edges = strata(self._T.n - m)
        distances = rng.integers(edges[:-1], edges[1:])[:, None] + 1
        offsets = np.array([distances + rows, rows - (m - 1) - distances])
        block = self._T.at(-offsets).conj() if self._adjoint else self._T.at(offsets)
        block = block * (self._scale * np.sqrt(np.diff(edges)))[:, None]
        return block.reshape(2 * len(distances), len(rows)).T


def interpolate_rows(
    block: Array,
    weights: Array,
    allowed: float,
    roundoff: float,
    rng: np.random.Generator,
    guess: int,
) -> tuple[Indices, Array]:
    """The row ID of a wide block, from mixtures of its columns: at first, for rank `guess`."""
    m, size = len(block), math.sqrt(np.vecdot(block, block).real @ weights**2)
    allowed = max(allowed, ROUNDOFF_CLEARANCE * roundoff * size)
    for most in (min(guess, m), m):
        d = most + OVERSAMPLING
        mixtures = (rng.random((d, block.shape[1])) - 0.5) @ block.T
        k = np.arange(d + 1)
        limits = np.where(k <= most, allowed * (d - k) / math.sqrt(12 * d), -1)
        order, E, ranks, _ = Batch.of([mixtures.T], block.dtype).interpolate(
            weights[None], limits[None], False, np.array([most == m])
        )
        if ranks[0] >= 0:
            break
    return order[0][:, 0].copy(), E[0]


def strata(farthest: int, nearest: int = NEAREST, per_octave: int = PER_OCTAVE) -> Indices:
    """Edges of the ranges of distance that each give one column. The last stands alone."""
    octaves = math.log2(max(farthest / nearest, 1))
    far = nearest * np.exp2(np.arange(per_octave * octaves) / per_octave)
    edges = np.concatenate([np.arange(nearest), far, [farthest - 1, farthest]])
    return np.unique(edges.clip(0, farthest).astype(np.int64))
