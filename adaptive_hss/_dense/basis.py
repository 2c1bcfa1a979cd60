"""Interpolative bases, stored as a permutation and coefficients."""

from __future__ import annotations

from dataclasses import dataclass

from .._native.batch import Batch
from .._types import Indices
from .blocks import Blocks


@dataclass(frozen=True)
class Basis:
    """The m x k matrices U with U[order] = [I; E]. The rows order[:k] are the skeleton."""

    order: Batch
    E: Blocks

    @classmethod
    def spanning(cls, W: Blocks) -> Basis:
        """A basis whose span contains that of a tall W, which it may overwrite.

        With W[order] = [L1; L2] U by LU, E = L2 inv(L1). L1 has a unit diagonal, so this needs
        neither a tolerance nor a W of full rank.
        """
        (order, LU), k = W.lu(), W.n
        L = LU.rows(0, k)
        return cls(order, LU.rows(k).copy().solve_triangular(L, lower=True, unit=True, right=True))

    @property
    def rank(self) -> Indices:
        return self.E.n

    @property
    def skeleton(self) -> Batch:
        return self.order.rows(0, self.rank)

    def conj(self) -> Basis:
        return Basis(self.order, self.E.conj())

    def select(self, which: Indices) -> Basis:
        return Basis(self.order.select(which), self.E.select(which))

    def split(self, X: Blocks) -> tuple[Blocks, Blocks]:
        """The skeleton rows and the others, as views of one copy of X."""
        ordered, rank = X.take_rows(self.order), self.rank
        return ordered.rows(0, rank), ordered.rows(rank)

    def join(self, skeleton: Blocks, others: Blocks) -> Blocks:
        """The inverse of `split`."""
        return skeleton.interleave(others, self.order)

    def dense(self) -> Blocks:
        return self.join(self.E.zeros(self.rank, self.rank).add_to_diagonal(1), self.E)

    def times(self, X: Blocks) -> Blocks:
        return self.join(X, self.E @ X)

    def adjoint_times(self, X: Blocks) -> Blocks:
        skeleton, others = self.split(X)
        return skeleton.add_product(self.E.H, others)

    def eliminate(self, X: Blocks) -> tuple[Blocks, Blocks]:
        """Split X by the row operation that turns U into [I; 0]."""
        skeleton, others = self.split(X)
        return skeleton, others.add_product(self.E, skeleton, -1)
