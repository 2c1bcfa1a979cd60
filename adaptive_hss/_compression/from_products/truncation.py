"""Where a node is cut: at its share of the error, but never within noise.

Bases are orthonormal, so the squared errors of the nodes add up. A residual of squared norm rho
in d = s - m Gaussian samples, after a fit of rank k, stands for a squared error of about

    rho / (d - k)    that no basis of this rank avoids,
    times d / (d - k)    for the noise in the fit of the basis,
    times s / d    for the noise in the fit of the diagonal block.

These errors stay in the samples that go to the parent. Following them would double the rank on
each level, so the shares grow toward the root, and a direction is kept only if it stands out.

The basis comes from Stewart's QLP decomposition, at O(m s k) flops. It is much nearer the SVD
than the pivoted QR that it starts from. All squares are in units of the squared norm of A.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._dense import Blocks
from ..._group import Group
from ..._outline import Outline
from ..._types import Reals
from ..options import Options
from ..tolerances import ROUNDOFF_CLEARANCE
from .nullification import Split, orthonormal, outside
from .widths import usable_rank

GROWTH = 1.5  # a level's share over that of the level below
CARRIED = 1.25  # the whole squared error over the nodes' own, since ancestors fit their noise too
NOISE_EDGE = 2.0  # the strongest direction of the noise over the mean one


@dataclass(frozen=True)
class Truncated:
    """One side of a group's nodes."""

    basis: Blocks
    noise: Reals  # in each column of the samples that go to the parent


class Truncation:
    def __init__(self, outline: Outline, options: Options, target: float, scale: float) -> None:
        self._scale, self._n = scale, outline.n
        self._roundoff = ROUNDOFF_CLEARANCE * options.roundoff
        shares = (outline.size / outline.n) ** math.log2(2 * GROWTH)
        shares[0] = 0  # the root is not cut
        self._budgets = (
            target**2 * shares / (2 * CARRIED * shares @ outline.copies or 1)
        )  # for each side
        self._caps = np.minimum(outline.size, outline.n - outline.size)
        if options.max_rank is not None:
            self._caps = np.minimum(self._caps, options.max_rank)

    def cut(self, group: Group, split: Split, noise: Reals) -> Truncated:
        """A rank above `usable_rank` is only an estimate, by which to size the next sample."""
        S, d, nodes = split.remainder, split.freedom, np.arange(len(group.nodes))
        limits = self._limits(group, split)
        U = self._graded_basis(S, limits)
        strengths = np.pad((U.H @ S).row_squares(self._scale), ((0, 0), (0, 1)))
        tails = np.cumsum(strengths[:, ::-1], axis=1)[:, ::-1]
        tails += outside(U, S).row_squares(self._scale).sum(axis=1, keepdims=True)
        mean_noise = noise / np.maximum(S.m, 1)
        within_noise = strengths <= (NOISE_EDGE * mean_noise * d)[:, None]
        k = np.argmax(within_noise | (tails <= limits[:, : tails.shape[1]]), axis=1)
        # The node's error goes up, with the part of the diagonal fit's that lies in the basis.
        error = tails[nodes, k] * (d + k) / (d - k) ** 2
        return Truncated(U.columns(0, k).copy(), k * mean_noise + error)

    def _limits(self, group: Group, split: Split) -> Reals:
        """For each node and rank, the largest squared residual that is accepted."""
        Y, d = split.Y, split.freedom[:, None]
        s, k = int(Y.n[0]), np.arange(Y.m.max() + 2)
        amplification = s / (d - np.minimum(k, usable_rank(d)))
        # Fast products spread their roundoff over all rows, so no row counts as below the mean.
        energy = np.maximum(Y.row_squares(self._scale).sum(axis=1) / s, group.sizes / self._n)
        allowed = np.maximum(
            self._budgets[group.kinds, None] / amplification, self._roundoff**2 * energy[:, None]
        )
        caps = np.minimum(np.minimum(self._caps[group.kinds], Y.m), split.freedom - 1)
        return np.where(k < caps[:, None], allowed * (d - k), np.inf)

    def _graded_basis(self, S: Blocks, limits: Reals) -> Blocks:
        """Orthonormal columns that meet the limits, in the order of their weight in S."""
        weights = np.full(limits.shape, self._scale)
        order, _, k, _ = S.interpolate(weights, np.sqrt(limits), False, np.ones(len(limits), bool))
        return orthonormal(S @ orthonormal(S.take_rows(order.rows(0, k)).H))
