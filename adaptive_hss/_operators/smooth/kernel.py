"""A smooth kernel on its tree of boxes, and the rows in which it is least likely to be smooth."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..._parallel.rows import RowLayout
from ..._parallel.threads import Workers
from ..._types import Array, DType, Indices, Reals, Symmetry
from ..readers import Entries
from .boxes import Boxes, ranges
from .exact_rows import ExactRows

OUTLIERS = 16  # rows that are checked for each way of being unlike their neighbours


@dataclass(frozen=True)
class Smooth:
    """What an operator offers if it is smooth away from the diagonal."""

    entries: Entries  # not collective; a block is to be used at once, and not changed
    thread_safe: bool
    points: Array | None  # if it knows them itself
    is_trusted: bool  # smooth by its formula, rather than by the user's word


@dataclass(frozen=True)
class Kernel:
    """The user's matrix, without any scaling. Everything here is collective."""

    smooth: Smooth
    boxes: Boxes
    rows: RowLayout
    dtype: DType
    symmetry: Symmetry | None
    threads: Workers
    seed: int

    @property
    def workers(self) -> Workers:
        """Those that may evaluate entries."""
        return self.threads if self.smooth.thread_safe else Workers(1)

    @property
    def is_mirrored(self) -> bool:
        return self.symmetry in ("symmetric", "hermitian")

    @property
    def size(self) -> float:
        """The entries that an exact product evaluates."""
        return self.rows.n**2 / (1 + self.is_mirrored)

    @functools.cached_property
    def norm(self) -> float:
        """The Frobenius norm, if all rows were of the typical size."""
        return self.exact_rows(16, 0).typical_norm(self.rows) * math.sqrt(self.rows.n)

    def exact_rows(self, count: int, draw: int, sure: Indices | tuple[()] = ()) -> ExactRows:
        entries, everything, seed = self.smooth.entries, range(self.rows.n), self.seed + draw
        return ExactRows(entries, self.boxes, everything, count, seed, self.workers, sure)

    @functools.cached_property
    def suspect_rows(self) -> Indices:
        """Those that random rows would miss, if the user's kernel is less smooth than declared.

        The outermost points have hidden neighbours if the kernel is periodic. A point of a rare
        class, or with a large weight, differs from the others in its diagonal block.
        """
        outliers = [] if self.smooth.is_trusted else self._outliers()
        return np.unique(np.concatenate([self.boxes.outermost(), *outliers]))

    def _outliers(self) -> list[Indices]:
        """The rows whose diagonal entry, or whose rest, is farthest from their block's median."""
        tree, team = self.boxes.tree, self.rows.team
        nodes = tree.level(max(self.boxes.depth - 1, 0))

        def of_block(node: int) -> Reals:
            I = self.boxes.order[tree.start[node] : tree.stop[node]]
            block = abs(self.smooth.entries(I, I)).astype(float)
            sizes = np.column_stack([block.diagonal(), block.sum(axis=1) - block.diagonal()])
            median = np.sort(sizes, axis=0)[len(I) // 2]
            return abs(sizes - median) / (sizes + median + 1e-300)

        mine = nodes[RowLayout.even(team, len(nodes)).mine]
        with team.agreement(), np.errstate(all="ignore"):
            deviations = np.concatenate([np.empty((0, 2)), *map(of_block, mine)])
        places, found = ranges(tree.start[mine], tree.size[mine]), []
        for scores in deviations.T:
            own = np.argsort(-scores)[:OUTLIERS]
            best = np.argsort(-team.joined(scores[own]))[:OUTLIERS]
            found.append(self.boxes.order[team.joined(places[own])[best]])
        return found
