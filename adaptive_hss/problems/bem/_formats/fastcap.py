"""FastCap's panel files (.qui), and the lists (.lst) that place them. A conductor is a group."""

import math
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .contents import Contents, Unsupported, grouped, in_blocks, text_lines

_CORNERS = {"Q": 4, "T": 3}
_COMMENTS = ("*", "%", "#")
_WORD = re.compile(r'"([^"]+)"|(\S+)')
_ONE_MEDIUM = "only conductors in one uniform medium can be solved"


class Line(NamedTuple):
    keyword: str  # in capitals
    fields: list[str]
    place: str

    def error(self, cause: str) -> Unsupported:
        return Unsupported(f"{self.place}: {cause}")

    def numbers(self, words: list[str]) -> list[float]:
        try:
            values = [*map(float, words)]
        except ValueError as error:
            raise self.error(f"{self.keyword} needs real numbers ({error})") from None
        if not all(map(math.isfinite, values)):
            raise self.error(f"{self.keyword} needs finite numbers")
        return values


class Conductors:
    """The panels that are read so far. A renamed conductor answers to its old name too."""

    def __init__(self) -> None:
        self._corners: list[np.ndarray] = []
        self._owners: list[int] = []  # for each panel, the number of its conductor
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []

    def add(self, lines: list[Line], suffix: str, shift: list[float]) -> None:
        for line in lines:
            keyword, fields = line.keyword, line.fields
            if keyword in _CORNERS:
                count = 3 * _CORNERS[keyword]
                if len(fields) - 1 not in (count, count + 3):  # FasterCap may add a point
                    raise line.error(f"{keyword} needs a conductor's name and {count} coordinates")
                self._corners.append(np.reshape(line.numbers(fields[1 : 1 + count]), (-1, 3)))
                self._corners[-1] += shift
                self._owners.append(self._number(fields[0] + suffix))
            elif keyword == "N" and len(fields) == 2:
                number, new = self._number(fields[0] + suffix), fields[1] + suffix
                if self._numbers.setdefault(new, number) != number:
                    raise line.error(
                        f"N renames {fields[0]} to {fields[1]}, which is another's name"
                    )
                self._names[number] = new
            else:
                raise line.error("expected a panel (Q, T), or N with an old name and a new one")

    def contents(self, permittivity: float) -> Contents:
        if not self._corners:
            raise Unsupported("it holds no panels")
        vertices, labels = np.unique(np.vstack(self._corners) + 0.0, axis=0, return_inverse=True)
        rings = np.split(labels.ravel(), np.cumsum([*map(len, self._corners)])[:-1])
        # A triangle may be given as a quadrilateral that repeats a corner.
        blocks = in_blocks(("polygon", [*dict.fromkeys(ring.tolist())]) for ring in rings)
        groups = grouped([self._names[owner]] for owner in self._owners)
        return Contents(vertices, blocks, groups=groups, permittivity=permittivity)

    def _number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self._names)
            self._names.append(name)
        return self._numbers[name]


def read_panels(path: Path) -> Contents:
    conductors = Conductors()
    conductors.add(_lines(path, ""), "", [0, 0, 0])
    return conductors.contents(1.0)


def read_list(path: Path) -> Contents:
    """A conductor is called name%group, as in FastCap. A `+` keeps the next file in the group."""
    conductors, permittivity = Conductors(), None
    for line, group in _placements(path):
        own, *shift = line.numbers(line.fields[1:5])
        if own <= 0:
            raise line.error(f"the permittivity must be positive, not {own:g}")
        if permittivity not in (None, own):
            raise line.error(
                f"{line.fields[0]} lies in a permittivity of {own:g} and an earlier file in "
                f"{permittivity:g}, which implies a dielectric interface; {_ONE_MEDIUM}"
            )
        permittivity, file = own, _located(line, path)
        conductors.add(_lines(file, f" of {line.fields[0]}"), f"%{group}", shift)
    return conductors.contents(permittivity or 1.0)


def listed_files(path: Path) -> list[Path]:
    return [*dict.fromkeys(_located(line, path) for line, _ in _placements(path))]


def _placements(path: Path) -> Iterator[tuple[Line, str]]:
    """The C lines of a list, each with the name of its group."""
    count, name = 1, None
    for line in _lines(path, ""):
        if line.keyword == "G" and len(line.fields) == 1:
            name = line.fields[0]
        elif line.keyword == "C" and len(line.fields) >= 5 and line.fields[5:] in ([], ["+"]):
            yield line, name or f"GROUP{count}"
            if not line.fields[5:]:
                count, name = count + 1, None
        else:
            raise line.error("expected `C file permittivity x y z`, perhaps with a +, or `G name`")


def _lines(path: Path, of_file: str) -> list[Line]:
    """Without the title and the comments."""
    texts = text_lines(path)
    lines: list[Line] = []
    if texts[0].startswith("25 "):
        raise Unsupported(f"{path.name} is a PATRAN neutral file, which is not read; export a .qui")
    for number, text in enumerate(texts, start=1):
        if text.lstrip().startswith(_COMMENTS) or (not lines and text.lstrip().startswith("0")):
            continue
        if words := [quoted or plain for quoted, plain in _WORD.findall(text)]:
            # A name may begin as a comment does.
            rest = takewhile(lambda word: not word.startswith(_COMMENTS), words[2:])
            lines.append(Line(words[0].upper(), [*words[1:2], *rest], f"line {number}{of_file}"))
    for line in lines:
        if line.keyword in ("D", "B") and line.fields:
            raise line.error(f"{line.fields[0]} is a dielectric interface; {_ONE_MEDIUM}")
    return lines


def _located(line: Line, listing: Path) -> Path:
    """A list from Windows may differ from the file's name in its case, and have backslashes."""
    file = listing.parent / line.fields[0].replace("\\", "/")
    if file.is_file():
        return file
    alike = [other for other in file.parent.glob("*") if other.name.lower() == file.name.lower()]
    if len(alike) != 1:
        raise line.error(f"the file {line.fields[0]} is not in {listing.parent}")
    return alike[0]
