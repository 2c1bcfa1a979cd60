"""What the pivots of a factorization tell: its determinant, and whether it is singular."""

import numpy as np

from .._types import Array, Indices

ZERO_PIVOT = "the matrix is singular: its factors have a zero pivot"


def check_pivots(pivots: Array | float) -> None:
    """They must be finite, and none zero."""
    sizes = np.abs(pivots)
    if not 0 < np.min(sizes) <= np.max(sizes) < np.inf:
        raise np.linalg.LinAlgError(ZERO_PIVOT)


class Pivots:
    """For each node, the sign and the log of its part of the determinant, and the pivots' range."""

    def __init__(self, node_count: int) -> None:
        self.signs, self.logs = np.ones(node_count, complex), np.zeros(node_count)
        self.smallest, self.largest = np.full(node_count, np.inf), np.zeros(node_count)

    def record(self, nodes: Indices, pivots: Array, counts: Indices, parity: Array | int) -> None:
        """A row of `pivots` holds a node's `counts` pivots, and then padding."""
        real = np.arange(pivots.shape[1]) < counts[:, None]
        sizes = np.abs(pivots).astype(float)
        self.smallest[nodes] = sizes.min(axis=1, where=real, initial=np.inf)
        self.largest[nodes] = sizes.max(axis=1, where=real, initial=0)
        with np.errstate(divide="ignore", invalid="ignore"):  # a zero pivot is reported later
            self.logs[nodes] = np.log(sizes).sum(axis=1, where=real)
            self.signs[nodes] = parity * (pivots / sizes).prod(axis=1, where=real)

    def copy_from(self, representatives: Indices) -> None:
        """Give each node the determinant factor of the representative of its equivalence class."""
        self.signs, self.logs = self.signs[representatives], self.logs[representatives]
