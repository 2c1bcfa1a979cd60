"""The rows, or the columns, that remain on one level: the skeletons of the level below."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel.team import Team
from ..._types import Indices, Reals
from .boxes import Boxes, ranges


@dataclass(frozen=True)
class ActiveSet:
    """Its members are listed node after node."""

    places: Indices  # in the order of the boxes
    index: Indices  # in A
    weights: Reals  # the lengths of their nested basis vectors
    counts: Indices  # for each node
    errors: Reals  # for each node: the squared error of the ID that chose its members, if measured

    @classmethod
    def of(cls, boxes: Boxes, depth: int, points: range) -> ActiveSet:
        """All of these points, which are numbered from 0 in A."""
        places = np.flatnonzero((points.start <= boxes.order) & (boxes.order < points.stop))
        ends = np.searchsorted(places, boxes.tree.stop[boxes.tree.level(depth)])
        index = boxes.order[places] - points.start
        counts = np.diff(ends, prepend=0)
        return cls(places, index, np.ones(len(places)), counts, np.zeros(len(counts)))

    @classmethod
    def joined(cls, parts: Sequence[ActiveSet], team: Team) -> ActiveSet:
        """Collective: the parts of all ranks, in order."""
        parts = [cls(*(np.empty(0, dtype) for dtype in (int, int, float, int, float))), *parts]
        fields = zip(
            *((p.places, p.index, p.weights, p.counts, p.errors) for p in parts), strict=True
        )
        return cls(*(team.joined(np.concatenate(field)) for field in fields))

    def of_parents(self) -> ActiveSet:
        counts = self.counts[::2] + self.counts[1::2]
        return replace(self, counts=counts, errors=np.zeros(len(counts)))

    def select(self, nodes: Indices) -> ActiveSet:
        members = self.members(nodes)
        own = self.places[members], self.index[members], self.weights[members]
        return ActiveSet(*own, self.counts[nodes], self.errors[nodes])

    def members(self, nodes: Indices) -> Indices:
        """Nodes are counted from the first of their level."""
        return ranges(self.offsets[nodes], self.counts[nodes])

    @cached_property
    def offsets(self) -> Indices:
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def by_place(self) -> Indices:
        """The members in the order of their places."""
        return np.argsort(self.places, kind="stable")
