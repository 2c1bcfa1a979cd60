"""What a reader returns, and the tools that the readers share."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ...._parallel.memory import require_memory
from ...._parallel.team import ALONE
from ...._readers.compressed import read_unzipped
from ...._readers.decoding import decode, encoding_of

Block = tuple[str, np.ndarray]  # a shape, and a row of nodes for each cell, corners first
Label = TypeVar("Label")


class Contents(NamedTuple):
    vertices: np.ndarray
    blocks: list[Block]
    notes: tuple[str, ...] = ()  # what the reader did that the user should hear of
    groups: Mapping[str, Sequence[int]] = {}  # of cells, counted from 0 through all the blocks
    permittivity: float = 1.0  # relative, of the medium


class Unsupported(Exception):
    """Why a file in the right format gives no mesh: a part that is not read, or a contradiction."""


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
        if dtype.names:
            return values.view([(name, float, dtype[name].shape) for name in dtype.names])
        if dtype.kind == "f":
            return values
        if not (is_whole := (values == values.round()) & (abs(values) < 2**63)).all():
            raise ValueError(f"it has {values[~is_whole][0]} in the place of an integer")
        return values.astype(np.int64)

    def integers(self, dtype: str, count: int) -> list[int]:
        return self.take(dtype, count).tolist()

    def finish(self) -> None:
        """Numbers that are left over show a wrong count, by which the others may be misread."""
        if self.byte_order:
            is_more = bool(self._data[self._at :].strip(b" \t\r\n\0\x1a"))
        else:
            is_more = bool(re.match(rb"[-+.]?\d", b"".join(self._words[self._at :][:1])))
        if is_more:
            raise ValueError("it holds more numbers than it announces")


def text_lines(path: Path) -> list[str]:
    return decode(read_unzipped(path)).split("\n")


def text_or_binary(path: Path) -> bytes:
    """The content of a file that begins as text, with that text in UTF-8."""
    data = read_unzipped(path)
    is_foreign_text = encoding_of(data[:4]) != "utf-8" or b"\n" not in data
    return decode(data).encode() if is_foreign_text else data.removeprefix(b"\xef\xbb\xbf")


def require_room(cells: int, claim: str, bytes_each: int = 600) -> None:
    """For a few words of a file that stand for many cells."""
    require_memory(ALONE, bytes_each * cells, claim, "Export only the surface, or fewer cells")


def in_blocks(cells: Iterable[tuple[str, Sequence[int]]]) -> list[Block]:
    """Runs of like cells, so that the file's order is kept."""
    runs = groupby(cells, lambda cell: (cell[0], len(cell[1])))
    return [(shape, np.array([nodes for _, nodes in run], np.int64)) for (shape, _), run in runs]


def grouped(labels: Iterable[Iterable[Label]]) -> dict[Label, list[int]]:
    """From the labels of each cell, the cells of each label, in the order of first appearance."""
    groups: dict[Label, list[int]] = {}
    for cell, own in enumerate(labels):
        for label in own:
            groups.setdefault(label, []).append(cell)
    return groups


def named(groups: dict[str, list[int]], names: Mapping[str, str]) -> dict[str, list[int]]:
    """Numbered groups, under the names that they have. Two of one name keep their numbers too."""
    wanted = {number: names.get(number) or number for number in groups}
    uses = Counter(wanted.values())
    return {
        name if uses[name] == 1 or name == number else f"{name} ({number})": groups[number]
        for number, name in wanted.items()
    }


def by_position(labels: np.ndarray, vertices: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Cells that name their nodes by label, as cells that count them from 0."""
    order = np.argsort(labels, kind="stable")
    known, counted = labels[order], []
    again = np.flatnonzero(known[1:] == known[:-1])
    first, second = vertices[order[again]], vertices[order[again + 1]]
    if (
        len(again)
        and (apart := abs(first - second).max(1) > 1e-9 * np.ptp(vertices, 0).max()).any()
    ):
        k = apart.argmax()
        raise Unsupported(
            f"node {known[again[k]]:.0f} is given twice, at {first[k].tolist()} and at "
            f"{second[k].tolist()}; give each node a number of its own"
        )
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
