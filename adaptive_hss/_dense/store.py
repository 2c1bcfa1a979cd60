"""One matrix for each node that this rank works on."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._native.batch import Batch, Shelf
from .._types import Array, Indices
from .block_cyclic import SharedBlock


class Store:
    def __init__(self, node_count: int) -> None:
        self._node_count, self._local = node_count, Shelf(node_count)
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


class TwinStore(Store):
    """One matrix for all the nodes that are alike. Several parents need it, so none removes it."""

    def __init__(self, kinds: Indices) -> None:
        super().__init__(int(kinds.max()) + 1)
        self._kinds = kinds

    def __reduce__(self) -> tuple[Any, ...]:
        return TwinStore, (self._kinds,), super().__reduce__()[2]

    def put(self, nodes: Indices, blocks: Any) -> None:
        super().put(self._kinds[nodes], blocks)

    def get(self, nodes: Indices) -> Any:
        kinds = self._kinds[nodes]
        if len(kinds) > 64 and kinds.min() == kinds.max():
            return super().get(kinds[:1]).select(kinds - kinds[0])
        return super().get(kinds)

    pop = get
