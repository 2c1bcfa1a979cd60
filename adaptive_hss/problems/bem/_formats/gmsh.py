"""Gmsh's .msh, versions 1 to 4.1, as text or binary.

meshio fails on files that are partitioned or saved whole. Gmsh's own library needs OpenGL, and
runs a file that is not a mesh as a script.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ...._readers.decoding import decode
from .contents import (
    Block,
    Contents,
    Numbers,
    Unsupported,
    by_position,
    grouped,
    in_blocks,
    named,
    text_or_binary,
)

# For each shape, Gmsh's element types and their numbers of nodes.
_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {
        2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55,
        46: 66, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30,
    },
    "quad": {
        3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81,
        50: 100, 51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40,
    },
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
}  # fmt: skip
_DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}  # all others have 3
_PHYSICAL_NAME = re.compile(r'^\s*(?:(\d)\s+)?(\d+)\s+"(.*)"', re.MULTILINE)
_HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+(\d+)[ \t]*\r?\n(.{4})", re.DOTALL)

Nodes = tuple[np.ndarray, np.ndarray]  # labels and coordinates
Run = tuple[Block, list[list[int]]]  # like cells, and the physical tags of each
Physicals = dict[tuple[int, int], list[int]]  # the tags of an entity, by its dimension and number


def read(path: Path) -> Contents:
    data = text_or_binary(path)
    version, byte_order, size = 1.0, None, "u8"
    if header := _HEADER.search(data):
        version, size = float(header[1]), f"u{int(header[3])}"
        if header[2] == b"1":
            byte_order = "<" if header[4][0] else ">"  # the integer 1 follows
    if not (version < 3 or 4 <= version < 5):
        raise Unsupported(f"version {version:g} of Gmsh's format is not read; save it as 4.1")

    nodes: list[Nodes] = []
    runs: list[Run] = []
    notes: tuple[str, ...] = ()
    try:
        physicals = _physicals(data, version, byte_order, size) if version >= 4 else {}
    except ValueError as error:
        physicals, notes = {}, (f"groups left out, since the entities cannot be read ({error})",)
    for name, body in _sections(data, b"Nodes|ParametricNodes|Elements|NOD|ELM"):
        has_cells = name in (b"Elements", b"ELM")
        if version < 4:
            count, _, body = body.partition(b"\n")  # as text, even in a binary file
            if has_cells and not byte_order:
                runs += _text_elements_2(body, int(count), name == b"ELM")
                continue
        numbers = Numbers(body, byte_order)
        if version >= 4 and has_cells:
            runs += _elements_4(numbers, version, size, physicals)
        elif version >= 4:
            nodes += _nodes_4(numbers, version, size)
        elif has_cells:
            runs += _binary_elements_2(numbers, int(count))
        else:
            nodes += _nodes_2(numbers, int(count), name == b"ParametricNodes")
        numbers.finish()
    if not nodes:
        raise ValueError("it has no nodes")
    labels, vertices = map(np.concatenate, zip(*nodes, strict=True))
    blocks = by_position(labels.astype(np.int64), vertices, [block for block, _ in runs])
    return Contents(vertices, blocks, notes, _groups(runs, data))


def _groups(runs: list[Run], data: bytes) -> dict[str, list[int]]:
    """Physical surfaces and volumes. Each dimension numbers its own."""
    forms = {2: "{}", 3: "volume {}"}
    names = {
        forms[int(dimension or 2)].format(int(tag)): name
        for _, body in _sections(data, b"PhysicalNames")
        for dimension, tag, name in _PHYSICAL_NAME.findall(decode(body))
        if int(dimension or 2) in forms
    }
    labels = (
        # The tag 0 stands for no group, and a sign for an orientation.
        [form.format(abs(tag)) for tag in own if tag and form]
        for (shape, _), tags in runs
        for form in [forms.get(_DIMENSIONS.get(shape, 3), "")]
        for own in tags
    )
    return named(grouped(labels), names)


def _sections(data: bytes, names: bytes) -> Iterator[tuple[bytes, bytes]]:
    for start in re.finditer(rb"^\$(%b)[ \t]*\r?\n" % names, data, re.MULTILINE):
        name = start[1]
        end = data.find((b"$END" if name.isupper() else b"$End") + name, start.end())
        if end < 0:
            raise ValueError(f"${name.decode()} does not end")
        yield name, data[start.end() : end]


def _shape_and_size(element_type: int) -> tuple[str, int]:
    for shape, sizes in _TYPES.items():
        if element_type in sizes:
            return shape, sizes[element_type]
    raise Unsupported(f"Gmsh's elements of type {element_type} are not read; lower their order")


def _labelled(numbers: Numbers, count: int, parameters: int = 0) -> Nodes:
    records = numbers.take(np.dtype([("label", "i4"), ("x", "f8", 3 + parameters)]), count)
    return records["label"], records["x"][:, :3]


def _nodes_2(numbers: Numbers, count: int, parametric: bool) -> Iterator[Nodes]:
    if not parametric:
        yield _labelled(numbers, count)
        return
    for _ in range(count):
        yield _labelled(numbers, 1)
        dimension, _entity = numbers.integers("i4", 2)
        numbers.take("f8", dimension % 3)  # a node within a volume has no parameters


def _text_elements_2(body: bytes, count: int, is_version_1: bool) -> list[Run]:
    """Versions 1 and 2 differ in what lies between an element's type and its nodes."""
    rows = [[*map(int, line.split())] for line in body.splitlines() if line.strip()]
    if len(rows) != count:
        raise ValueError(f"it announces {count} elements, and holds {len(rows)}")
    cells = []
    for row in rows:
        (shape, size), nodes = _shape_and_size(row[1]), row[5 if is_version_1 else 3 + row[2] :]
        if len(nodes) != size:
            raise ValueError(f"element {row[0]} has {len(nodes)} nodes, and its type has {size}")
        cells.append((shape, nodes))
    return _in_runs(cells, [row[2:3] if is_version_1 else row[3 : 3 + row[2]][:1] for row in rows])


