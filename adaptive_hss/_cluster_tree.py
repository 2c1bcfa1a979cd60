"""The cluster tree, as users see it."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from . import _arguments as arguments
from ._face import face, forwarded
from ._outline import Outline
from ._tree import Tree
from ._types import Array, Indices


class ClusterTree:
    """A binary tree whose leaves are the dense diagonal blocks.

    Build one with `bisect` or `from_nested`.

    Attributes
    ----------
    n : int
        The number of unknowns.
    levels : int
        The number of levels, the root's included.
    leaf_sizes : ndarray
        The sizes of the diagonal blocks, from the top left.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> tree = hss.ClusterTree.from_nested(((30, 20), 50))
    >>> hss.compress(np.eye(100) + 1, tree=tree).rank
    1
    """

    def __init__(self, sizes: Indices, splits: Array) -> None:
        self._inner = Tree(sizes, splits)

    n = forwarded("n")
    levels = forwarded("levels")
    leaf_sizes = forwarded("leaf_sizes")

    @classmethod
    def bisect(cls, n: int, leaf_size: int) -> ClusterTree:
        """Halve range(n) until no piece is longer than `leaf_size`.

        Parameters
        ----------
        n, leaf_size : int

        Returns
        -------
        ClusterTree

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> hss.ClusterTree.bisect(100, 30).leaf_sizes
        array([25, 25, 25, 25])
        """
        sizes = arguments.count("n", n), arguments.count("leaf_size", leaf_size)
        return face(cls, Outline.bisect(*sizes).tree())

    @classmethod
    def from_nested(cls, sizes: Any) -> ClusterTree:
        """Any binary tree, from nested pairs of leaf sizes such as ``((30, 20), 50)``.

        Parameters
        ----------
        sizes : int, or a pair of such values

        Returns
        -------
        ClusterTree

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> hss.ClusterTree.from_nested(((30, 20), 50)).leaf_sizes
        array([30, 20, 50])
        """
        nodes, first_child = [sizes], []
        for node in nodes:  # the list grows as it is walked, level by level
            is_pair = isinstance(node, tuple | list) and len(node) == 2
            if not is_pair and not (isinstance(node, numbers.Integral) and int(node) > 0):
                raise ValueError(f"each node of tree must be a pair or a size above 0: {node!r}")
            first_child.append(len(nodes) if is_pair else 0)
            nodes.extend(node if is_pair else ())
        for node, left in reversed(list(enumerate(first_child))):
            if left:
                nodes[node] = nodes[left] + nodes[left + 1]
        return cls(np.array(nodes), np.array(first_child) > 0)

    def __len__(self) -> int:
        return len(self._inner)

    def __repr__(self) -> str:
        return f"<ClusterTree of {self.n} unknowns, {self.levels} levels, {len(self)} nodes>"
