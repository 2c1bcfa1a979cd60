"""Work out how a text table is written: its delimiter, decimal mark and header.

Where two readings are possible the user is asked, by an error that names the option to set.
"""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from .source import Source

Line = tuple[int, str]  # its number in the file, and its text

_STARTS_AS_NUMBER = re.compile(r"(?!\d+[-/]\d+[-/]\d+)[(\[$]?[+-]?[.,]?\d")  # but not as a date
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|missing|#.*|[-?*.]+", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ONE_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?([+-]\d+[ij])?")
_SAMPLE_CHARACTERS = 200_000


@dataclass(frozen=True)
class Layout:
    delimiter: str  # " " stands for any run of white space
    decimal: str
    header_lines: int
    names: list[str] | None
    width: int
    first_line: int  # of the data, as numbered in the file
    starts_with_integers: bool  # written without a decimal mark


def split(text: str, delimiter: str) -> list[str]:
    """The fields of a line, less the empty ones that trailing delimiters leave."""
    if '"' in text:
        text = text.replace("\t", " ").strip() if delimiter == " " else text
        fields = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = text.split(None if delimiter == " " else delimiter)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def detect_layout(source: Source, lines: Callable[[], Iterator[Line]]) -> Layout:
    sample = _sample(lines())
    texts = [text for _, text in sample if _is_mostly_numbers(text)]
    texts = texts or [text for _, text in sample if re.search(r"\d", text)]
    if not texts:
        raise source.error("holds no rows of numbers")
    delimiter = source.delimiter or _delimiter(source, texts)
    rows = [split(text, delimiter) for text in texts]
    width = len(rows[len(rows) // 2])

    if source.skip_rows is None:
        count = _count_headings(source, sample, delimiter, width)
    else:
        count = sum(number <= source.skip_rows for number, _ in islice(lines(), source.skip_rows))
    if not (below := _sample(islice(lines(), count, None))):
        raise source.error("holds no rows of numbers below its header")
    body = [split(text, delimiter) for _, text in below]
    number, first_row = below[0]
    if source.skip_rows is None and _has_numbered_columns(body):
        raise source.error(
            "this may be data or the column numbers that pandas writes; "
            f"set `skip_rows` to {number} to skip it, or to {number - 1} to keep it",
            number,
        )
    names = split(next(islice(lines(), count - 1, None))[1], delimiter) if count else []
    width = max(1, len(body[0]))
    if delimiter != " " and width < len(names) <= first_row.count(delimiter) + 1:
        width = len(names)  # the last fields are named, but empty
    decimal = source.decimal or _decimal(source, delimiter, body)
    integers = all(row[0].isdigit() for row in body if row)
    named = names if len(names) == width else None
    return Layout(delimiter, decimal, count, named, width, number, integers)


def _sample(lines: Iterable[Line]) -> list[Line]:
    """The first lines. Later ones are parsed strictly, so they cannot be misread."""
    sample: list[Line] = []
    characters = 0
    for line in lines:
        characters += len(line[1]) + 20
        if len(sample) >= 20 and characters > _SAMPLE_CHARACTERS:
            break
        sample.append(line)
    return sample


def _is_value(field: str) -> bool:
    """Whether a field was meant as data, be it mistyped or missing."""
    return bool(_STARTS_AS_NUMBER.match(field) or _MISSING.fullmatch(field))


def _is_mostly_numbers(text: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', text[:1000])
    return 2 * sum(map(_is_value, words)) >= len(words) > 0


def _count_headings(source: Source, lines: list[Line], delimiter: str, width: int) -> int:
    """Titles and names, as against a first row of data that has a slip in it."""
    seen_names = False
    for count, (number, text) in enumerate(lines):
        fields = split(text, delimiter)
        if _is_names(fields):
            seen_names |= len(fields) == width
        elif not fields and any(
            _is_names(split(t, delimiter)) for _, t in lines[count : count + 3]
        ):
            continue  # an empty cell between a title and the names
        elif seen_names or len(fields) in (0, width) or _is_value(fields[0]):
            return count
        elif len(fields) == width + 1:  # a title, or data with a stray word
            warnings.warn(f"{source.path}, line {number}: took {text!r} for a title", stacklevel=1)
    return len(lines)


def _is_names(fields: list[str]) -> bool:
    is_rule = all(re.fullmatch(r"[-=]{3,}", field) for field in fields)
    is_from_pandas = fields == ["", *map(str, range(len(fields) - 1))]
    return bool(fields) and (is_rule or is_from_pandas or not any(map(_is_value, fields)))


def _delimiter(source: Source, texts: list[str]) -> str:
    texts = [re.sub(r'"[^"]*"', "0.0", text).strip(" \t;") for text in texts]
    for delimiter in ";|":
        if 2 * sum(delimiter in text for text in texts) > len(texts):
            return delimiter
    comma_separates = any("," in text for text in texts) and not any(
        re.search(r"[\d.ij)]\s+[-+(.\d]", text) for text in texts[len(texts) // 2 :]
    )
    if not comma_separates or source.decimal == ",":
        return "\t" if any("\t\t" in text for text in texts) else " "
    if source.decimal is None and all(_ONE_DECIMAL_COMMA.fullmatch(text) for text in texts):
        raise source.error(
            f"{texts[0]!r} may be one number with a decimal comma, or two columns; "
            'set `decimal: ","` or `delimiter: ","`'
        )
    if all("," not in text or _ONE_DECIMAL_COMMA.fullmatch(text) for text in texts):
        return "," if source.decimal == "." else " "  # some lines have one field only
    return ","


def _decimal(source: Source, delimiter: str, rows: list[list[str]]) -> str:
    numbers = [field for row in rows for field in row if _STARTS_AS_NUMBER.match(field)]
    mark = "," if any("," in field for field in numbers) else "."
    marked = [field for field in numbers if mark in field]
    if mark == "," and (pointed := [field for field in numbers if "." in field]):
        raise source.error(
            f"mixes commas and points in its numbers ({marked[0]!r}, {pointed[0]!r}); "
            "save it with one decimal mark and without thousands separators"
        )
    if marked and (mark == "," or delimiter == ";") and all(map(_GROUPED.fullmatch, marked)):
        raise source.error(
            f"in {marked[0]!r} the {mark!r} may be a decimal mark or separate thousands; "
            f'set `decimal: "{mark}"`, or save the file without thousands separators'
        )
    return mark


def _has_numbered_columns(rows: list[list[str]]) -> bool:
    """0, 1, 2, ... above rows in which no number is written as an integer."""
    numbered = rows[0] == [str(k) for k in range(len(rows[0]))]
    rest = [field.lstrip("+-") for row in rows[1:] for field in row]
    return numbered and bool(rows[0] and rest) and not any(field.isdigit() for field in rest)
