"""The cards of a Nastran deck: its INCLUDE files, fields, continuations and replications."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .contents import Unsupported, require_room, text_lines

_EXPONENT = re.compile(r"(?<=[\d.])(?: *[ED] *|(?=[+-]))")  # 1.5-3 is 1.5E-3
_INCLUDE = re.compile(r"\s*INCLUDE\b[\s,=]*", re.IGNORECASE)
_BEGIN = re.compile(r"\s*BEGIN\b", re.IGNORECASE)
_REPEAT = re.compile(r"=\(?(\d+)\)?")


class Line(NamedTuple):
    text: str  # in capitals, without its comment
    file: str | None  # None for the deck itself
    number: int

    def error(self, cause: str) -> Unsupported:
        return Unsupported(f"line {self.number}{f' of {self.file}' if self.file else ''}: {cause}")


@dataclass(slots=True)
class Card:
    name: str
    fields: list[str]  # eight for each small line, and four for each large one
    line: Line

    def word(self, k: int) -> str:
        return self.fields[k] if k < len(self.fields) else ""

    def integer(self, k: int, default: int | None = None) -> int:
        if not (word := self.word(k)) and default is not None:
            return default
        try:
            return int(word)
        except ValueError:
            raise self.error(f"needs an integer where it has {word or 'a blank'!r}") from None

    def real(self, k: int) -> float:
        try:
            return float(_EXPONENT.sub("E", self.word(k), 1) or 0)
        except ValueError:
            raise self.error(f"needs a number where it has {self.word(k)!r}") from None

    def error(self, cause: str) -> Unsupported:
        return self.line.error(f"{self.name} {cause}")


def read_cards(path: Path, is_wanted: Callable[[str], object], notes: list[str]) -> list[Card]:
    """The cards of the wanted names, and every BEGIN, END and ENDDATA. Others are not checked."""
    cards: list[Card] = []
    awaiting: dict[str, Card] = {}  # by the mark of its continuation, which may come much later
    for line in _lines(path, (), notes):
        head, fields, mark = _fields(line.text)
        if head[:1] in ("", "+", "*") and cards:
            card = awaiting.pop(head[1:].strip(), cards[-1])
            card.fields += fields
        else:
            name, *rest = head.replace("*", " ").split() or [""]
            if _BEGIN.match(line.text):
                name, *fields = re.findall(r"\w+", line.text)
            elif rest and rest[0].isdecimal() and is_wanted(name):
                raise line.error(f"{name} has its fields neither in columns nor between commas")
            cards.append(card := Card(name, fields, line))
        if mark := mark[1:].strip():
            awaiting[mark] = card
    return [
        *_replicated(cards, lambda name: name in ("BEGIN", "END", "ENDDATA") or is_wanted(name))
    ]


def included_files(path: Path) -> list[Path]:
    return [
        Path(file) for file in dict.fromkeys(line.file for line in _lines(path, (), [])) if file
    ]


def _lines(path: Path, parents: tuple[Path, ...], notes: list[str]) -> Iterator[Line]:
    """With each INCLUDE replaced by the lines of its file."""
    texts, file = text_lines(path), str(path) if parents else None
    numbered, chain = enumerate(texts, start=1), (*parents, path)
    for number, text in numbered:
        line = Line(text.partition("$")[0].upper().rstrip().expandtabs(8), file, number)
        if include := _INCLUDE.match(text):
            name = _file_name(text[include.end() :], (text for _, text in numbered), line)
            if found := _located(name, chain, line):
                yield from _lines(found, chain, notes)
            elif not any(map(_BEGIN.match, texts[:number])) and any(map(_BEGIN.match, texts)):
                notes.append(f"{name}, included before the bulk data, is absent and left out")
            else:
                raise line.error(f"the included file {name} is not in {path.parent}")
        elif line.text and not line.text.startswith(("#", "//")):
            yield line


def _file_name(text: str, following: Iterator[str], line: Line) -> str:
    """A quoted name may run over several lines."""
    if (quote := text[:1]) not in ("'", '"'):
        return text.partition("$")[0].strip()
    pieces = [text[1:].strip()]
    while quote not in pieces[-1]:
        if (text := next(following, "\n")) == "\n":
            raise line.error("the name after INCLUDE lacks its closing quote")
        pieces.append(text.strip())
    return "".join(pieces).partition(quote)[0].strip()


def _located(name: str, chain: tuple[Path, ...], line: Line) -> Path | None:
    """Solvers differ in whether a name counts from the deck, or from the file that has it."""
    places = (including.parent / name.replace("\\", "/") for including in (chain[0], chain[-1]))
    found = {place.resolve(): place for place in places if place.is_file()}
    if len(found) > 1:
        raise line.error(f"INCLUDE may mean {' or '.join(map(str, found))}; give the whole path")
    if any(including.resolve() in found for including in chain):
        raise line.error(f"{name} includes itself")
    return next(iter(found.values()), None)


def _fields(text: str) -> tuple[str, list[str], str]:
    """A line's first field, its data (eight fields, or four large ones), and its last field."""
    if "," in text:
        head, *fields = (field.strip() for field in text.split(","))
        count = 4 if "*" in head else 8
        has_mark = len(fields) > count and fields[count][:1] in ("", "+", "*")
        mark = fields.pop(count) if has_mark else ""
        return head, fields + [""] * (count - len(fields)), mark
    head = text[:8].strip()
    width = 16 if "*" in head else 8
    return head, [text[start : start + width].strip() for start in range(8, 72, width)], text[72:80]


def _replicated(cards: list[Card], is_wanted: Callable[[str], object]) -> Iterator[Card]:
    """The wanted cards, with those that `=`, `==`, `*x` and `=n` stand for written out."""
    last: Card | None = None  # None after a card that is not wanted
    pattern: list[str] = []
    for card in cards:
        is_copy = card.name.startswith("=")
        if not (last if is_copy else is_wanted(card.name)):
            last = None
            continue
        count = 1
        if repeat := _REPEAT.fullmatch(card.name):
            count, pattern = int(repeat[1]), card.fields if any(card.fields) else pattern
            require_room(count, f"line {card.line.number} repeats a card {count:,} times, which")
        elif is_copy and card.name not in ("=", "=="):
            raise card.error("is not read; write the cards out")
        else:
            pattern = ["=="] if card.name == "==" else card.fields
        # In the case control, `=` assigns a value.
        if is_copy or (last and any(field[:1] in ("=", "*") for field in pattern)):
            for _ in range(count):
                assert last is not None
                yield (last := _replica(last, pattern, card))
        else:
            yield (last := card)


def _replica(last: Card, pattern: list[str], card: Card) -> Card:
    if max(len(last.fields), len(pattern)) > 8:
        raise card.line.error("the replication of a card of several lines is not read")
    replica = Card(last.name if card.name.startswith("=") else card.name, [], card.line)
    for k, field in enumerate(pattern):
        if field == "==":
            replica.fields += last.fields[k:]
            break
        if field.startswith("*"):
            step = Card(replica.name, [field[1:].strip("()")], card.line)
            is_real = "." in field or "." in last.word(k)
            total = last.real(k) + step.real(0) if is_real else last.integer(k, 0) + step.integer(0)
            field = f"{total:.17E}" if is_real else str(total)
        replica.fields.append(last.word(k) if field == "=" else field)
    return replica
