"""One node for each size: the construction for a Toeplitz matrix that is smooth off its diagonal.

A bisection has at most two sizes of node on a level. A basis that serves a node's rows against
every offset to the left and right serves all nodes of that size, and then D and B are the same for
them too. It takes no product with A, O(r^3 log n) flops and O(r^2 log n) memory.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from ..._dense import Basis, Batch
from ..._group import Group
from ..._hss.generators import Generators
from ..._mapping import Mapping
from ..._operators.access import Access
from ..._outline import Outline
from ..._types import Indices, Reals
from ..construction import Construction, Task
from ..failure import Cause, Failure
from ..samples import SampleBank
from ..tolerances import Budget
from ..verification import Verdict
from .shared_bases import BasisFinder, SharedBasis

LEAF_SIZE = 256
ONE_VECTOR_ROWS = 2048  # below it, the error lies in too few directions for one vector to measure
SAFETY = 3  # for what the drawn columns miss, and for the other side's amplification
NOISE = 20  # in units of roundoff: a miss below it is no fault of the drawn columns
_CANNOT = "the nodes cannot share their generators"
_HIGH_RANK = f"{_CANNOT}: the rank is high"

Sides = list[dict[int, SharedBasis]]


def has_digits_to_spare(A: Access) -> bool:
    """More digits cost next to nothing here. Far below the tolerance, one vector verifies H."""
    return A.n >= ONE_VECTOR_ROWS and np.finfo(A.dtype).bits == 64


class SharedToeplitz(Construction):
    name, diagonal_part = "shared", 1.0

    def __init__(self, task: Task) -> None:
        A = task.A
        assert A.structure is not None and A.symmetry is not None
        self._leaf_size = task.options.leaf_size or LEAF_SIZE
        self._outline = Outline.bisect(A.n, self._leaf_size)
        self._T, self.least_norm = A.structure.diagonals, A.structure.norm
        mapping = Mapping(self._outline, None, A.team, A.workers, translation_invariant=True)
        symmetry = "symmetric" if A.symmetry == "hermitian" and A.dtype.kind == "f" else A.symmetry
        checks = 1 if has_digits_to_spare(A) else None
        self.bank = SampleBank(A, mapping, task.options.seed, symmetry, task.ledger, checks=checks)
        self._task, self._found = task, dict[Budget, Sides | None]()
        self.ranks = np.zeros(len(self._outline), np.int64)

    def obstacle(self) -> str | None:
        """The bases cost so little that they are found, and kept for the first sweep."""
        options = self._task.options
        sides = self._sides(self.first_budget(options.rtol, options.atol, self.least_norm))
        return _HIGH_RANK if sides is None else None

    def foreseen_ranks(self) -> Reals:
        return self.ranks.astype(float)

    def sweep(self, budget: Budget) -> Generators | Failure:
        if (sides := self._sides(budget)) is None:
            return Failure(Cause.UNSUITED, _HIGH_RANK)
        mapping = self.bank.mapping
        H = Generators(mapping, self._task.A.dtype, self.bank.symmetry)
        for bases, of_kinds in zip(H.sides, self._ranks_of(sides), strict=True):
            bases.ranks = of_kinds[mapping.kind]
        of_nodes = H.ranks
        with self._task.ledger.phase("entries"):
            for depth in range(mapping.tree.levels):
                for group in mapping.groups(depth, mapping.representatives_on(depth), of_nodes, 0):
                    self._fill(H, group, sides)
        return H

    def after_miss(self, verdict: Verdict, is_last: bool) -> int | Failure:
        if verdict.error > NOISE * self._task.options.roundoff * verdict.norm:
            return Failure(Cause.UNSUITED, f"{_CANNOT}: the diagonals are not smooth")
        return 0

    def _sides(self, budget: Budget) -> Sides | None:
        if budget not in self._found:
            team, count = self._task.A.team, 1 + (self.bank.symmetry == "general")
            with self._task.ledger.phase("id"):  # on one rank, so that all have the same bits
                found = self._bases(budget, count) if team.rank == 0 else None
            self._found[budget] = team.broadcast(found)
        if (sides := self._found[budget]) is not None:
            self.ranks = self._ranks_of(sides).max(axis=0)
        return sides

    def _ranks_of(self, sides: Sides) -> Indices:
        return np.array([[len(side[m].skeleton) for m in self._outline.size] for side in sides])

    def _bases(self, budget: Budget, count: int) -> Sides | None:
        """None if a rank is too high."""
        outline, options = self._outline, self._task.options
        finders = [
            BasisFinder(self._T, side == 1, budget.scale, options.roundoff, options.seed)
            for side in range(count)
        ]

        def add(task: tuple[BasisFinder, int]) -> int:
            finder, m = task
            # Every row of A gets an equal share on each level and side.
            allowed = budget.target / SAFETY * math.sqrt(m / outline.n / (2 * outline.levels))
            return finder.add(m, m <= self._leaf_size, allowed)

        for depth in reversed(range(outline.levels)):
            tasks = list(product(finders, outline.size[outline.level(depth)].tolist()))
            if max(self._task.A.workers.map(add, tasks)) > np.clip(outline.n // 6, 64, 160):
                return None
        return [finder.of_size for finder in finders]

    def _fill(self, H: Generators, group: Group, sides: Sides) -> None:
        (m,), nodes, T = group.sizes, group.nodes, self._T
        for bases, side in zip(H.sides, sides, strict=True):
            order = Batch.of([side[m].order], side[m].order.dtype)
            bases.put(nodes, Basis(order, group.holding(side[m].E)))
        if group.is_leaf:
            H.diagonals.put(nodes, group.holding(T.entries(np.arange(m), np.arange(m))))
            return
        I1, J1 = (side[m // 2].skeleton for side in (sides[0], sides[-1]))
        I2, J2 = (m // 2 + side[m - m // 2].skeleton for side in (sides[0], sides[-1]))
        H.upper.put(nodes, group.holding(T.entries(I1, J2)))
        if H.symmetry == "general":
            H.lower.put(nodes, group.holding(T.entries(I2, J1)))
