"""Generators, and what ties them to the user's matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from .._operators.access import Access
from .._operators.fourier import FourierBasis
from .._operators.scaling import Scaled, Scaling, diagonals
from .._outline import Outline
from .._parallel.team import Team
from .._tree import cluster_points
from .._types import Array, Indices, Map
from .generators import Generators
from .maps import Moved, Rotated
from .product import multiply
from .stats import Stats


@dataclass(frozen=True)
class Compressed:
    """The generators approximate Q diag(r) A diag(c) Q*; any of Q, r and c may be absent."""

    generators: Generators
    error: float
    converged: bool
    stats: Stats
    scaling: Scaling | None = None
    points: Array | None = None  # kept if H is one dense block, and so was not reordered

    @property
    def home(self) -> Team:
        return self.generators.mapping.team

    def order(self) -> Indices | None:
        """Collective: the tree's order of all unknowns, or None if it is the user's."""
        if self.points is not None:
            return cluster_points(self.points, Outline.bisect(len(self.points), 32).tree())
        own = self.generators.mapping.rows.order
        return None if own is None else self.home.joined(own)

    def product(self, A: Access | None = None) -> Map:
        """x -> H x, with the scaling and the transform undone, in the row layout of A.

        Without A, it works in the tree's layout, and a transformed H stays in the Fourier basis.
        """
        own, product = self.generators.mapping.rows, partial(multiply, self.generators)
        if A is None:
            r, c = diagonals(None if self.stats.transform else self.scaling, own)
            return Scaled(r.inverse, product, c.inverse)
        moved: Map = Moved(product, self.generators.dtype, own, A.rows)
        if self.stats.transform:
            assert A.transformable is not None
            moved = Rotated(moved, FourierBasis(A.transformable.dft, A.workers))
        r, c = diagonals(self.scaling, A.rows)
        return Scaled(r.inverse, moved, c.inverse)
