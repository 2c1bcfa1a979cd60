"""A multiple of the identity plus a matrix of low rank."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._native.batch import count_flops
from .._parallel.rows import RowLayout
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._parallel.vectors import accept, home_team, is_replicated
from .._types import Array, Indices
from .access import Access, Cost, Origin, Stored
from .base import InputOperator
from .low_rank_factors import LowRankFactors
from .panels import PanelMultiplier
from .readers import CollectiveReader, LocalReader, Reader

PANEL = 160  # the columns of a product that are formed at a time
SPARSE_SKETCH_RANK = 128  # the columns of V from which V* R is worth sparing


class LowRankUpdate(InputOperator):
    """The matrix ``alpha I + beta U diag(d) V*``.

    Parameters
    ----------
    U, V : array_like, RowBlock or DistributedMatrix, shape (n, r)
        If they are distributed, no rank ever holds them whole, and construction is collective.
        Arrays are not copied, so leave them unchanged while the operator is in use.
    d : array_like, shape (r,), optional
    alpha, beta : scalar

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> u = np.ones((4, 1))
    >>> hss.solve(hss.LowRankUpdate(u, u), np.ones(4)).x
    array([0.2, 0.2, 0.2, 0.2])
    """

    def __init__(self, U: Any, V: Any, d: Any = None, alpha: Any = 1, beta: Any = 1) -> None:
        self._team = home_team(U) or home_team(V) or ALONE
        n = U.global_shape[0] if home_team(U) else len(arguments.numeric_array("U", U, [1, 2]))
        self._rows = RowLayout.even(self._team, arguments.square_size("U", (n, n)))
        U, V = accept("U", U, self._rows).local, accept("V", V, self._rows).local
        if U.shape[1] != V.shape[1]:
            raise ValueError(f"U has {U.shape[1]} columns, but V has {V.shape[1]}")
        d = np.ones(U.shape[1], bool) if d is None else arguments.numeric_array("d", d, [1])
        if len(d) != U.shape[1]:
            raise ValueError(f"d has {len(d)} entries, but U has {U.shape[1]} columns")
        self._alpha, beta = arguments.scalar("alpha", alpha), arguments.scalar("beta", beta)
        factors = arguments.working_dtype("U", U.dtype, V.dtype, d.dtype)
        super().__init__(np.result_type(factors, self._alpha, beta), (n, n))
        self._weights = beta * arguments.finite("d", d).astype(self.dtype)
        self._unrounded = beta * d.astype(np.result_type(self.dtype, float))  # for x in double
        with self._team.agreement():  # entries gather whole rows, so rows are kept contiguous
            self._U = arguments.finite("U", np.ascontiguousarray(U, self.dtype))
            self._V = arguments.finite("V", np.ascontiguousarray(V, self.dtype))

    def _entries(self, I: Indices, J: Indices) -> Array:
        if self._team.size > 1:
            return self._gathered_entries([(I, J)])[0]
        return self._block(I, J, self._U[I], self._V[J])

    def _block(self, I: Indices, J: Indices, U_rows: Array, V_rows: Array) -> Array:
        block = V_rows.conj() @ (U_rows * self._weights).T
        if np.isin(I, J).any():
            block[np.divmod(np.flatnonzero(J[:, None] == I), len(I))] += self._alpha
        count_flops(block.size * len(self._weights) * (8.0 if self.dtype.kind == "c" else 2.0))
        return block.T

    def _gathered_entries(self, pairs: list[tuple[Indices, Indices]]) -> list[Array]:
        U_rows = self._rows.fetch(self._U, [I for I, _ in pairs])
        V_rows = self._rows.fetch(self._V, [J for _, J in pairs])
        return [
            self._block(*pair, *rows) for pair, *rows in zip(pairs, U_rows, V_rows, strict=True)
        ]

    def _access(self, team: Team, workers: Workers) -> Access:
        rows, reader = RowLayout.even(team, self.shape[0]), self._reader(team, workers)
        mine = rows.mine if self._team.size == 1 else slice(None)
        U, V = self._U[mine], self._V[mine]
        given = {"alpha": np.array([self._alpha]), "beta or d": self._weights}
        for name, values in (
            given if self._team.size > 1 else given | {"U": self._U, "V": self._V}
        ).items():
            if not is_replicated(values, team):
                raise ValueError(f"{name} differs between ranks")

        factors = LowRankFactors(self._alpha, U, self._unrounded, V, rows, workers)
        multiplier = PanelMultiplier(
            rows, workers, factors.apply, PANEL, apply_sparse=factors.apply
        )
        cost = Cost.PER_NONZERO if factors.rank >= SPARSE_SKETCH_RANK else Cost.PER_COLUMN
        index = None if self._team.size == 1 else (rows.index, np.arange(len(self._weights)))
        scalars = Stored(np.append(self._alpha, self._weights)[:, None])
        stored = scalars, Stored(self._U, index), Stored(self._V, index)
        return Access(
            self.dtype,
            multiplier,
            reader,
            workers,
            cost=cost,
            products=Origin.FACTORS,
            low_rank=factors,
            stored=lambda: stored,
        )

    def _reader(self, team: Team, workers: Workers) -> Reader:
        if self._team.size == 1:
            return LocalReader(self._entries, self.dtype, team, workers)
        if self._team is not team:
            raise ValueError("U and V are distributed over other ranks than those of comm")
        return CollectiveReader(self._gathered_entries, self.dtype, team)
