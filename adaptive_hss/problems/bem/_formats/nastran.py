"""Nastran bulk data, in small, large and free fields."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .contents import Contents, Unsupported, by_position, in_blocks, text_lines

# A card's shape, its corners, and all its nodes. The fields after those hold angles and offsets.
_ELEMENTS = {
    "CTRIA3": ("triangle", 3, 3), "CTRIAR": ("triangle", 3, 3), "CTRIA6": ("triangle", 3, 6),
    "CQUAD4": ("quad", 4, 4), "CQUADR": ("quad", 4, 4), "CSHEAR": ("quad", 4, 4),
    "CQUAD8": ("quad", 4, 8), "CQUAD9": ("quad", 4, 9), "CQUAD": ("quad", 4, 9),
    "CTETRA": ("tetra", 4, 10), "CPYRAM": ("pyramid", 5, 13), "CPYRA": ("pyramid", 5, 13),
    "CPENTA": ("wedge", 6, 15), "CHEXA": ("hexahedron", 8, 20),
}  # fmt: skip
_EXPONENT = re.compile(r"(?<=[\d.])(?:[ED]|(?=[+-]))")  # 1.5-3 is 1.5E-3


def is_deck(path: Path) -> bool:
    return any(re.match(r"GRID[\s*,]|BEGIN +BULK", line.upper()) for line in text_lines(path))


def read(path: Path) -> Contents:
    labels, vertices, cells = [], [], []
    for name, *fields in _cards(text_lines(path)):
        fields += [""] * 5
        if name in ("GRID", "GRDSET") and int(fields[1] or 0):
            raise Unsupported(
                f"a {name} card uses coordinate system {fields[1]}; export in the basic system"
            )
        if name == "GRID":
            labels.append(int(fields[0]))
            vertices.append([float(_EXPONENT.sub("E", x, 1) or 0) for x in fields[2:5]])
        elif name in _ELEMENTS:
            shape, corners, most = _ELEMENTS[name]
            nodes = [int(node) for node in fields[2 : 2 + corners]]
            nodes += [int(node) for node in fields[2 + corners : 2 + most] if int(node or 0)]
            cells.append((shape, nodes))
    return Contents(np.array(vertices), by_position(np.array(labels), in_blocks(cells)))


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """The name and the fields of each card, with its continuation lines."""
    lines = [line.partition("$")[0].upper().rstrip().expandtabs(8) for line in lines]
    bulk = next((i + 1 for i, line in enumerate(lines) if re.match(r"\s*BEGIN +BULK", line)), 0)
    card = [""]
    for line in filter(None, lines[bulk:]):
        if line.lstrip().startswith("INCLUDE"):
            raise Unsupported("INCLUDE is not followed; export the mesh as one file")
        head, fields = _fields(line)
        if head == "ENDDATA":
            break
        if head[:1] in ("", "+", "*"):
            card += fields
        else:
            yield card
            card = [head.rstrip("* "), *fields]
    yield card


def _fields(line: str) -> tuple[str, list[str]]:
    """A line's first field, and its data: eight fields, or four large ones."""
    if "," in line:
        head, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in head else 8
        if len(fields) > count and fields[count][:1] in ("", "+", "*"):
            del fields[count]  # the mark of a continuation
        return head, fields + [""] * (count - len(fields))
    head = line[:8].strip()
    width = 16 if "*" in head else 8
    return head, [line[start : start + width].replace(" ", "") for start in range(8, 72, width)]
