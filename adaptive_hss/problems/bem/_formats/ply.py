"""PLY, as text or binary. VTK's reader would round the coordinates to single precision."""

import re
from pathlib import Path

import numpy as np

from .contents import Contents, Numbers, Unsupported, in_blocks, text_or_binary

_BYTE_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8",
}  # fmt: skip
_HEADER = re.compile(rb"ply\s+(.*?)^end_header[ \t]*\r?\n", re.DOTALL | re.MULTILINE)

Properties = dict[str, list[str]]  # a name, and its type; a list has the type of its length first


def read(path: Path) -> Contents:
    data = text_or_binary(path)
    if not (header := _HEADER.match(data)):
        raise ValueError("it has no header from ply to end_header")
    byte_order, elements = _declarations(header[1].decode("latin-1"))
    if any(name == "tristrips" for name, _, _ in elements):
        raise Unsupported("triangle strips in a PLY file are not read; export faces")
    numbers = Numbers(data[header.end() :], byte_order)
    tables = {name: _table(numbers, count, properties) for name, count, properties in elements}
    numbers.finish()
    faces = tables.get("face", {})
    polygons = faces.get("vertex_indices", faces.get("vertex_index", []))
    vertices = np.column_stack([np.ravel(tables["vertex"][axis]) for axis in "xyz"])
    return Contents(vertices, in_blocks(("polygon", polygon) for polygon in polygons))


def _declarations(header: str) -> tuple[str | None, list[tuple[str, int, Properties]]]:
    byte_order = None
    elements: list[tuple[str, int, Properties]] = []
    for line in header.split("\n"):
        match line.split():
            case ["format", encoding, _]:
                byte_order = _BYTE_ORDERS[encoding]
            case ["element", name, count]:
                elements.append((name, int(count), {}))
            case ["property", "list", *types, name] | ["property", *types, name]:
                if not all(re.fullmatch(r"(u?int|float)\d\d?", t) or t in _TYPES for t in types):
                    raise ValueError(f"{line.strip()!r} names no known type")
                elements[-1][2][name] = [_TYPES.get(kind, kind) for kind in types]
    return byte_order, elements


def _table(numbers: Numbers, count: int, properties: Properties) -> dict[str, list]:
    if not (count and properties):
        return {name: [] for name in properties}
    if all(len(types) == 1 for types in properties.values()):
        records = numbers.take(np.dtype([(name, t) for name, (t,) in properties.items()]), count)
        return {name: records[name].tolist() for name in properties}
    table: dict[str, list] = {name: [] for name in properties}
    for _ in range(count):
        for name, types in properties.items():
            length = numbers.integers(types[0], 1)[0] if len(types) > 1 else 1
            table[name].append(numbers.take(types[-1], length))
    return table
