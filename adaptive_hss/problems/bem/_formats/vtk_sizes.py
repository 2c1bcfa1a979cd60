"""The sizes that a VTK file claims. VTK allocates by them, and ends the process if it cannot."""

import html
import math
import os
import re
from pathlib import Path

from .contents import require_room

_BYTES_PER_VOXEL = 1600  # until the boundary of the grid is found
PIECE = re.compile(rb"(<Piece\b[^<>]*\sSource\s*=\s*[\"'])([^\"']*)")
_COUNTS = re.compile(
    rb"\n[ \t]*(?:POINTS|CELLS|CELL_TYPES|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS"
    rb"|[XYZ]_COORDINATES)\s+(\d+)(?:[ \t]+(\d+))?",
    re.IGNORECASE,
)
_FIELD = re.compile(rb"\n[^\s\d]\S{0,255} (\d+) (\d+) (?!bit)[a-z]")  # components and tuples
_DIMENSIONS = re.compile(rb"\n[ \t]*DIMENSIONS\s+(\d+)\s+(\d+)\s+(\d+)", re.IGNORECASE)
_EXTENT = re.compile(rb"\n[ \t]*EXTENT" + rb"\s+(-?\d+)" * 6, re.IGNORECASE)
_XML_COUNT = re.compile(rb"NumberOf[A-Z][a-z]+\s*=\s*[\"']\s*(\d+)")


def check_sizes(data: bytes, path: Path) -> None:
    """Raise if the file is too short for what it announces, or if that cannot fit in memory."""
    if not data.lstrip().startswith(b"<"):
        _check_legacy(data.lstrip().split(b"\n", 2)[-1])  # the title may say anything
        return
    _check_xml(data)
    for piece in pieces(data, path):
        _check_xml(piece.read_bytes())


def pieces(data: bytes, path: Path) -> list[Path]:
    """The files that a parallel file names, as far as they exist."""
    named = (path.parent / html.unescape(os.fsdecode(name)) for _, name in PIECE.findall(data))
    return [piece for piece in named if piece.is_file()]


def _check_legacy(data: bytes) -> None:
    counts = [int(count or 0) for found in _COUNTS.findall(data) for count in found]
    counts += [int(components) * int(tuples) for components, tuples in _FIELD.findall(data)]
    _require_length(data, max(counts, default=0))
    grids = [[*map(int, found)] for found in _DIMENSIONS.findall(data)]
    for ends in _EXTENT.findall(data):
        grids.append([int(ends[k + 1]) - int(ends[k]) + 1 for k in (0, 2, 4)])
    for shape in grids:  # a regular grid takes no room in the file
        claim = f"a grid of {' x '.join(map(str, shape))} points"
        require_room(math.prod(shape), claim, _BYTES_PER_VOXEL)


def _check_xml(data: bytes) -> None:
    most = max(map(int, _XML_COUNT.findall(data)), default=0)
    if b"compressor" not in data[:4096]:
        _require_length(data, most)
    require_room(most, f"it announces {most:,} points or cells, which")


def _require_length(data: bytes, count: int) -> None:
    if count > len(data):
        raise ValueError(f"it announces {count:,} items in {len(data):,} bytes")
