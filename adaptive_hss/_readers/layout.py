"""Work out how a text table is written: its delimiter, decimal mark and header.

Where two readings are possible the user is asked, by an error that names the option to set.
"""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

from .numbers import parse_number
from .source import Source

Line = tuple[int, str]  # its number in the file, and its text

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{1,4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{1,4}|\d{4}-\d\d"
    rf"|\d\d?[- ]{_MONTH}(?:[- ]\d{{2,4}})?|{_MONTH}[- ]\d\d?(?:,?[- ]\d{{4}})?"
)
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:z| ?utc|[+-]\d\d:?\d\d)?"
DATE = re.compile(rf"(?:{_DAY})(?:[t ]{_TIME})?|{_TIME}", re.I)
_STARTS_AS_NUMBER = re.compile(r"(?!\d+[-/]\d+[-/]\d+)[(\[$]?[+-]?[.,]?\d")  # but not as a date
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|na|n/a|null|none|missing|#.*|[-?*.]+", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ONE_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?([+-]\d+[ij])?")
_SAMPLE_CHARACTERS = 200_000


@dataclass(frozen=True)
class Layout:
    delimiter: str  # " " stands for any run of white space
    decimal: str
    last_heading: int  # the line of the last title or header, or 0
    names: list[str] | None
    width: int
    first_line: int  # of the data, as numbered in the file
    starts_with_integers: bool  # written without a decimal mark
    first_rows: list[list[str]]

    def column(self, k: int) -> list[str]:
        """Its fields in the first rows."""
        return [row[k] if k < len(row) else "" for row in self.first_rows]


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
    delimiter = source.delimiter or _delimiter_beside_words(sample) or _delimiter(source, texts)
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
    last_heading, header = next(islice(lines(), count - 1, None)) if count else (0, "")
    names, width = split(header, delimiter), max(1, len(body[0]))
    if delimiter != " " and width < len(names):  # the last fields are named, but may be empty
        has_remarks = any(len(row) == len(names) and is_words(row[-1]) for row in body)
        if has_remarks or len(names) <= first_row.count(delimiter) + 1:
            width = len(names)
    if source.skip_rows is None and count > 1 and any(is_words(x) for row in body for x in row):
        _doubt_heading(source, sample[count - 2 : count], delimiter, width)
    decimal = source.decimal or _decimal(source, delimiter, body)
    integers = all(row[0].isdigit() for row in body if row)
    named = names if len(names) == width else None
    return Layout(delimiter, decimal, last_heading, named, width, number, integers, body)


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
    is_like_a_number = _STARTS_AS_NUMBER.match(field) and not DATE.fullmatch(field)
    return bool(is_like_a_number or _MISSING.fullmatch(field))


def is_words(field: str) -> bool:
    """A label, a remark or a date."""
    return bool(field) and not _is_value(field)


def is_number(field: str) -> bool:
    return parse_number(field.replace(",", ".")) is not None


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


def _doubt_heading(source: Source, last_two: list[Line], delimiter: str, width: int) -> None:
    """Where rows have labels, one whose values are missing or mistyped looks like a header."""
    (_, above), (number, text) = last_two
    if len(split(above, delimiter)) == width > 1:
        cure = "`skip_rows` says how many lines precede the data"
        if re.search(r"\d[.,]\d", text.replace(delimiter, " ")):
            raise source.error(f"{text[:40]!r} may be a header or a mistyped row; {cure}", number)
        doubt = f"took {text[:40]!r} for a header; {cure}"
        warnings.warn(f"{source.path}, line {number}: {doubt}", stacklevel=1)


def _is_names(fields: list[str]) -> bool:
    is_rule = all(re.fullmatch(r"[-=]{3,}", field) for field in fields)
    is_from_pandas = fields == ["", *map(str, range(len(fields) - 1))]
    return bool(fields) and (is_rule or is_from_pandas or not any(map(_is_value, fields)))


def _delimiter_beside_words(lines: list[Line]) -> str | None:
    """For a table whose names, labels or remarks may hold spaces and other delimiters."""
    for delimiter in "\t;|,":
        if not any(delimiter in text for _, text in lines):
            continue
        rows = [split(text, delimiter) for _, text in lines[:200]]
        first = next((k for k, row in enumerate(rows) if any(map(is_number, row))), len(rows))
        header, body = rows[first - 1] if first else [], rows[first:]
        if not body or 4 * sum(any(map(is_number, row)) for row in body) < 3 * len(body):
            continue
        columns = [[row[k] for row in body if k < len(row)] for k in range(max(map(len, body)))]
        worded = [any(is_words(x) or re.search(r"[^\W\d]{3}", x) for x in c) for c in columns]
        others = (
            column for column, has_words in zip(columns, worded, strict=True) if not has_words
        )
        if len(columns) < 2 or any(re.search(r"[\s;|]", "".join(column)) for column in others):
            continue
        is_named = len(header) == len(columns) and all(header[1:])
        if (any(worded) and (is_named or delimiter != ",")) or (is_named and delimiter == "\t"):
            return delimiter
    return None


def _delimiter(source: Source, texts: list[str]) -> str:
    texts = [re.sub(r'"[^"]*"', "0.0", text).strip(" \t;") for text in texts]
    for delimiter in ";|":
        if 2 * sum(delimiter in text for text in texts) > len(texts):
            return delimiter
    texts = [DATE.sub("0.0", text) if ":" in text else text for text in texts]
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
    columns = zip_longest(*rows, fillvalue="")
    numeric = (c for c in columns if sum(map(is_words, c)) <= sum(map(is_number, c)))
    numbers = [x for c in numeric for x in c if _STARTS_AS_NUMBER.match(x) and " " not in x]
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
