"""The generators of an HSS matrix, under the paper's names.

A leaf holds its diagonal block D. A parent holds B12 and B21, which couple its children:
A[left, right] = U_left B12 V_right*, with nested bases. Every node holds U and V; the root's
have no columns, so that it needs no special case. With a symmetry, V and B21 are not stored.
"""

from __future__ import annotations

import copy
from typing import TypeVar

import numpy as np

from .._dense import Basis, Blocks
from .._group import Group
from .._mapping import Mapping
from .._types import DType, Indices, Symmetry

Mirrored = TypeVar("Mirrored", Basis, Blocks)


class Bases:
    """The row bases, or the column bases, of this rank's nodes."""

    def __init__(self, mapping: Mapping) -> None:
        self.order, self.E = mapping.generator_store(), mapping.generator_store()
        self.ranks = np.zeros(len(mapping.tree), np.int64)

    def put(self, nodes: Indices, basis: Basis) -> None:
        self.order.put(nodes, basis.order)
        self.E.put(nodes, basis.E)
        self.ranks[nodes] = basis.rank

    def get(self, nodes: Indices, dtype: DType) -> Basis:
        return Basis(self.order.get(nodes), self.E.get(nodes).astype(dtype))


class Generators:
    """Each process knows the HSS ranks of its own nodes and of their children."""

    def __init__(self, mapping: Mapping, dtype: DType, symmetry: Symmetry) -> None:
        self.mapping, self.dtype, self.symmetry = mapping, dtype, symmetry
        self.diagonals, self.upper, self.lower = (mapping.generator_store() for _ in range(3))
        self.sides = [Bases(mapping) for _ in range(2 if symmetry == "general" else 1)]
        self.is_adjoint, self._all_ranks = False, list[Indices]()

    def viewed(self, dtype: DType, adjoint: bool = False) -> Generators:
        """The same storage, read in a wider type or as the generators of H*."""
        view = copy.copy(self)
        view.dtype, view.is_adjoint = dtype, adjoint != self.is_adjoint
        return view

    def per_node(self) -> Generators:
        """The same storage without equivalence classes, for results that differ within a class."""
        view = copy.copy(self)
        view.mapping = copy.copy(self.mapping)
        view.mapping.classes = None
        return view

    def bases_alone(self) -> Generators:
        """A view that does not keep the other generators in memory."""
        view = Generators(self.mapping, self.dtype, self.symmetry)
        view.sides = self.sides
        return view

    def mirror(self, row_side: Mirrored) -> Mirrored:
        """V from U, or B21 from B12*: their conjugate if H is complex symmetric."""
        return row_side.conj() if self.symmetry == "symmetric" else row_side

    def U(self, group: Group) -> Basis:
        return self._basis(group, column_side=self.is_adjoint)

    def V(self, group: Group) -> Basis:
        return self._basis(group, column_side=not self.is_adjoint)

    def D(self, group: Group) -> Blocks:
        D = self.diagonals.get(group.nodes).astype(self.dtype)
        return D.H if self.is_adjoint else D

    def B(self, group: Group) -> tuple[Blocks, Blocks]:
        B12 = self.upper.get(group.nodes).astype(self.dtype)
        if self.symmetry == "general":
            B21 = self.lower.get(group.nodes).astype(self.dtype)
        else:
            B21 = self.mirror(B12.H)
        return (B21.H, B12.H) if self.is_adjoint else (B12, B21)

    @property
    def ranks(self) -> Indices:
        """The larger of each node's two ranks."""
        return np.maximum(self.sides[0].ranks, self.sides[-1].ranks)

    @property
    def local_nbytes(self) -> int:
        blocks = self.diagonals.nbytes + self.upper.nbytes + self.lower.nbytes
        return blocks + sum(side.order.nbytes + side.E.nbytes for side in self.sides)

    def all_ranks(self) -> list[Indices]:
        """The ranks of U and of V, at all nodes of the tree. The first call is collective.

        Every process keeps them, so they take the smallest type: one or two bytes for each node.
        """
        if not self._all_ranks:
            mapping, numbers = self.mapping, self.mapping.numbers()
            owned = mapping.first == mapping.team.rank
            dtype = np.min_scalar_type(mapping.team.max(self.ranks.max()))
            tables = np.zeros((len(self.sides), mapping.outline.copies.sum()), dtype)
            tables[:, numbers[owned]] = [side.ranks[owned] for side in self.sides]
            self._all_ranks += list(mapping.team.sum(tables))
        return self._all_ranks

    def _basis(self, group: Group, column_side: bool) -> Basis:
        basis = self.sides[-column_side].get(group.nodes, self.dtype)
        return self.mirror(basis) if column_side and self.symmetry != "general" else basis
