"""H X in two sweeps over the tree, at O(n r) flops for each column."""

import numpy as np

from .._dense import Blocks
from .._group import Group
from .._types import Array
from .generators import Generators


def multiply(generators: Generators, X: Array, adjoint: bool = False) -> Array:
    """X and the result are column-major, and hold this rank's rows in the tree's order."""
    H = generators.viewed(X.dtype, adjoint)
    mapping, Y = H.mapping, np.empty(X.shape, X.dtype, order="F")
    outgoing, children, incoming = (mapping.store() for _ in range(3))

    def upward(group: Group) -> None:
        if group.is_leaf:
            x: Blocks = group.rows_of(X)
        else:
            x = group.collect_stacked(outgoing)
            children.put(group.nodes, x)
        (incoming if group.is_root else outgoing).put(group.nodes, H.V(group).adjoint_times(x))

    def downward(group: Group) -> None:
        y = H.U(group).times(incoming.pop(group.nodes))
        if group.is_leaf:
            group.rows_of(Y).assign(y.add_product(H.D(group), group.rows_of(X)))
        else:
            B = H.B(group)
            group.hand_down(incoming, add_coupling(y, B, children.pop(group.nodes)), B[0].m)

    mapping.sweep(upward, H.ranks, X.shape[1], upward=True)
    mapping.sweep(downward, H.ranks, X.shape[1], upward=False)
    return Y


def add_coupling(y: Blocks, B: tuple[Blocks, Blocks], x: Blocks, alpha: float = 1) -> Blocks:
    """y += alpha [0, B12; B21, 0] x, in place."""
    B12, B21 = B
    y.rows(0, B12.m).add_product(B12, x.rows(B21.n), alpha)
    y.rows(B12.m).add_product(B21, x.rows(0, B21.n), alpha)
    return y
