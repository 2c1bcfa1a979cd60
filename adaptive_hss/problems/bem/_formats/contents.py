"""What a reader returns, and the tools that the readers share."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._readers.decoding import decode

Block = tuple[str, np.ndarray]  # a shape, and a row of nodes for each cell, corners first


class Contents(NamedTuple):
    vertices: np.ndarray
    blocks: list[Block]
    notes: tuple[str, ...] = ()  # what the reader did that the user should hear of


class Unsupported(Exception):
    """The file may well be valid, but uses a part of its format that is not read."""


class Numbers:
    """Successive numbers from text or, given a byte order, from binary data."""

    def __init__(self, data: bytes, byte_order: str | None = None) -> None:
        self.byte_order, self._at = byte_order, 0
        self._data, self._words = data, [] if byte_order else data.split()

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        """For a structured `dtype`, `count` records."""
        dtype, start = np.dtype(dtype), self._at
        widths = [int(np.prod(dtype[name].shape)) for name in dtype.names or ()]
        self._at += int(count) * (dtype.itemsize if self.byte_order else sum(widths) or 1)
        if not start <= self._at <= len(self._data if self.byte_order else self._words):
            raise ValueError("it holds fewer numbers than it announces")
        if self.byte_order:
            stored = dtype.newbyteorder("<" if self.byte_order == "<" else ">")
            return np.frombuffer(self._data, stored, count, start).astype(dtype)
        values = np.array(self._words[start : self._at], float)
        if not dtype.names:
            return values if dtype.kind == "f" else values.astype(np.int64)
        return values.view([(name, float, dtype[name].shape) for name in dtype.names])

    def integers(self, dtype: str, count: int) -> list[int]:
        return self.take(dtype, count).tolist()


def text_lines(path: Path) -> list[str]:
    return decode(path.read_bytes()).split("\n")


def in_blocks(cells: Iterable[tuple[str, Sequence[int]]]) -> list[Block]:
    """Runs of like cells, so that the file's order is kept."""
    runs = groupby(cells, lambda cell: (cell[0], len(cell[1])))
    return [(shape, np.array([nodes for _, nodes in run], np.int64)) for (shape, _), run in runs]


def by_position(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Cells that name their nodes by label, as cells that count them from 0."""
    order = np.argsort(labels, kind="stable")
    known, counted = labels[order], []
    for shape, nodes in blocks:
        at = np.searchsorted(known, nodes, side="right") - 1
        if not len(known) or (known[at] != nodes).any():
            raise ValueError(f"a cell names node {np.setdiff1d(nodes, known)[0]}, which is absent")
        counted.append((shape, order[at]))
    return counted


def joined(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and cells, from the coordinates of each cell's corners."""
    vertices, cells = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return vertices, cells.reshape(corners.shape[:2])
