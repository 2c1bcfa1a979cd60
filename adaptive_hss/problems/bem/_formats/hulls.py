"""Hulls for WAMIT and Nemoh: quadrilaterals, of which a symmetric body gives only a part."""

from itertools import takewhile
from pathlib import Path

import numpy as np

from ...._readers.numbers import parse_number
from .contents import Contents, Unsupported, by_position, in_blocks, joined, text_lines


def read_wamit(path: Path) -> Contents:
    _title, *lines = text_lines(path)
    _units, symmetries, sizes, *rows = _rows(lines)
    coordinates, count = [x for row in rows for x in row], int(sizes[0])
    if len(coordinates) != 12 * count:
        if any(sizes[1:2]):
            raise Unsupported("higher-order patches are not read; export low-order panels")
        raise ValueError(f"{count} panels need {12 * count} numbers, not {len(coordinates)}")
    # A negative flag stands for a wall, which is no part of the body.
    mirrors = [axis for axis in (0, 1) if symmetries[axis] > 0]
    return _whole_hull(np.reshape(coordinates, (count, 4, 3)), mirrors)


def read_nemoh(path: Path) -> Contents:
    header, *rows = _rows(text_lines(path))
    if len(header) != 2 or header[1] not in (0, 1):
        raise ValueError("its first line is not `2 0` or `2 1`")
    ends = [i for i, row in enumerate(rows) if row[0] == 0]
    if len(ends) < 2:
        raise ValueError("its nodes and its panels must each end in a line of zeros")
    nodes, panels = np.array(rows[: ends[0]]), np.array(rows[ends[0] + 1 : ends[1]], np.int64)
    ((_, quads),) = by_position(nodes[:, 0], nodes[:, 1:4], [("quad", panels[:, :4])])
    return _whole_hull(nodes[quads, 1:4], [1] if header[1] else [])


def _rows(lines: list[str]) -> list[list[float]]:
    """The numbers with which each line begins. Remarks may follow them, as Fortran allows."""
    parsed = (map(parse_number, line.replace(",", " ").split()) for line in lines)
    rows = ([*takewhile(lambda x: isinstance(x, float), values)] for values in parsed)
    return [[x.real for x in row if x is not None] for row in rows if row]


def _whole_hull(corners: np.ndarray, mirrors: list[int]) -> Contents:
    for axis in mirrors:
        image = corners[:, ::-1].copy()  # reversed, to face the same side
        image[..., axis] *= -1
        corners = np.vstack([corners, image])
    vertices, quads = joined(corners)
    panels = (
        ("polygon", [*dict.fromkeys(quad)]) for quad in quads.tolist()
    )  # triangles repeat one
    notes = tuple(f"mirrored in {'xy'[axis]} = 0" for axis in mirrors)
    return Contents(vertices, in_blocks(panels), notes)
