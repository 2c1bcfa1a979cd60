"""Diagonal scalings of a matrix, diag(r) A diag(c), and of the maps that stand for it."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._parallel.peers import exchange
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE
from .._types import Array, Map, Reals


class Scaling:
    """r and c, of which a rank holds its rows in `layout`. Everything here is collective."""

    def __init__(self, rows: Reals, columns: Reals, layout: RowLayout | None = None) -> None:
        self.layout = layout or RowLayout.even(ALONE, len(rows))
        self.pairs = np.array([rows, columns]).T
        self.rows, self.columns = self.pairs.T
        self.keeps_symmetry = not self.layout.team.sum(int(not np.array_equal(rows, columns)))

    def on(self, layout: RowLayout) -> Scaling:
        r, c = self.layout.moved(self.pairs, layout).T
        return Scaling(r, c, layout)

    def on_rows(self, rows: RowLayout) -> tuple[Units, Units]:
        r, c = self.layout.moved(self.pairs, rows).T
        return Diagonal(r), Diagonal(c)

    def whole(self) -> Scaling:
        return Scaling(*self.layout.gather(self.pairs).T)

    def logdet(self) -> float:
        return float(self.layout.team.sum(np.log(self.rows).sum() + np.log(self.columns).sum()))

    def checksum(self) -> str:
        """Of all of r and then c, so each rank goes on from the one before it."""
        team, crc = self.layout.team, np.zeros(1, np.int64)
        for values in (self.rows, self.columns):
            exchange(team, {}, {team.rank - 1: crc} if team.rank else {})
            crc[0] = zlib.crc32(values.tobytes(), int(crc[0]))
            exchange(team, {team.rank + 1: crc} if team.rank + 1 < team.size else {}, {})
            crc = team.broadcast(crc, team.size - 1)
        return f"{crc[0]:08x}"


class Units(Protocol):
    """One side of a scaling, as it acts on this rank's rows."""

    def __matmul__(self, x: Array) -> Array: ...

    @property
    def inverse(self) -> Units: ...

    @property
    def adjoint(self) -> Units: ...


@dataclass(frozen=True)
class Diagonal:
    """This rank's part of a positive diagonal matrix. Without values it is the identity."""

    values: Reals | None = None

    def __matmul__(self, x: Array) -> Array:
        if self.values is None:
            return x
        return np.multiply(x, self.values[:, None], out=np.empty_like(x), casting="same_kind")

    @property
    def inverse(self) -> Diagonal:
        return self if self.values is None else Diagonal(1 / self.values)

    @property
    def adjoint(self) -> Diagonal:
        return self


def diagonals(scaling: Scaling | None, rows: RowLayout) -> tuple[Units, Units]:
    """Collective: diag(r) and diag(c), for vectors in this layout."""
    return (Diagonal(), Diagonal()) if scaling is None else scaling.on_rows(rows)


@dataclass(frozen=True)
class Scaled:
    """The map left inner right."""

    left: Units
    inner: Map
    right: Units

    def __call__(self, x: Array, adjoint: bool) -> Array:
        if adjoint:
            return self.right.adjoint @ self.inner(self.left.adjoint @ x, True)
        return self.left @ self.inner(self.right @ x, False)
