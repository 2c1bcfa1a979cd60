"""Where a node is cut: by the paper's rule, or by its share of a budget for the whole matrix.

Everything here is in units of the Frobenius norm of A, so that no square can overflow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._dense import Blocks
from .._group import Group
from .._outline import Outline
from .._types import Array, Reals

NOISE_CLEARANCE = 2.0  # a level's share over the part of the lower levels' errors that it sees
NOISE_FLOOR = 1.0  # the same for the errors that a node's descendants really made
ROUNDOFF_CLEARANCE = 3.0
SPARE, RATIO = 6, 1.12  # under the error budget, rank k needs SPARE + RATIO k samples


@dataclass(frozen=True)
class Budget:
    rtol: float
    atol: float
    target: float  # the error to aim at, which leaves a margin for the verification
    scale: float  # 1 / |A|_F


@dataclass(frozen=True)
class Evidence:
    """What is known of one side of a group's nodes when they are to be cut."""

    S: Blocks  # the samples of the Hankel block, in the children's skeleton rows
    R: Blocks  # the random vectors, multiplied by the adjoints of the children's nested bases
    row_size: Reals  # the mean squared norm of the node's rows of A, which sets the roundoff
    inherited: Reals  # the squared error of all the node's descendants


@dataclass(frozen=True)
class Cut:
    weights: Reals  # for the rows of S
    relative: float
    absolute: Reals
    limits: Reals  # for each node and rank, the most that the ID's measure may be


class Rule(Protocol):
    by_pivot: bool  # the ID's measure: the next pivot, or else the remainder's norm
    judges_samples: bool  # whether the limits themselves tell if there are enough samples

    def cut(self, group: Group, evidence: Evidence) -> Cut: ...


@dataclass(frozen=True)
class LevelRule:
    """The paper's: pivots are cut at the tolerances over the level, but never within roundoff."""

    rtol: float
    atol: float
    scale: float
    roundoff: float
    by_pivot = True
    judges_samples = False

    def cut(self, group: Group, evidence: Evidence) -> Cut:
        S = evidence.S
        row_squares, d = S.row_squares(self.scale), int(S.n[0])
        # Roundoff in the descendants' bases reaches a node through all the rows that it stands for.
        entries = np.maximum(S.m, d) * group.sizes / np.maximum(S.m, 1)
        noise = ROUNDOFF_CLEARANCE * self.roundoff * np.sqrt(evidence.row_size * entries)
        relative = self.rtol / group.depth
        absolute = np.maximum(self.atol * self.scale / group.depth, noise)
        limit = np.maximum(relative * np.sqrt(row_squares.max(axis=1)), absolute)
        weights = np.full_like(row_squares, self.scale)
        return Cut(weights, relative, absolute, np.outer(limit, np.ones(d + 1)))


class BudgetRule:
    """Each node may add its share of the squared error, measured through its nested basis.

    A parent's samples hold the part of its descendants' errors that lies within its diagonal
    block. Cutting below that noise wastes rank, so the shares grow toward the root.
    """

    by_pivot = False
    judges_samples = True

    def __init__(
        self, outline: Outline, target: float, locality: float, scale: float, roundoff: float
    ) -> None:
        self._scale, self._roundoff = scale, roundoff
        self._seen = seen_fraction(outline.size, outline.n, locality)
        shares = (
            level_shares(outline.size, outline.n, outline.largest_leaf, locality) * outline.size
        )
        shares[0] = 0  # the root is not cut
        self._budgets = (
            target**2 * shares / (2 * shares @ outline.copies or 1)
        )  # half for each side

    def cut(self, group: Group, evidence: Evidence) -> Cut:
        S, d = evidence.S, int(evidence.S.n[0])
        real = np.arange(max(S.m.max(), 1)) < S.m[:, None]
        # The squared norms of the nested basis vectors, which the reduced R has sampled for free.
        lengths, excess = real.astype(float), np.ones(len(real))
        if not group.is_leaf:
            lengths = np.maximum(evidence.R.row_squares(1) / d, real)
            # Where they are far from orthogonal they cancel, and their lengths overstate an error.
            # Half of the excess is taken out: the rest stands for the other side's amplification.
            excess = np.maximum(lengths.sum(axis=1) / group.sizes, 1)
            lengths /= np.sqrt(excess)[:, None]
        # Roundoff in the samples is amplified by these bases, and then by the node's own, whose
        # coefficients grow with its rank.
        k, noise = np.arange(d + 1), (ROUNDOFF_CLEARANCE * self._roundoff) ** 2 * evidence.row_size
        roundoff = np.outer(noise * excess * lengths.sum(axis=1), np.minimum(1 + (k / 32) ** 2, 64))
        inherited = NOISE_FLOOR * self._seen[group.kinds] * evidence.inherited
        allowed = np.sqrt(
            np.maximum(self._budgets[group.kinds, None], roundoff + inherited[:, None])
        )
        weights = self._scale * np.sqrt(lengths)
        return Cut(weights, 0.0, allowed[:, -1], allowed / error_per_residual(k, d))


def usable_rank(d: int) -> int:
    return math.floor((d - SPARE) / RATIO)


def samples_for(rank: float) -> int:
    return math.ceil(SPARE + RATIO * rank)


def error_per_residual(k: Array, d: int) -> Reals:
    """The expected error of a rank-k ID, over the residual of its least-squares fit to d samples.

    The fit uses up k degrees of freedom, and its own noise adds k / (d - k - 1) of the error.
    """
    return np.sqrt(max(d - 1, 1)) / np.maximum(d - k - 1, 0.5)


def seen_fraction(sizes: Array, n: int, locality: float) -> Reals:
    """The part of the errors below a node that lies in its own diagonal block.

    `locality` is that part for each row of the block: 1 / n where errors spread evenly.
    """
    return np.minimum(sizes * max(locality, 1 / n), 1.0)


def level_shares(sizes: Array, n: int, leaf_size: int, locality: float) -> Reals:
    """The relative share of a whole level of nodes with these sizes."""
    doublings = leaf_size * 2.0 ** np.arange(max(np.ceil(np.log2(n / leaf_size)), 0) + 1)
    shares = [1.0]
    for seen in seen_fraction(doublings[1:], n, locality):
        shares.append(max(shares[-1], NOISE_CLEARANCE * seen * sum(shares)))
    return np.exp(np.interp(np.log(sizes), np.log(doublings), np.log(shares)))
