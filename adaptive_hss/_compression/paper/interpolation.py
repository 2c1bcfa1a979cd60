"""The decision at a node: are the samples enough, and if so, what are its bases?"""

from collections.abc import Sequence

import numpy as np

from ..._dense import Basis
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._mapping import Mapping
from ..._types import Array, Indices, Reals
from ..options import Options
from ..tolerances import Cut, Evidence, Rule, error_per_residual, usable_rank
from .criteria import CRITERIA
from .range_finder import RangeFinder
from .strategies import STRATEGIES

REFUSED = -1.0  # a limit that no measure meets


class Interpolator:
    def __init__(self, mapping: Mapping, options: Options, rule: Rule, ledger: Ledger) -> None:
        self._options, self._rule, self._ledger = options, rule, ledger
        self._strategy, self._n = STRATEGIES[options.strategy], mapping.tree.n
        self._finders = [
            RangeFinder(mapping, CRITERIA[options.criterion], ledger) for _ in range(2)
        ]
        self.refused = np.zeros(len(mapping.tree), bool)  # at the node's last attempt

    def attempt(
        self, group: Group, sides: Sequence[Evidence], edges: Sequence[int], only_test: bool
    ) -> tuple[Indices, list[Basis], Reals]:
        """The positions of the nodes that compress, their bases, and their squared errors.

        `edges` bound the blocks of columns that these nodes have not seen before. With
        `only_test`, nodes that have QR tests take no ID yet.
        """
        d, which, errors = edges[-1], np.arange(len(group.nodes)), np.zeros(len(group.nodes))
        with self._ledger.phase("id"):
            cuts = [self._rule.cut(group, side) for side in sides]
        if self._tests_range(group, d):
            tests = zip(self._finders, sides, cuts, strict=False)
            found = [finder.has_range(group, side.S, cut, edges) for finder, side, cut in tests]
            which = np.flatnonzero(np.all(found, axis=0))
            if only_test:
                self.refused[group.nodes] = ~np.all(found, axis=0)
                return which[:0], [], errors[:0]
        bases: list[Basis] = []
        with self._ledger.phase("id"):
            for side, cut in zip(sides, cuts, strict=True):
                if not len(which):
                    break
                S, limits = side.S.select(which), self._limits(group, cut, d)[which]
                order, E, ranks, residuals = S.interpolate(
                    cut.weights[which], limits, self._rule.by_pivot, self._may_keep_all(S.m, d)
                )
                errors[which] += (residuals * error_per_residual(ranks, d)) ** 2 / len(sides)
                accepted = np.flatnonzero(ranks >= 0)
                bases, which = (
                    [b.select(accepted) for b in (*bases, Basis(order, E))],
                    which[accepted],
                )
        self.refused[group.nodes] = True
        self.refused[group.nodes[which]] = False
        return which, bases, errors[which]

    def _tests_range(self, group: Group, d: int) -> bool:
        """The QR tests spare a failed RRQR, which on a shared node costs many messages.

        On a local node under the error budget, trying the truncated ID is the cheaper test.
        """
        if not self._strategy.tests_range or self._cap(d) is not None:
            return False
        by_id = self._rule.judges_samples and self._options.criterion == "frobenius"
        return group.grid is not None or not by_id

    def _largest_rank(self, d: int) -> int:
        return usable_rank(d) if self._rule.judges_samples else self._strategy.largest_rank(d)

    def _cap(self, d: int) -> int | None:
        """The rank at which nodes are cut whatever their error, since no samples will follow."""
        max_rank = self._options.max_rank
        if not self._strategy.adapts:
            largest = max(self._largest_rank(d), d // 2)
            return largest if max_rank is None else min(largest, max_rank)
        reached = max_rank is not None and max_rank <= min(usable_rank(d), self._largest_rank(d))
        return max_rank if reached else None

    def _limits(self, group: Group, cut: Cut, d: int) -> Reals:
        limits, cap = cut.limits.copy(), self._cap(d)
        if not self._rule.judges_samples:
            limits /= self._strategy.pivot_margin(d, np.minimum(group.sizes, self._n - group.sizes))
        largest = self._largest_rank(d)
        if self._options.max_rank is not None and cap is None:
            largest = min(largest, self._options.max_rank)
        if cap is None:
            limits[:, max(largest + 1, 0) :] = REFUSED
        else:
            limits[:, cap:] = np.inf
        return limits

    def _may_keep_all(self, m: Indices, d: int) -> Array:
        """A node that fails with as many samples as rows cannot compress: it keeps them all."""
        return m <= (d if self._options.max_rank is None else min(d, self._options.max_rank))
