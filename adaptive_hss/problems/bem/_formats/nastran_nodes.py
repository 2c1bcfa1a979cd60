"""The nodes of a Nastran deck, from their local coordinate systems to the basic one."""

from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from .nastran_cards import Card

SYSTEMS = {f"CORD{form}{kind}" for form in "12" for kind in "RCS"}


class System(NamedTuple):
    origin: np.ndarray
    axes: np.ndarray  # x, y and z, as rows
    kind: str = "R"  # rectangular, cylindrical or spherical

    @classmethod
    def through(cls, points: np.ndarray, card: Card, kind: str = "R") -> "System":
        """From the origin, a point on the z axis, and a point in the x-z plane."""
        z, in_plane = points[1:] - points[0]
        y = np.cross(z, in_plane)
        if not np.linalg.norm(y) > 1e-12 * np.linalg.norm(z) * np.linalg.norm(in_plane):
            raise card.error("has its three points on one line")
        axes = np.array([np.cross(y, z), y, z])
        return cls(points[0], axes / np.linalg.norm(axes, axis=1, keepdims=True), kind)

    def is_like(self, other: "System") -> bool:
        ours, theirs = (np.vstack([system.origin, system.axes]) for system in (self, other))
        return self.kind == other.kind and np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)

    def to_basic(self, coordinates: np.ndarray) -> np.ndarray:
        """Rows of (x, y, z), (R, theta, z) or (R, theta, phi), with the angles in degrees."""
        R, theta, third = coordinates.T
        if self.kind == "C":
            coordinates = np.column_stack([R * cosdg(theta), R * sindg(theta), third])
        elif self.kind == "S":
            rho = R * sindg(theta)
            coordinates = np.c_[rho * cosdg(third), rho * sindg(third), R * cosdg(theta)]
        return self.origin + coordinates @ self.axes


class Nodes:
    """The GRID cards of one part. A coordinate system is worked out when a node needs it."""

    def __init__(self, cards: list[Card]) -> None:
        defaults = [card for card in cards if card.name == "GRDSET"]
        if len({card.integer(1, 0) for card in defaults}) > 1:
            raise defaults[-1].error("contradicts an earlier one")
        self._default = defaults[0].integer(1, 0) if defaults else 0
        self.grids = [card for card in cards if card.name == "GRID"]
        self._by_label = {card.integer(0): card for card in cards if card.name == "POINT"} | {
            card.integer(0): card for card in self.grids
        }
        self._systems: dict[int, System | None] = {0: System(np.zeros(3), np.eye(3))}
        self._definitions: dict[int, list[Card]] = {}
        for card in cards:
            if card.name in SYSTEMS:
                self._define(card)
                if card.name.startswith("CORD1") and card.word(4):  # it may define two
                    self._define(Card(card.name, card.fields[4:], card.line))

    def positions(self, grids: list[Card]) -> np.ndarray:
        positions = np.array([[grid.real(k) for k in (2, 3, 4)] for grid in grids]).reshape(-1, 3)
        systems = np.array(
            [grid.integer(1, self._default * (grid.name == "GRID")) for grid in grids]
        )
        for label, first in zip(*np.unique(systems, return_index=True), strict=True):
            within = systems == label
            positions[within] = self._system(label, grids[first]).to_basic(positions[within])
        return positions

    def named_in(self, card: Card, first: int) -> np.ndarray:
        """The positions of the three nodes that a card names, from its field `first` on."""
        labels = [card.integer(k) for k in range(first, first + 3)]
        if absent := [label for label in labels if label not in self._by_label]:
            raise card.error(f"names node {absent[0]}, which is absent")
        return self.positions([self._by_label[label] for label in labels])

    def _define(self, card: Card) -> None:
        self._definitions.setdefault(card.integer(0), []).append(card)

    def _system(self, label: int, user: Card) -> System:
        if label not in self._systems:
            if label not in self._definitions:
                raise user.error(
                    f"uses coordinate system {label}, which no CORD1R/C/S or CORD2R/C/S defines"
                )
            self._systems[label] = None
            first, *others = map(self._defined_by, cards := self._definitions[label])
            if not all(map(first.is_like, others)):
                raise cards[-1].error(f"defines coordinate system {label} anew")
            self._systems[label] = first
        if (system := self._systems[label]) is None:
            raise user.error(f"uses coordinate system {label}, which is defined in terms of itself")
        return system

    def _defined_by(self, card: Card) -> System:
        if card.name.startswith("CORD1"):
            points = self.named_in(card, 1)
        else:
            given = np.reshape([card.real(k) for k in range(2, 11)], (3, 3))
            points = self._system(card.integer(1, 0), card).to_basic(given)
        return System.through(points, card, card.name[-1])
