"""The construction for a kernel that is smooth off its diagonal, from O(n r) of its entries.

Each ID sees the node's rows in a few times as many proxy columns, sampled by distance from the
skeletons of the other nodes. What they miss, the verification finds with the fast product.
"""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np

from ... import _arguments as arguments
from ..._dense import Basis
from ..._group import Group
from ..._hss.generators import Generators
from ..._mapping import Mapping
from ..._operators.readers import DeferringEntries
from ..._operators.scaled_access import scaled_entries
from ..._operators.smooth.active_set import ActiveSet
from ..._operators.smooth.skeletonizer import Skeletonize, Skeletonizer
from ..._types import Reals
from ..checks import likely_symmetry
from ..construction import Construction, Task
from ..failure import Cause, Failure
from ..interpolant import Interpolant
from ..samples import SampleBank
from ..tolerances import Budget
from ..verification import Verdict

MOST_MISSES = 2
GROSS_MISS = 300  # times the tolerance: a few heavy columns were not drawn, and may never be
NOISE = 100  # in units of roundoff: a miss below it is no fault of the drawn columns


class SmoothSkeletons(Construction):
    name = "smooth"

    def __init__(self, task: Task) -> None:
        A, options, kernel = task.A, task.options, task.kernel
        assert kernel is not None
        self._task, boxes, self._misses = task, kernel.boxes, 0
        with task.ledger.phase("entries"):
            symmetry = likely_symmetry(A, options.seed)
            self._sides = [range(A.n)] * (1 + (symmetry == "general"))
            entries = scaled_entries(kernel.smooth.entries, A.scaling)
            # An equilibrated matrix has rows of length 1.
            norm = (kernel.norm or 1) if A.scaling is None else math.sqrt(A.n)
            target = max(options.rtol, options.atol / norm) / 6
            self._skeletonizer = Skeletonizer(
                entries, A.dtype, boxes, False, 1 / norm, target, options.seed
            )
            self._depth, self._leaf_rank = self._skeletonizer.leaves(self._sides, A.team)
        outline = boxes.cut_at(self._depth)
        self._mapping = Mapping(outline, boxes.order, A.team, A.workers)
        self.bank = SampleBank(A, self._mapping, options.seed, symmetry, task.ledger, checks=8)
        self.ranks = np.zeros(len(outline), np.int64)

    def sweep(self, budget: Budget) -> Generators:
        A, mapping = self._task.A, self._mapping
        assert A.reader is not None and A.smooth is not None
        entries = DeferringEntries(self._skeletonizer.entries, A.dtype, A.team)
        skeletonizer = dataclasses.replace(
            self._skeletonizer,
            entries=entries,
            scale=budget.scale,
            target=budget.target,
            seed=self._skeletonizer.seed + self._misses,
            oversampling=1.5**self._misses,
        )
        H = Generators(mapping, A.dtype, self.bank.symmetry)
        interpolant = Interpolant(H, A.reader, self._task.ledger)
        sets = [ActiveSet.of(skeletonizer.boxes, self._depth, side) for side in self._sides]
        found: dict[int, list[ActiveSet]] = {}

        def bases(sides: list[Skeletonize], group: Group) -> list[Basis]:
            boxes = skeletonizer.boxes.starting_at(group.depth, mapping.tree.start[group.nodes])
            (U, *W), skeletons = zip(*(side(boxes, group.grid) for side in sides), strict=True)
            if mapping.first[group.nodes[0]] == A.team.rank:
                found[group.nodes[0]] = list(skeletons)
            return [U, *(Basis(w.order, w.E.conj().copy()) for w in W)]

        for depth in range(self._depth, 0, -1):
            sides = skeletonizer.on_level(
                depth, sets, 1.2 * self._leaf_rank if depth == self._depth else math.inf
            )
            groups = interpolant.open_level(depth)
            interpolant.close_level(groups, partial(bases, sides), A.smooth.thread_safe)
            entries.raise_on_all_ranks()
            parts = [found.pop(node) for node in sorted(found)]
            sets = [
                active.joined([part[side] for part in parts], A.team).of_parents()
                for side, active in enumerate(sets)
            ]
        interpolant.close_level(interpolant.open_level(0), partial(bases, []))
        self.ranks = mapping.largest_by_kind(H.ranks)
        return H

    def after_miss(self, verdict: Verdict, is_last: bool) -> int | Failure:
        self._misses += 1
        gives_up = is_last or self._misses > MOST_MISSES or verdict.excess > GROSS_MISS
        if (
            gives_up
            and verdict.error > NOISE * arguments.roundoff(self._task.A.dtype) * verdict.norm
        ):
            return Failure(
                Cause.UNSUITED, "proxy columns that are sampled by distance miss too much"
            )
        return 0

    def foreseen_ranks(self) -> Reals:
        outline, team = self._mapping.outline, self._mapping.team
        above = self._skeletonizer.probe(max(self._depth - 1, 1), self._sides, team)
        growth = np.clip(above / max(self._leaf_rank, 1), 1, math.sqrt(2))
        ranks = self._leaf_rank * growth ** np.log2(outline.size / outline.size[-1])
        return np.minimum(ranks, outline.n - outline.size)
