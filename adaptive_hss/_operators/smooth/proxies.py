"""Proxy columns: a stratified random sample that stands for the far field of a box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array, Indices, Reals
from .active_set import ActiveSet
from .boxes import Boxes, children, ranges

WIDEST_STRATUM = 1.5  # a box is one stratum if its diameter is at most this times its distance
OCTAVES = np.arange(-18, 18)  # log2 of the distance from a box, in units of its diameter
SHARES = (2.0 ** (-OCTAVES / 4)).clip(0.25, 1.5)  # of the sample, for each octave
INTERACTION_OCTAVE = 2  # the interaction lists of a box and of its parent lie below it
NEAREST, CANDIDATES = 2, 8  # so many times, the nearest of 8 members of a stratum is taken


@dataclass(frozen=True)
class Proxies:
    index: Indices  # in A
    weights: Reals  # which make a sum of squares over the sample estimate that over the far field
    owner: Indices  # the position of each column's node among those that were sampled for

    def __add__(self, other: Proxies) -> Proxies:
        return Proxies(*map(np.append, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Strata:
    """Ranges of `ActiveSet.by_place` whose members are about equally far from one of some nodes."""

    nodes: Indices
    bins: Indices  # sorted: the node's position times len(OCTAVES), plus the octave's
    first: Indices
    last: Indices


class ProxySampler:
    """Samples an active set outside each of some nodes, or only in the boxes admissible for it.

    A kernel can change greatly from one octave of distance to the next, but little within one. So
    each octave gets a similar share of the sample, however many members it has. Within an octave,
    half the sample is uniform over the members and half in space, since they may crowd on one side.
    """

    def __init__(self, boxes: Boxes, depth: int, active: ActiveSet, admissible: bool) -> None:
        self._boxes, self._depth, self._active, self._admissible = boxes, depth, active, admissible
        tree, places = boxes.tree, active.places[active.by_place]
        self._firsts, self._lasts = (
            places.searchsorted(edges.astype(places.dtype)) for edges in (tree.start, tree.stop)
        )
        # The area that the members cover, up to each edge between the boxes of the last level.
        self._edges = np.append(0.0, self._lasts[tree.level(boxes.depth)])
        self._areas = np.append(0, np.cumsum(np.diff(self._edges) * boxes.spacings**2))
        self._clearances = boxes.clearances(depth) if admissible else np.zeros(2**depth)

    def draw(self, strata: Strata, count: int, rng: np.random.Generator) -> Proxies:
        """About `count` columns for each node."""
        bins, first, last, active = strata.bins, strata.first, strata.last, self._active
        before, after = (np.interp(end, self._edges, self._areas) for end in (first, last))
        sizes, areas = last - first, np.maximum(after - before, 1e-300)
        size_of, area_of = (
            np.bincount(bins, v, len(strata.nodes) * len(OCTAVES)) for v in (sizes, areas)
        )
        quotas = _quotas(size_of.reshape(len(strata.nodes), -1), count).ravel()[bins]
        expected = quotas * (sizes / size_of[bins] + areas / area_of[bins]) / 2
        expected = np.where(quotas == size_of[bins], sizes, np.minimum(expected, sizes))
        # Systematic sampling: a stratum gets its expected number of columns, rounded up or down.
        draws = np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(np.int64)
        stratum, turn = np.repeat(np.arange(len(draws)), draws), ranges(0 * draws, draws)
        offsets = ((turn + rng.random(len(turn))) / draws[stratum] * sizes[stratum]).astype(int)
        members = active.by_place[np.minimum(first[stratum] + offsets, last[stratum] - 1)]
        weights = active.weights[members] * np.sqrt(sizes / expected)[stratum]
        return Proxies(active.index(members), weights, bins[stratum] // len(OCTAVES))

    def nearest(self, strata: Strata, rng: np.random.Generator) -> Proxies:
        """Columns from the near side of each box in the interaction lists.

        Where a kernel decays quickly, these few carry most of their box, and `draw` can miss them.
        """
        active, sizes = self._active, strata.last - strata.first
        owner, octave = np.divmod(strata.bins, len(OCTAVES))
        partners = np.flatnonzero((sizes > 1) & (OCTAVES[octave] < INTERACTION_OCTAVE))
        partners = np.repeat(partners, NEAREST)
        owner, sizes = owner[partners], sizes[partners]
        parts = (np.arange(CANDIDATES) + rng.random((len(sizes), 1))) / CANDIDATES
        candidates = strata.first[partners, None] + (parts * sizes[:, None]).astype(np.int64)
        nodes, places = np.repeat(strata.nodes[owner], CANDIDATES), self._places(candidates.ravel())
        best = self._boxes.distances(nodes, places).reshape(candidates.shape).argmin(axis=1)
        members = active.by_place[candidates[np.arange(len(best)), best]]
        weights = active.weights[members] * np.sqrt(sizes / (2 * NEAREST))  # for the near half
        return Proxies(active.index(members), weights, owner)

    def strata(self, nodes: Indices) -> Strata:
        """Descend the tree, until a box is small beside its distance from the node."""
        boxes, clearances = self._boxes, self._clearances[nodes - (2**self._depth - 1)]
        target, box, found = np.arange(len(nodes)), np.zeros_like(nodes), []
        for level in range(1, boxes.depth + 1):
            target, box = np.repeat(target, 2), children(box)
            node, diameters = nodes[target], boxes.diameters[box]
            gaps, outside = boxes.gaps(node, box), np.ones(len(box), bool)
            if level <= self._depth:
                outside = box != ((node + 1) >> (self._depth - level)) - 1
                outside &= boxes.admissible(node, box, gaps) if self._admissible else True
            gaps -= clearances[target]
            narrow = outside & (diameters <= WIDEST_STRATUM * gaps)
            found.append(
                (target[narrow], (gaps + diameters / 2)[narrow], *self._members(box[narrow]))
            )
            left = ~narrow & (outside | (level < self._depth))
            target, box = target[left], box[left]
        # In the finest boxes that are still too near, each member is a stratum of its own.
        first, last = self._members(box)
        singles, target = ranges(first, last - first), np.repeat(target, last - first)
        distances = boxes.distances(nodes[target], self._places(singles)) - clearances[target]
        found.append((target, distances, singles, singles + 1))

        target, distances, first, last = map(np.concatenate, zip(*found, strict=True))
        relative = distances / (boxes.diameters[nodes] + 1e-30)[target]
        octaves = np.frexp(relative.clip(2.0 ** OCTAVES[0], 2.0 ** OCTAVES[-1]))[1] - 1
        bins, held = target * len(OCTAVES) + octaves - OCTAVES[0], np.flatnonzero(last > first)
        order = held[np.argsort(bins[held], kind="stable")]
        return Strata(nodes, bins[order], first[order], last[order])

    def _places(self, positions: Indices) -> Indices:
        return self._active.places[self._active.by_place[positions]]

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
