"""STL, OBJ and OFF. Names may be in any code page, and faces may be any polygons."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from ...._readers.compressed import read_unzipped
from ...._readers.decoding import decode
from .contents import Contents, Unsupported, grouped, in_blocks, joined

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_VERTEX = re.compile(r"^[^\S\n]*vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.MULTILINE)
_FACET_START = re.compile(r"^[^\S\n]*facet\b", re.MULTILINE | re.IGNORECASE)
_SOLID = re.compile(r"^[^\S\n]*solid\b(.*)", re.MULTILINE | re.IGNORECASE)


def read_stl(path: Path) -> Contents:
    data = read_unzipped(path)
    count, groups = int.from_bytes(data[80:84], "little"), {}
    # A binary file may begin with "solid" too, and some are padded at the end.
    is_text = b"\0" not in data[80:84] or "outer loop" in decode(data[:4096]).lower()
    if count and len(data) >= 84 + count * _FACET.itemsize and not is_text:
        corners = np.frombuffer(data, _FACET, count, 84)["corners"].astype(float)
        rest = data[84 + count * _FACET.itemsize :]
        if len(rest) % _FACET.itemsize == 0 and len(set(rest)) > 1:
            raise ValueError(f"it holds more facets than the {count} that it announces")
    else:
        as_written = decode(data)
        text, groups = as_written.lower(), _solids(as_written)
        if not re.search(r"end ?solid", text[text.rfind("endfacet") + 1 :]):
            raise ValueError("neither text up to endsolid, nor binary of the length that it states")
        words = [word.replace(",", ".") for vertex in _VERTEX.findall(text) for word in vertex]
        if len(words) != 9 * len(_FACET_START.findall(text)):
            raise ValueError("not every facet has three vertices")
        corners = np.array(words, float).reshape(-1, 3, 3)
    vertices, triangles = joined(corners)
    return Contents(vertices, [("triangle", triangles)], groups=groups)


def _solids(text: str) -> dict[str, list[int]]:
    """The facets of each solid. Solids of one name make one group."""
    before, *parts = _SOLID.split(text)
    names = [name.strip() for name in parts[::2]]
    if not any(names):
        return {}
    labels: list[list[str]] = [[]] * len(_FACET_START.findall(before))
    for number, (name, body) in enumerate(zip(names, parts[1::2], strict=True), start=1):
        labels += [[name or f"solid {number}"]] * len(_FACET_START.findall(body))
    return grouped(labels)


def _lines(path: Path) -> list[str]:
    return decode(read_unzipped(path)).replace("\\\n", " ").split("\n")


def _words(line: str) -> list[str]:
    return line.partition("#")[0].split()


def read_obj(path: Path) -> Contents:
    """A face is in the groups of the last `g`, or else in that of its object."""
    vertices, faces, labels = [], [], []
    of_object: list[str] = []
    current = of_object
    for line in _lines(path):
        keyword, *fields = _words(line) or [""]
        if keyword == "o":
            current = of_object = [name] if (name := " ".join(line.split()[1:])) else []
        elif keyword == "g":  # a # within a name, as in part#2, begins no comment
            current = [*takewhile(lambda word: word[0] != "#", line.split()[1:])] or of_object
        elif keyword == "v":
            vertices.append(fields[:3])
        elif keyword == "f":
            indices = (int(field.partition("/")[0]) for field in fields)
            faces.append(("polygon", [i + len(vertices) if i < 0 else i - 1 for i in indices]))
            labels.append(current)
        elif keyword == "surf":
            raise Unsupported("free-form surfaces are not read; export polygons")
    return Contents(np.array(vertices, float), in_blocks(faces), groups=grouped(labels))


def read_off(path: Path) -> Contents:
    first, *rows = [*filter(None, map(_words, _lines(path)))] or [[""]]
    header = re.fullmatch(r"(?:(?:ST)?C?N?OFF)? ?(BINARY|\d+ \d+(?: \d+)?)?", " ".join(first))
    if not header:
        raise ValueError("it does not begin with OFF")
    if header[1] == "BINARY":
        raise Unsupported("binary OFF is not read; save it as text")
    v, f = map(int, (header[1].split() if header[1] else rows.pop(0))[:2])
    faces = [[*map(int, row[1 : 1 + int(row[0])])] for row in rows[v : v + f]]  # colours may follow
    if [*map(len, faces)] != [int(row[0]) for row in rows[v : v + f]] or len(faces) < f:
        raise ValueError("it holds fewer numbers than it announces")
    if any(len(row) > 3 and row[0].isdecimal() for row in rows[v + f :]):  # edges may follow
        raise ValueError("it holds more faces than it announces")
    vertices = np.array([row[:3] for row in rows[:v]], float)
    return Contents(vertices, in_blocks(("polygon", face) for face in faces))
