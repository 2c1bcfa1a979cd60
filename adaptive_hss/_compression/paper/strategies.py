"""How the sample grows, and which ranks a sample of a given size can support."""

import numpy as np

from ..._types import Indices, Reals

OVERSAMPLING = 10  # the paper's p


class Strategy:
    tests_range = False  # whether Gram-Schmidt and QR decide when the ID may run
    keeps_samples = True
    adapts = True

    def first_width(self, d0: int) -> int:
        return d0

    def next_width(self, d: int, suggested: int) -> int:
        """The number of columns to draw when d have proved too few."""
        raise NotImplementedError

    def largest_rank(self, d: int) -> int:
        """Under the paper's rule, the largest rank that d samples may give."""
        return d - OVERSAMPLING

    def pivot_margin(self, d: int, hankel_sides: Indices) -> Reals | float:
        """Under the paper's rule, what the tolerance is divided by, for each node and rank."""
        return 1.0


class Incrementing(Strategy):
    tests_range = True

    def next_width(self, d: int, suggested: int) -> int:
        return suggested

    def largest_rank(self, d: int) -> int:
        return d


class Doubling(Strategy):
    def first_width(self, d0: int) -> int:
        return d0 + OVERSAMPLING

    def next_width(self, d: int, suggested: int) -> int:
        return d - OVERSAMPLING

    def pivot_margin(self, d: int, hankel_sides: Indices) -> Reals:
        """RRQR_HMT's factor, on the shorter side of the original Hankel block."""
        oversampling = np.maximum(d - np.arange(d + 1) - 1, 1)
        return 1 + 4 * np.outer(np.sqrt(hankel_sides), np.sqrt(d) / oversampling)


class HardRestart(Strategy):
    keeps_samples = False

    def next_width(self, d: int, suggested: int) -> int:
        return 2 * d


class Fixed(Strategy):
    adapts = False

    def largest_rank(self, d: int) -> int:
        return d


STRATEGIES = {
    "incrementing": Incrementing(),
    "doubling": Doubling(),
    "hard-restart": HardRestart(),
    "fixed": Fixed(),
}
