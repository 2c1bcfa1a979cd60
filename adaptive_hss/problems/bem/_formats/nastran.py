"""Nastran bulk data: the shells and solids of the main model and of its superelements."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from .contents import Block, Contents, by_position, grouped, in_blocks, named, text_lines
from .nastran_cards import Card, included_files, read_cards
from .nastran_nodes import SYSTEMS, Nodes, System

# A card's shape, its corners, and all its nodes. The fields after those hold angles and offsets.
_ELEMENTS = {
    "CTRIA3": ("triangle", 3, 3), "CTRIAR": ("triangle", 3, 3), "CTRIA6": ("triangle", 3, 6),
    "CQUAD4": ("quad", 4, 4), "CQUADR": ("quad", 4, 4), "CSHEAR": ("quad", 4, 4),
    "CQUAD8": ("quad", 4, 8), "CQUAD9": ("quad", 4, 9), "CQUAD": ("quad", 4, 9),
    "CTETRA": ("tetra", 4, 10), "CPYRAM": ("pyramid", 5, 13), "CPYRA": ("pyramid", 5, 13),
    "CPENTA": ("wedge", 6, 15), "CHEXA": ("hexahedron", 8, 20),
}  # fmt: skip
# Axisymmetric, plane and older elements, which cover an area or a volume too.
_OTHER_ELEMENTS = re.compile(r"C(TRI|TRM|TRAX|QUAD|QD|I?HEX|PENT|TET|WEDGE|PYR|PLST|AABSF)\w*")
# These copy, mirror or move parts of the model.
_PLACEMENTS = {"SEMPLN", "CSUPER", "INSTNCE", "RELOC", "MDLOC", "MDMPLN", "MDMOVE"}
_NAMES = {"GRID", "POINT", "GRDSET", "SELOC", "SEBULK", *SYSTEMS, *_PLACEMENTS, *_ELEMENTS}
_FLATTEN = "export the assembled model as one part"
# Nastran numbers its properties. HyperMesh, ANSA, Femap and Patran name them in comments.
_PROPERTY = r"P(?:SHELL|COMPG?|SHEAR|L?SOLID)"
_PROPERTY_NAMES = (
    r'^\$HMNAME PROP +(?P<number>\d+) *"(?P<name>[^"\n]*)"',
    rf"^\$ANSA_NAME_COMMENT;(?P<number>\d+);{_PROPERTY};(?P<name>[^;\n]*);",
    r"^\$ *Femap[^:\n]* Property (?P<number>\d+) :(?P<name>.*)",
    r"^\$ Elements and Element Properties for region :(?P<name>.*)\n(?:\$(?! Elements).*\n)*"
    rf"{_PROPERTY}\*?(?:(?:[ \t]*,)?[ \t]*)(?P<number>\d{{1,8}})[\s,]",
)


def is_deck(path: Path) -> bool:
    starts = re.compile(r"GRID[\s*,]|BEGIN +(BULK|SUPER)|INCLUDE\b", re.IGNORECASE)
    return any(map(starts.match, text_lines(path)))


def read(path: Path) -> Contents:
    notes: list[str] = []
    cards = read_cards(path, lambda name: name in _NAMES or _OTHER_ELEMENTS.fullmatch(name), notes)
    parts = _parts(cards, notes)
    nodes = {number: Nodes(part) for number, part in parts.items()}
    vertices = {number: own.positions(own.grids) for number, own in nodes.items()}
    for number, card in _relocations(parts).items():
        vertices[number] = _relocated(vertices[number], nodes[number], nodes[0], card)

    blocks: list[Block] = []
    start, properties = 0, []
    for number, part in parts.items():  # each has labels of its own
        labels = np.array([grid.integer(0) for grid in nodes[number].grids])
        elements = [card for card in part if card.name in _ELEMENTS]
        cells = in_blocks(map(_cell, elements))
        prefix = f"superelement {number}: " if number else ""
        properties += [[prefix + pid] if (pid := e.word(1).lstrip("+0")) else [] for e in elements]
        blocks += [
            (shape, start + at) for shape, at in by_position(labels, vertices[number], cells)
        ]
        start += len(labels)
    unread = Counter(c.name for part in parts.values() for c in part if c.name not in _NAMES)
    notes += [f"{name} elements left out: {count}" for name, count in unread.items()]
    groups = named(grouped(properties), _property_names(path) if len(parts) == 1 else {})
    return Contents(np.vstack([*vertices.values()]), blocks, tuple(notes), groups)


def _property_names(path: Path) -> dict[str, str]:
    text = "\n".join(line for file in [path, *included_files(path)] for line in text_lines(file))
    return {
        found["number"].lstrip("0"): found["name"].strip()
        for pattern in _PROPERTY_NAMES
        for found in re.finditer(pattern, text, re.MULTILINE)
    }


def _parts(cards: list[Card], notes: list[str]) -> dict[int, list[Card]]:
    """The cards of the main model, under 0, and of each superelement."""
    parts: dict[int, list[Card]] = {0: []}
    begin, number = None, 0
    first_begin = next((k for k, card in enumerate(cards) if card.name == "BEGIN"), 0)
    for k, card in enumerate(cards):
        if card.name == "ENDDATA":
            if count := sum(later.name in _ELEMENTS for later in cards[k:]):
                notes.append(f"elements after ENDDATA left out, as Nastran does: {count}")
            break
        if card.name in ("BEGIN", "END"):
            begin = card if card.name == "BEGIN" else None
            words = [word for word in card.fields if word not in ("", "BULK")] if begin else []
            is_super = len(words) > 1 and words[0].startswith("SUPE") and words[1].isdecimal()
            number = int(words[1]) if is_super else -1 if words else 0
        elif begin and number < 0:  # a module, an auxiliary model, or the section of a beam
            if card.name in _ELEMENTS:
                raise begin.error(f"{' '.join(begin.fields)} is not read; {_FLATTEN}")
        elif k >= first_begin or card.word(card.name == "GRDSET").isdecimal():  # not case control
            parts.setdefault(number, []).append(card)
    return parts


def _cell(card: Card) -> tuple[str, list[int]]:
    shape, corners, most = _ELEMENTS[card.name]
    nodes = [card.integer(k) for k in range(2, 2 + corners)]
    return shape, nodes + [n for k in range(2 + corners, 2 + most) if (n := card.integer(k, 0))]


def _relocations(parts: dict[int, list[Card]]) -> dict[int, Card]:
    """The SELOC of each superelement that has one. Any other way to place a part is refused."""
    found: dict[int, Card] = {}
    for card in (card for part in parts.values() for card in part):
        if card.name in _PLACEMENTS:
            raise card.error(f"is not read; {_FLATTEN}")
        if card.name == "SEBULK" and card.word(1) not in ("", "PRIMARY", "COLLCTR"):
            raise card.error(f"of type {card.word(1)} is not read; {_FLATTEN}")
        if card.name == "SELOC":
            if not (number := card.integer(0)) or number not in parts:
                raise card.error(f"moves superelement {number}, which has no BEGIN SUPER")
            if found.setdefault(number, card).fields != card.fields:
                raise card.error(f"moves superelement {number} a second time")
    return found


def _relocated(vertices: np.ndarray, own: Nodes, main: Nodes, card: Card) -> np.ndarray:
    """Turned and shifted, so that three of the part's nodes fall on three of the main model's."""
    sources, targets = own.named_in(card, 1), main.named_in(card, 4)
    old, new = System.through(sources, card), System.through(targets, card)
    moved = new.to_basic((np.vstack([sources, vertices]) - old.origin) @ old.axes.T)
    if np.abs(moved[:3] - targets).max() > 1e-3 * np.ptp(targets, axis=0).max():
        raise card.error("names two triangles that differ in shape")
    return moved[3:]
