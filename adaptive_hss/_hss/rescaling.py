"""Scale the rows and columns of generators, in one sweep of O(n r^2) flops."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._dense import Basis, block_diagonal_times
from .._group import Group
from .._operators.scaling import Scaling
from .._types import Reals
from .generators import Generators
from .shifted import Shifted


def equilibrated_for_shift(M: Shifted) -> Shifted:
    """Collective: diag(w) M diag(w), if the entries of a vector shift differ by more than |A|_F.

    Elimination subtracts multiples of the skeleton rows from the others, so the roundoff of a huge
    shift in a skeleton row would spread to all of them. The weights are the powers of two nearest
    to min(1, |A|_F / (sqrt(n) |shift|))^(1/2). Skeletons are then chosen anew, and avoid such rows.
    """
    mapping, shift = M.generators.mapping, M.scaled_shift
    if not isinstance(shift, np.ndarray) or not 0 < M.norm < np.ptp(
        mapping.rows.extremes(abs(shift))
    ):
        return M
    excess = np.abs(shift).astype(float) * (math.sqrt(mapping.rows.n) / M.norm)
    w = np.exp2(np.rint(-np.log2(np.maximum(excess, 1)) / 2))
    r, c = (1, 1) if M.scaling is None else (M.scaling.rows, M.scaling.columns)
    return replace(
        M,
        generators=rescaled(M.generators, Scaling(w, w, mapping.rows)),
        scaling=Scaling(w * r, w * c, mapping.rows),
        error=M.error * mapping.rows.extremes(w)[1] ** 2,
    )


def rescaled(H: Generators, scaling: Scaling) -> Generators:
    """diag(r) H diag(c), again with interpolative bases.

    A scaled basis W is factored as W = U Z, with U interpolative and Z = W[skeleton]. Z is then
    absorbed into the parent's basis and coupling blocks.
    """
    H = H.per_node()
    made = Generators(H.mapping, H.dtype, H.symmetry if scaling.keeps_symmetry else "general")
    weights, Zs = scaling.on(H.mapping.rows).pairs.T, [H.mapping.store() for _ in "UV"]
    for side, given in zip(made.sides, (H.sides[0], H.sides[-1]), strict=False):
        side.ranks = given.ranks.copy()

    def interpolate(group: Group) -> None:
        bases, nodes = (
            [basis(group).dense() for basis in (H.U, H.V)[: len(made.sides)]],
            group.nodes,
        )
        if group.is_leaf:
            r, c = (_by_leaf(w, group) for w in weights)
            made.diagonals.put(nodes, H.D(group).T.scaled_rows(c).T.scaled_rows(r))
            bases = [W.scaled_rows(w) for W, w in zip(bases, (r, c), strict=False)]
        else:
            (B12, B21), pairs = H.B(group), [group.collect(Z) for Z in Zs[: len(bases)]]
            U1, U2 = pairs[0]
            V1, V2 = pairs[1] if len(pairs) == 2 else map(H.mirror, pairs[0])
            made.upper.put(nodes, U1 @ B12 @ V2.H)
            if made.symmetry == "general":
                made.lower.put(nodes, U2 @ B21 @ V1.H)
            bases = [block_diagonal_times(*pair, W) for pair, W in zip(pairs, bases, strict=True)]
        for W, side, Z in zip(bases, made.sides, Zs, strict=False):
            basis = Basis.spanning(W.copy())
            side.put(nodes, basis)
            Z.put(nodes, W.take_rows(basis.skeleton))

    H.mapping.sweep(interpolate, H.ranks, 0, upward=True)
    return made


def _by_leaf(weights: Reals, leaves: Group) -> Reals:
    padded = np.zeros((len(leaves.nodes), leaves.sizes.max()))
    padded[np.arange(padded.shape[1]) < leaves.sizes[:, None]] = weights[leaves.local_rows()]
    return padded
