"""The `Access` of a bordered matrix."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._parallel.vectors import is_replicated
from .._types import Array, Indices, Symmetry
from .access import Access, Cost, Stored
from .border import Border, BorderedMultiplier, BorderScaling
from .readers import CollectiveReader, LocalReader, Reader


def bordered(A: Access, B: Array, C: Array, D: Array) -> Access:
    """Collective. A border around a border joins it, so that no recursion grows with them."""
    if not all(is_replicated(part, A.team) for part in (B, C, D)):
        raise ValueError("B, C or D differs between ranks; each needs all of them")
    if A.border is not None and A.interior is not None:
        old, n = A.border, A.interior.n
        D = np.block([[old.D, B[n:]], [C[:, n:], D]])
        A, B, C = A.interior, np.hstack([old.B, B[:n]]), np.vstack([old.C, C[:, :n]])
    dtype = np.result_type(A.dtype, B, C, D)
    B, C, D = (part.astype(dtype, copy=False) for part in (B, C, D))
    border = Border(B, C, D, A.rows)
    return Access(
        dtype,
        BorderedMultiplier(A.multiplier, A.dtype, border, A.workers),
        _reader(A, border),
        A.workers,
        _symmetry(A, border),
        A.cost if A.takes_passes else Cost.PER_COLUMN,
        A.products,
        interior=A,
        border=border,
        stored=lambda: (*A.stored(), *map(Stored, (B, C, D))),
        rebind=partial(bordered, A, B, C, D),
    )


def with_orthogonal_constraints(A: Access, scaling: BorderScaling) -> Access:
    assert A.interior is not None and isinstance(A.multiplier, BorderedMultiplier)
    rounded = scaling.border.astype(A.dtype)
    return replace(
        A,
        multiplier=replace(A.multiplier, border=scaling.border),
        reader=_reader(A.interior, rounded),
        symmetry="general",
        border=rounded,
        scaling=scaling,
        rebind=None,
    )


def _symmetry(A: Access, border: Border) -> Symmetry | None:
    if A.symmetry is None:
        return None
    kinds: set[Symmetry] = {A.symmetry}
    if A.symmetry != "general" and A.dtype.kind == "f":
        kinds = {"symmetric", "hermitian"}
    for kind in sorted(kinds - {"general"}):
        mirror = np.conj if kind == "hermitian" else np.asarray
        if all(map(np.array_equal, (border.C, border.D), (mirror(border.B.T), mirror(border.D.T)))):
            return kind
    return "general"


def _reader(A: Access, border: Border) -> Reader | None:
    n, dtype, reader = A.n, border.D.dtype, A.reader
    if isinstance(reader, LocalReader):

        def entries(I: Indices, J: Indices) -> Array:
            inner = I[n > I], J[n > J]
            block = reader.entries(*inner) if min(map(len, inner)) else np.zeros(())
            return border.around(block, I, J)

        return LocalReader(entries, dtype, A.team, A.workers, reader.thread_safe)
    if reader is None:
        return None

    def blocks(pairs: list[tuple[Indices, Indices]]) -> list[Array]:
        nothing = np.arange(0), np.arange(0)
        rounds = pairs + [nothing] * (int(A.team.max(len(pairs))) - len(pairs))
        inner = [reader.own_block(I[n > I], J[n > J]) for I, J in rounds]
        return [border.around(block, *pair) for block, pair in zip(inner, pairs, strict=False)]

    return CollectiveReader(blocks, dtype, A.team)
