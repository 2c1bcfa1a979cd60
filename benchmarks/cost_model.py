"""The cost of a compression on the busiest of P = 2^L ranks: flops, memory, messages and bytes.

Flops and memory are a part that divides by P and one that does not. Messages and bytes come from
the shared nodes on a rank's path, by the paper's formulas: log p and log p / sqrt(p) at a node of p
ranks. The FFT adds its transpositions, whose stages are known. The constants are fitted.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from adaptive_hss._parallel.peers import RADIX

LATENCY, BANDWIDTH = 2e-6, 5e9  # assumed: seconds, and bytes a second


class Count(NamedTuple):
    P: int
    figures: np.ndarray
    report: dict


def terms(P, more_rows=1.0, more_rank=1.0):
    """For a problem with so many times the rows and the rank of the one that was counted."""
    L, r = round(np.log2(P)), more_rank
    cut = np.arange(1, L)  # log p of the shared nodes that have an ID: all but the root
    stages = np.minimum(P / RADIX ** np.arange(np.ceil(L / np.log2(RADIX))), RADIX)
    return (
        [more_rows * r**2 / P, r**3],
        [more_rows * r / P, 1],
        [L, r * cut.sum()],
        [r**2 * L, r**2 * (cut / 2 ** (cut / 2)).sum(), more_rows * r * (1 - 1 / stages).sum() / P],
    )


class CostModel:
    def __init__(self, counts, level_seconds):
        """`level_seconds` is what a level of shared nodes costs, however many ranks there are."""
        self._rate = counts[0].figures[0] / counts[0].report["seconds"]
        self._level_seconds, self._constants = level_seconds, []
        for i in range(4):  # in relative terms, so that P = 1 does not decide the fit
            shapes = [np.divide(terms(c.P)[i], c.figures[i]) for c in counts if c.figures[i]]
            self._constants.append(nnls(shapes, np.ones(len(shapes)))[0])

    def figures(self, P, *scale):
        return np.array(list(map(np.dot, self._constants, terms(P, *scale))))

    def seconds(self, P, *scale):
        """In arithmetic at the rate of one rank, in shared levels, and on the network."""
        flops, _, messages, size = self.figures(P, *scale)
        network = LATENCY * messages + size / BANDWIDTH
        return np.array([flops / self._rate, np.log2(P) * self._level_seconds, network])
