"""The cost of a compression on the busiest of P = 2^L ranks: flops, memory, messages and bytes.

Two parts follow from the algorithm. Ranks take whole columns of an FFT product, so some always
have one; and each all-to-all addresses every peer. The rest is fitted. Flops and memory are a part
that divides by P and one that does not. Messages and bytes come from the shared nodes on a rank's
path, by the paper's formulas: log p and log p / sqrt(p) at a node of p ranks.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

LATENCY, BANDWIDTH = 2e-6, 5e9  # assumed: seconds, and bytes a second


class Count(NamedTuple):
    P: int
    figures: np.ndarray
    report: dict


def terms(P):
    L = round(np.log2(P))
    cut = np.arange(1, L)  # log p of the shared nodes that have an ID: all but the root
    return [1 / P, 1], [1 / P, 1], [L, cut.sum()], [L, (cut / 2 ** (cut / 2)).sum()]


class CostModel:
    def __init__(self, counts):
        self._alone, largest = counts[0], counts[-1]
        self._exchanges = largest.report["peers"] / (largest.P - 1)
        self._constants = []
        for i in range(4):  # in relative terms, so that P = 1 does not decide the fit
            used = [c for c in counts if c.figures[i]]
            shapes = [np.divide(terms(c.P)[i], c.figures[i]) for c in used]
            rests = [1 - self._known(c.P)[i] / c.figures[i] for c in used]
            self._constants.append(nnls(shapes, rests)[0])

    def _known(self, P):
        report = self._alone.report
        columns = sum(-(-width // P) for width in report["widths"])
        flops = columns * report["phases"]["sampling"]["flops"] / report["samples"]
        sent = columns * 8 * report["n"] * (P - 1) / P
        return np.array([flops, 0, self._exchanges * (P - 1), sent])

    def figures(self, P):
        return self._known(P) + list(map(np.dot, self._constants, terms(P)))

    def seconds(self, P):
        """At the flop rate of one rank, without idle time or the interpreter's work for peers."""
        flops, _, messages, size = self.figures(P)
        rate = self._alone.figures[0] / self._alone.report["seconds"]
        return float(flops / rate + LATENCY * messages + size / BANDWIDTH)