def _binary_elements_2(numbers: Numbers, count: int) -> list[Run]:
    cells: list[tuple[str, list[int]]] = []
    physical: list[list[int]] = []
    while len(cells) < count:
        element_type, run, tags = numbers.integers("i4", 3)
        shape, size = _shape_and_size(element_type)
        rows = numbers.take("i4", run * (1 + tags + size)).reshape(run, -1)
        cells += [(shape, nodes) for nodes in rows[:, -size:].tolist()]
        physical += rows[:, 1 : 1 + min(tags, 1)].tolist()
    return _in_runs(cells, physical)


def _in_runs(cells: list[tuple[str, list[int]]], tags: list[list[int]]) -> list[Run]:
    remaining = iter(tags)
    return [(block, [*islice(remaining, len(block[1]))]) for block in in_blocks(cells)]


def _physicals(data: bytes, version: float, byte_order: str | None, size: str) -> Physicals:
    """In version 4 an element is in the physical groups of its entity."""

    def counted(width: int = 1) -> list[int]:
        return numbers.integers("i4", width * numbers.integers(size, 1)[0])

    physicals: Physicals = {}
    for name, body in _sections(data, b"Entities|PartitionedEntities"):
        numbers, is_partitioned = Numbers(body, byte_order), name != b"Entities"
        if is_partitioned:
            numbers.take(size, 1)  # the number of partitions
            counted(2)  # ghost entities
        for dimension, count in enumerate(numbers.integers(size, 4)):
            for _ in range(count):
                (entity,), parent_dimension = numbers.integers("i4", 1), dimension
                if is_partitioned:
                    parent_dimension, _parent = numbers.integers("i4", 2)
                    counted()  # its partitions
                numbers.take("f8", 6 if dimension or version == 4 else 3)  # a box, or a point
                tags = counted()
                if dimension:
                    counted()  # its boundary
                if parent_dimension == dimension:  # a cut through a volume has the volume's tags
                    physicals[dimension, entity] = tags
        numbers.finish()
    return physicals


def _heads(numbers: Numbers, version: float, size: str) -> Iterator[tuple[int, int, int, int]]:
    """For each block of a section: its dimension, its entity, its kind and its length."""
    for _ in range(numbers.integers(size, 2 if version == 4 else 4)[0]):
        first, second, kind = numbers.integers("i4", 3)
        dimension, entity = (second, first) if version == 4 else (first, second)
        yield dimension, entity, kind, numbers.integers(size, 1)[0]


def _nodes_4(numbers: Numbers, version: float, size: str) -> Iterator[Nodes]:
    for dimension, _, parametric, count in _heads(numbers, version, size):
        parameters = dimension if parametric else 0
        if version == 4:
            yield _labelled(numbers, count, parameters % 3)  # only 4.1 has u, v, w in a volume
        else:
            labels, width = numbers.take(size, count), 3 + parameters
            yield labels, numbers.take("f8", count * width).reshape(count, width)[:, :3]


def _elements_4(numbers: Numbers, version: float, size: str, physicals: Physicals) -> Iterator[Run]:
    for dimension, entity, element_type, count in _heads(numbers, version, size):
        shape, nodes = _shape_and_size(element_type)
        rows = numbers.take("i4" if version == 4 else size, count * (1 + nodes))
        block = shape, rows.reshape(count, 1 + nodes)[:, 1:].astype(np.int64)
        yield block, [physicals.get((dimension, entity), [])] * count
