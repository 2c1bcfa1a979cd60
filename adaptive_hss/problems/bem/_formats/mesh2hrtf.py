"""Mesh2HRTF's Nodes.txt and Elements.txt. Each begins with the number of its other lines."""

from pathlib import Path

import numpy as np

from ...._readers.compressed import SUFFIXES
from .contents import Contents, Unsupported, by_position, grouped, in_blocks, text_lines

NAMES = ("nodes.txt", "elements.txt")
_EVALUATION_GRID = 2  # the property of an element that is no part of the body


def files(path: Path) -> tuple[Path, Path]:
    """The nodes and the elements, from either file or from their folder."""
    folder, found = path if path.is_dir() else path.parent, []
    for name in NAMES:
        spellings = [name + suffix for suffix in ("", *SUFFIXES)]
        matches = [file for file in folder.iterdir() if file.name.lower() in spellings]
        if path in matches:
            matches = [path]
        if len(matches) != 1:
            raise Unsupported(
                "a mesh of Mesh2HRTF is a folder with one Nodes.txt and one Elements.txt, but "
                f"{folder} has {len(matches) or 'no'} files called {name.capitalize()}"
            )
        found += matches
    return found[0], found[1]


def read(path: Path) -> Contents:
    """An element has its number, three or four nodes, a property, a zero, and its group."""
    node_file, element_file = files(path)
    nodes = np.array(_rows(node_file, (4,)), float).reshape(-1, 4)
    elements = [[*map(int, row)] for row in _rows(element_file, (7, 8))]
    if unknown := {row[-3] for row in elements} - {0, _EVALUATION_GRID}:
        raise Unsupported(f"an element has the property {min(unknown)}, which is neither 0 nor 2")
    body = [row for row in elements if row[-3] != _EVALUATION_GRID]
    if elements and not body:
        raise Unsupported("it is an evaluation grid, not a body; look in the folder ObjectMeshes")
    left_out = len(elements) - len(body)
    notes = (f"elements of an evaluation grid left out: {left_out}",) if left_out else ()
    blocks = in_blocks(("polygon", row[1:-3]) for row in body)
    groups = grouped([str(row[-1])] for row in body)
    vertices = nodes[:, 1:]
    blocks = by_position(nodes[:, 0], vertices, blocks)
    return Contents(vertices, blocks, notes, groups if len(groups) > 1 else {})


def _rows(path: Path, lengths: tuple[int, ...]) -> list[list[str]]:
    lines = enumerate((line.partition("#")[0].split() for line in text_lines(path)), start=1)
    (_, header), *rows = [(number, words) for number, words in lines if words] or [(1, [])]
    if len(header) != 1 or not header[0].isdecimal():
        raise ValueError(f"{path.name} does not begin with the number of its lines")
    if int(header[0]) != len(rows):
        raise ValueError(f"{path.name} announces {header[0]} lines, and holds {len(rows)}")
    for number, words in rows:
        if len(words) not in lengths:
            expected = " or ".join(map(str, lengths))
            raise ValueError(
                f"line {number} of {path.name} has {len(words)} numbers, not {expected}"
            )
    return [words for _, words in rows]
