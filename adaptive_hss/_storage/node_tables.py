"""The tree in a file, and the tables that have one number for each of its nodes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from .._mapping import Mapping
from .._outline import Outline
from .._tree import Tree
from .._types import Array
from .container import Reader, Stream


class NodeTables:
    """Between the tables of a mapping and those of the whole tree. Construction is collective."""

    def __init__(self, mapping: Mapping) -> None:
        self._mapping, self._numbers = mapping, mapping.numbers()
        self._length = int(mapping.outline.copies.sum())
        self._levels = [mapping.tree.level(depth) for depth in range(mapping.tree.levels)]
        is_parent = ~mapping.outline.is_leaf[mapping.kind]
        self.of_tree: dict[str, Array] = {
            "tree/size": mapping.tree.size,
            "tree/is_parent": is_parent.astype(np.uint8),
        }

    def stream(self, table: Array) -> Stream:
        def pieces() -> Iterator[tuple[int, Array]]:
            for nodes in self._levels:
                if len(owned := nodes[self._mapping.first[nodes] == self._mapping.team.rank]):
                    yield self._numbers[owned[0]], table[owned]

        return Stream(table.dtype, self._length, pieces)

    def read(self, file: Reader, name: str, dtype: DTypeLike) -> Array:
        if file.length(name) != self._length:
            raise ValueError(f"{name} does not fit the tree")
        spans = [(int(self._numbers[nodes[0]]), len(nodes)) for nodes in self._levels]
        return np.concatenate([file.read(name, dtype, at, at + count) for at, count in spans])

    def require_same_tree(self, file: Reader) -> None:
        for name, table in self.of_tree.items():
            if not np.array_equal(self.read(file, name, table.dtype), table):
                raise ValueError(f"{name} does not fit its header")


def read_outline(file: Reader) -> Outline:
    """Only a tree that is not known to be a bisection is read whole."""
    n, leaf_size = file.header["n"], file.header.get("bisected_to")
    if leaf_size is not None:
        if not all(type(count) is int and 0 < count < 2**62 for count in (n, leaf_size)):
            raise ValueError("its tree does not cover its unknowns")
        if (outline := Outline.bisect(n, leaf_size)).copies.sum() != file.length("tree/size"):
            raise ValueError("tree/size does not fit its header")
        return outline
    sizes, is_parent = file.read("tree/size", np.int64), file.read("tree/is_parent", np.uint8)
    if len(sizes) != len(is_parent) or sizes.min() < 1 or sizes[0] != n:
        raise ValueError("its tree does not cover its unknowns")
    return Outline.of(Tree(sizes, is_parent > 0))
