"""Hermitian generators for a matrix that is Hermitian, but was not compressed as such."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._dense import Batch, Blocks, block_diagonal_times
from .._group import Group
from .._operators.scaling import Diagonal, Scaling
from .._operators.sketches import Gaussian
from .._types import DType, Symmetry
from .generators import Generators
from .product import multiply
from .rescaling import rescaled
from .shifted import Shifted

VECTORS = 8
MAX_CHANGE = 4  # times H's error: theory allows sqrt(2), and both figures are random estimates


def is_hermitian(symmetry: Symmetry, dtype: DType) -> bool:
    return symmetry == "hermitian" or (symmetry == "symmetric" and dtype.kind == "f")


def is_stored_hermitian(M: Shifted) -> bool:
    is_mirrored = is_hermitian(M.generators.symmetry, M.generators.dtype)
    is_scaled_alike = M.scaling is None or M.scaling.keeps_symmetry
    return is_mirrored and is_scaled_alike and not np.iscomplexobj(M.shift)


def made_hermitian(M: Shifted, relative_error: float) -> Shifted:
    """Collective. It refuses to change the generators by much more than their error."""
    H, rows = M.generators, M.generators.mapping.rows
    if rows.team.sum(int(np.any(M.shift.imag))):
        raise np.linalg.LinAlgError("the matrix is not Hermitian: shift is not real. Use factor")
    if is_stored_hermitian(M := replace(M, shift=M.shift.real)):
        return M
    X = Y = Gaussian(0, 2**51, VECTORS).draw(rows.index, H.dtype, H.mapping.workers)
    with np.errstate(all="ignore"):
        if M.scaling is not None and not M.scaling.keeps_symmetry:
            # Change diag(r) A diag(c) into diag(r) A diag(r), which is Hermitian if A is.
            r, ratios = M.scaling.rows, M.scaling.rows / M.scaling.columns
            M = replace(
                M,
                generators=rescaled(H, Scaling(np.ones(rows.count), ratios, rows)),
                scaling=Scaling(r, r, rows),
            )
            Y = Diagonal(ratios).inverse @ X
        made = _symmetrized(M.generators)
        change = multiply(made, Y) - multiply(H, X)
    gap = math.hypot(*rows.norms(change)) / math.sqrt(VECTORS) / (M.norm or 1)
    if not gap <= MAX_CHANGE * max(relative_error, 16 * arguments.roundoff(H.dtype)):
        raise np.linalg.LinAlgError(
            f"the matrix is not Hermitian: making it so would change H by {gap:.1e} of its norm, "
            f"and H's own error is {relative_error:.1e}. Use factor, or compress (H + H.H) / 2"
        )
    return replace(M, generators=made, error=2 * M.error)


def _symmetrized(H: Generators) -> Generators:
    """The Hermitian matrix that the row bases and the upper triangle of H define.

    Each block is projected onto the row bases from the right. That changes H by at most
    |H - H*|_F / sqrt(2), whereas interpolation would amplify this by the norms of the bases.
    The nested bases are U = Q R and V, and Y is Q* V.
    """
    made = Generators(H.mapping, H.dtype, "hermitian")
    made.sides = H.sides[:1]
    Rs, Ys = H.mapping.generator_store(), H.mapping.generator_store()

    def project(group: Group) -> None:
        U, V = H.U(group).dense(), H.V(group).dense()
        if group.is_leaf:
            made.diagonals.put(group.nodes, _from_upper(H.D(group)))
        else:
            (R1, R2), (Y1, Y2) = group.collect(Rs), group.collect(Ys)
            B21 = (Y2 @ H.B(group)[0].H).solve_triangular(R2, lower=False)
            made.upper.put(group.nodes, B21.H.copy())
            U, V = block_diagonal_times(R1, R2, U), block_diagonal_times(Y1, Y2, V)
        Q = U.qr()[0]
        Rs.put(group.nodes, Q.H @ U)
        Ys.put(group.nodes, Q.H @ V)

    H.mapping.sweep(project, H.ranks, 0, upward=True)
    return made


def _from_upper(leaves: Any) -> Blocks:
    D, entries = leaves.H.copy().assign_upper(leaves), leaves.diagonal(0)
    starts, correction = np.arange(len(D)) * entries.shape[1], entries.real - entries
    column = Batch.row_blocks(correction.reshape(-1, 1), starts, starts + D.m)
    return D.add_column_to_diagonal(column)
