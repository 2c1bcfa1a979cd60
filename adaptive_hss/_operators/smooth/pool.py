"""The rows, or the columns, that stand for all others on one level, and random draws from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel.team import Team
from ..._types import Array, Indices, Reals
from .boxes import Boxes, children, ranges

WIDEST_RUN = 1.5  # times its gap: the diameter of a box whose points count as equally far
OCTAVES = np.arange(-18, 18)  # of the distance from a node, in units of its diameter
SHARES = (2.0 ** (-OCTAVES / 4)).clip(0.25, 1.5)


@dataclass(frozen=True)
class Pool:
    """Its members are listed node after node."""

    places: Indices  # in the order of the boxes
    index: Indices  # in A
    weights: Reals  # the lengths of their nested basis vectors
    counts: Indices  # for each node

    @classmethod
    def of(cls, boxes: Boxes, depth: int, points: range) -> Pool:
        """All of these points, which are numbered from 0 in A."""
        places = np.flatnonzero((points.start <= boxes.order) & (boxes.order < points.stop))
        ends = np.searchsorted(places, boxes.tree.stop[boxes.tree.level(depth)])
        index = boxes.order[places] - points.start
        return cls(places, index, np.ones(len(places)), np.diff(ends, prepend=0))

    @classmethod
    def joined(cls, parts: Sequence[Pool], team: Team) -> Pool:
        """Collective: the parts of all ranks, in order."""
        parts = [cls(*(np.empty(0, dtype) for dtype in (int, int, float, int))), *parts]
        fields = zip(*((p.places, p.index, p.weights, p.counts) for p in parts), strict=True)
        return cls(*(team.joined(np.concatenate(field)) for field in fields))

    def of_parents(self) -> Pool:
        return replace(self, counts=self.counts[::2] + self.counts[1::2])

    @cached_property
    def offsets(self) -> Indices:
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def by_place(self) -> Indices:
        """The members in the order of their places."""
        return np.argsort(self.places, kind="stable")


class Lottery:
    """Draws members of a pool from outside each of some nodes. With `apart`, it skips neighbours.

    A kernel can do anything from one octave of distance to the next, but little within one. So
    each octave gets a like share of the draw, however many members it has. Within an octave, half
    the draw is even among the members, and half in space, since they may crowd on one side.
    """

    def __init__(self, boxes: Boxes, depth: int, pool: Pool, apart: bool) -> None:
        self._boxes, self._depth, self._pool, self._apart = boxes, depth, pool, apart
        self._places = pool.places[pool.by_place]
        self._firsts, self._lasts = map(
            self._places.searchsorted, (boxes.tree.start, boxes.tree.stop)
        )
        self._areas = np.append(0, np.cumsum(boxes.spacings[self._places] ** 2))
        self._clearances = boxes.clearances(depth) if apart else np.zeros(2**depth)

    def draw(
        self, nodes: Indices, count: int, rng: np.random.Generator
    ) -> tuple[Indices, Reals, Indices]:
        """About `count` for each node: their indices, their weights, and each node's number."""
        bins, first, last = self._runs(nodes)
        sizes, areas = last - first, self._areas[last] - self._areas[first] + 1e-300
        size_of, area_of = (np.bincount(bins, v, len(nodes) * len(OCTAVES)) for v in (sizes, areas))
        quotas = _quotas(size_of.reshape(len(nodes), -1), count).ravel()[bins]
        expected = quotas * (sizes / size_of[bins] + areas / area_of[bins]) / 2
        expected = np.where(quotas == size_of[bins], sizes, np.minimum(expected, sizes))
        draws = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(np.int64)
        run, turn = np.repeat(np.arange(len(draws)), draws), ranges(0 * draws, draws)
        offsets = (turn + rng.random(len(turn))) / draws[run] * sizes[run]
        members = self._pool.by_place[np.minimum(first[run] + offsets.astype(int), last[run] - 1)]
        weights = self._pool.weights[members] * np.sqrt(sizes / expected)[run]
        counts = np.bincount(bins[run] // len(OCTAVES), minlength=len(nodes))
        return self._pool.index[members], weights, counts

    def _runs(self, nodes: Indices) -> tuple[Indices, Indices, Indices]:
        """Runs of members in `by_place` that are about equally far, sorted by node and octave."""
        boxes, clearances = self._boxes, self._clearances[nodes - (2**self._depth - 1)]
        target, box, runs = np.arange(len(nodes)), np.zeros_like(nodes), []
        for level in range(1, boxes.depth + 1):
            target, box = np.repeat(target, 2), children(box)
            node, diameters = nodes[target], boxes.diameters[box]
            gaps, outside = boxes.gaps(node, box), np.ones(len(box), bool)
            if level <= self._depth:
                outside = box != ((node + 1) >> (self._depth - level)) - 1
                outside &= boxes.lie_apart(node, box, gaps) if self._apart else True
            gaps -= clearances[target]
            narrow = outside & (diameters <= WIDEST_RUN * gaps)
            runs.append(
                (target[narrow], (gaps + diameters / 2)[narrow], *self._members(box[narrow]))
            )
            left = ~narrow & (outside | (level < self._depth))
            target, box = target[left], box[left]
        first, last = self._members(box)  # of the finest boxes, and too near to go together
        singles, target = ranges(first, last - first), np.repeat(target, last - first)
        distances = boxes.distances(nodes[target], self._places[singles]) - clearances[target]
        runs.append((target, distances, singles, singles + 1))

        target, distances, first, last = map(np.concatenate, zip(*runs, strict=True))
        relative = distances / (boxes.diameters[nodes] + 1e-30)[target]
        octaves = np.frexp(relative.clip(2.0 ** OCTAVES[0], 2.0 ** OCTAVES[-1]))[1] - 1
        bins, held = target * len(OCTAVES) + octaves - OCTAVES[0], np.flatnonzero(last > first)
        order = held[np.argsort(bins[held], kind="stable")]
        return bins[order], first[order], last[order]

    def _members(self, boxes: Indices) -> tuple[Indices, Indices]:
        return self._firsts[boxes], self._lasts[boxes]


def _quotas(sizes: Array, count: int) -> Indices:
    """Divide `count` among each row's octaves. What one cannot use goes to the others."""
    open_ = sizes > 0
    for _ in range(4):
        left = count - (sizes * ~open_).sum(axis=1, keepdims=True)
        quotas = SHARES * left / np.maximum((SHARES * open_).sum(axis=1, keepdims=True), SHARES[-1])
        open_ &= sizes > quotas
    return np.where(open_, np.ceil(quotas).clip(1), sizes).astype(np.int64)
