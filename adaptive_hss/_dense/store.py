"""One matrix for each node that this rank works on."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._native.batch import Batch, BlockTable
from .._types import Array, Indices
from .block_cyclic import SharedBlock


class Store:
    def __init__(self, node_count: int) -> None:
        self._node_count, self._local = node_count, BlockTable(node_count)
        self._shared: dict[int, SharedBlock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        held: dict[int, Array] = {}
        for node in range(self._node_count):
            with suppress(KeyError):
                held[node] = self._local.get(np.array([node]))[0]
        return Store, (self._node_count,), held or None

    def __setstate__(self, held: dict[int, Array]) -> None:
        blocks = list(held.values())
        self._local.put(np.array(list(held)), Batch.of(blocks, blocks[0].dtype).copy())

    def put(self, nodes: Indices, blocks: Any) -> None:
        if isinstance(blocks, Batch):
            self._local.put(nodes, blocks)
        else:
            self._shared[int(nodes[0])] = blocks

    def get(self, nodes: Indices) -> Any:
        return self._shared.get(int(nodes[0])) or self._local.get(nodes)

    def pop(self, nodes: Indices) -> Any:
        return self._shared.pop(int(nodes[0]), None) or self._local.get(nodes, True)

    @property
    def nbytes(self) -> int:
        """Bytes on this rank."""
        shared = sum(block.matrix.local.nbytes for block in self._shared.values())
        return self._local.nbytes + shared


class GrowingStore(Store):
    """Matrices that gain columns. They keep spare ones, so that a few more copy no old ones."""

    def __init__(self, node_count: int) -> None:
        super().__init__(node_count)
        self._widths = np.full(node_count, -1)  # of the columns in use; -1 without a matrix

    def holds(self, nodes: Indices) -> Array:
        return self._widths[nodes] >= 0

    def put(self, nodes: Indices, blocks: Any) -> None:
        super().put(nodes, blocks)
        self._widths[nodes] = blocks.n

    def get(self, nodes: Indices) -> Any:
        return super().get(nodes).columns(0, self._widths[nodes])

    def pop(self, nodes: Indices) -> Any:
        blocks = super().pop(nodes).columns(0, self._widths[nodes])
        self._widths[nodes] = -1
        return blocks

    def append(self, nodes: Indices, blocks: Any) -> None:
        """All of the nodes have a matrix already, or none has."""
        if (old := self._widths[nodes])[0] < 0:
            self.put(nodes, blocks)
            return
        room, new = super().get(nodes), old + blocks.n
        if (room.n < new).any():
            kept, room = room.columns(0, old), room.empty(room.m, np.maximum(new, old + old // 2))
            room.columns(0, old).assign(kept)
            super().put(nodes, room)
        room.columns(old, new).assign(blocks)
        self._widths[nodes] = new


class ClassStore(Store):
    """One matrix for each equivalence class of nodes, see `Mapping.classes`.

    Several parents read the same matrix, so `pop` does not remove it.
    """

    def __init__(self, classes: Indices) -> None:
        super().__init__(int(classes.max()) + 1)
        self._classes = classes

    def __reduce__(self) -> tuple[Any, ...]:
        return ClassStore, (self._classes,), super().__reduce__()[2]

    def put(self, nodes: Indices, blocks: Any) -> None:
        super().put(self._classes[nodes], blocks)

    def get(self, nodes: Indices) -> Any:
        classes = self._classes[nodes]
        if len(classes) > 64 and classes.min() == classes.max():
            return super().get(classes[:1]).select(classes - classes[0])
        return super().get(classes)

    pop = get
