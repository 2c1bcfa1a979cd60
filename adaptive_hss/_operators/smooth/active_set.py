"""The rows, or the columns, that remain on one level: the skeletons of the level below."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel.team import Team
from ..._types import Array, Indices, Reals
from .boxes import Boxes, ranges

_NONE = np.arange(0)


@dataclass(frozen=True)
class ActiveSet:
    """Its members are listed node after node. Every rank has them, so they take 8 bytes each."""

    boxes: Boxes
    points: range  # those of the boxes that are numbered from 0 in A
    places: Array  # in the order of the boxes
    weights: Array  # the lengths of their nested basis vectors, in single precision
    counts: Indices  # for each node
    errors: Reals  # for each node: the squared error of the ID that chose its members, if measured

    @classmethod
    def of(cls, boxes: Boxes, depth: int, points: range) -> ActiveSet:
        """All of these points."""
        places = boxes.places
        if len(points) < boxes.n:
            places = places[(points.start <= boxes.order) & (boxes.order < points.stop)]
        stops = boxes.tree.stop[boxes.tree.level(depth)].astype(places.dtype)
        counts = np.diff(places.searchsorted(stops), prepend=0)
        ones = np.broadcast_to(np.float32(1), len(places))
        return cls(boxes, points, places, ones, counts, np.zeros(len(counts)))

    def joined(self, parts: Sequence[ActiveSet], team: Team) -> ActiveSet:
        """Collective: all ranks' parts of the skeletons of this set, in order."""
        own = ((p.places, p.weights, p.counts, p.errors) for p in (self.select(_NONE), *parts))
        fields = (team.joined(np.concatenate(field)) for field in zip(*own, strict=True))
        return ActiveSet(self.boxes, self.points, *fields)

    def of_parents(self) -> ActiveSet:
        counts = self.counts[::2] + self.counts[1::2]
        return replace(self, counts=counts, errors=np.zeros(len(counts)))

    def select(self, nodes: Indices) -> ActiveSet:
        members = self.members(nodes)
        return self.part(members, self.weights[members], self.counts[nodes], self.errors[nodes])

    def part(self, members: Indices, weights: Reals, counts: Indices, errors: Reals) -> ActiveSet:
        places, weights = self.places[members], weights.astype(np.float32)
        return ActiveSet(self.boxes, self.points, places, weights, counts, errors)

    def index(self, members: Indices | slice) -> Indices:
        """Their numbers in A."""
        return self.boxes.order[self.places[members]] - self.points.start

    def members(self, nodes: Indices) -> Indices:
        """Nodes are counted from the first of their level."""
        return ranges(self.offsets[nodes], self.counts[nodes])

    @cached_property
    def offsets(self) -> Indices:
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def by_place(self) -> Indices:
        """The members in the order of their places."""
        if self.places is self.boxes.places:
            return self.places
        return np.argsort(self.places).astype(self.places.dtype)
