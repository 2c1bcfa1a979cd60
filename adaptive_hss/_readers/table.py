"""Text and CSV tables of numbers."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import dropwhile, islice

import numpy as np

from .columns import interpreted, wanted_columns
from .layout import Layout, Line, detect_layout, is_words, split
from .numbers import parse_number
from .rows import is_labelled_row, without_totals
from .source import Source
from .text import all_lines, content_lines

_HAS_NUMBER = re.compile(r"(?<!\w)\d")
_SIGNED_IMAGINARY = re.compile(r"[+-][\d.,]+([eEdD][+-]?\d+)?[ij]")


def read_table(source: Source, head: str) -> np.ndarray:
    """The 2-D array in a file that begins with `head`."""
    if declared := re.match(r'"?sep=(.)"?\n', head):  # Excel's hint
        source = replace(source, delimiter=source.delimiter or declared[1])
    # If every line of numbers begins as `#1`, these are labels and not comments.
    has_rows = any(_HAS_NUMBER.search(text) for _, text in content_lines(source.path))
    is_row = None if has_rows else lambda line: bool(re.match(r"#\d+[\s,;|]", line[1]))
    layout = detect_layout(source, partial(content_lines, source.path, is_row))
    layout = replace(layout, names=layout.names or _names_in_comment(source, layout))
    columns = wanted_columns(source, layout)

    def body() -> Iterator[Line]:
        lines = content_lines(
            source.path, is_row or partial(is_labelled_row, source, layout, columns)
        )
        return dropwhile(lambda line: line[0] <= layout.last_heading, lines)

    for dtype in float, complex:
        with contextlib.suppress(ValueError):
            table = _parse_plain(body(), layout, columns, dtype)
            break
    else:
        table = _parse_words(source, body(), layout, columns)
    return interpreted(source, layout, columns, table)


def _names_in_comment(source: Source, layout: Layout) -> list[str] | None:
    """NumPy and gnuplot put the header in a comment, just above the data."""
    if layout.first_line > 1:
        above = next(islice(all_lines(source.path), layout.first_line - 2, None)).strip()
        names = split(above.lstrip("#%! "), layout.delimiter)
        is_header = len(names) == layout.width and all(name[:1].isalpha() for name in names)
        if above.startswith(("#", "%", "!")) and is_header:
            return names
    return None


def _parse_plain(
    body: Iterator[Line], layout: Layout, columns: list[int], dtype: type
) -> np.ndarray:
    """NumPy's compiled parser, for a table of finite numbers. Any other raises ValueError."""
    delimiter = None if layout.delimiter == " " else layout.delimiter
    texts = (_respelled(text, layout, dtype is complex) for _, text in body)
    table: np.ndarray = np.loadtxt(
        texts, dtype, delimiter=delimiter, comments=None, quotechar='"', ndmin=2
    )
    if table.shape[1] != layout.width or not np.isfinite(table).all():
        raise ValueError
    if dtype is complex and len(columns) < layout.width and not table[:, columns].imag.any():
        raise ValueError  # it may be only the other columns that are complex
    return table if columns == list(range(layout.width)) else table[:, columns]


def _respelled(text: str, layout: Layout, is_complex: bool) -> str:
    """A line in NumPy's spelling. ValueError where NumPy would be more lenient than we are."""
    if layout.decimal == ",":
        if "." in text or layout.delimiter == ",":
            raise ValueError
        text = text.replace(",", ".")
    text = text.replace("D", "e").replace("d", "e").rstrip(layout.delimiter + " ")
    if is_complex:
        text = text.replace("im", "j").replace("i", "j")
        if "(" in text and text.count("(") != text.count("j)"):  # an accountant's (1.5)
            raise ValueError
        if layout.delimiter == " " and text.count("j") != layout.width:  # 1 +2j
            raise ValueError
    return text


def _parse_words(
    source: Source, body: Iterator[Line], layout: Layout, columns: list[int]
) -> np.ndarray:
    """Word by word, which passes over text and finds the line at fault."""
    unread = sorted(set(range(layout.width)) - set(columns))
    rows, labels = [], []
    for line in body:
        fields = _fields(source, line, layout, columns)
        rows.append(_parse_line(source, line[0], fields, layout, columns))
        if unread:
            labels.append((line[0], [fields[k] for k in unread if is_words(fields[k])]))
    return without_totals(source, np.array(rows), labels) if unread else np.array(rows)


def _fields(source: Source, line: Line, layout: Layout, columns: list[int]) -> list[str]:
    number, text = line
    fields = split(text, layout.delimiter)
    if layout.delimiter == " ":
        fields = split(text.rstrip(" \t;"), " ")
        for left, right in zip(fields, fields[1:], strict=False):
            if _SIGNED_IMAGINARY.fullmatch(right) and not left.endswith(("i", "j")):
                cause = f"'{left} {right}' may be one complex number or two; write {left}{right}"
                raise source.error(f"{cause}, or separate the columns by commas", number)
    lacks_a_remark = layout.delimiter != " " and max(columns) < len(fields) == layout.width - 1
    lacks_a_remark = lacks_a_remark and any(map(is_words, layout.column(len(fields))))
    if lacks_a_remark or layout.width <= text.count(layout.delimiter.strip() or "\t") + 1:
        fields += [""] * (layout.width - len(fields))
    if len(fields) != layout.width:
        cause = f"has {len(fields)} values where the first row of data has {layout.width}"
        raise source.error(f"{cause}: {text.strip()[:60]!r}", number)
    return fields


def _parse_line(
    source: Source, number: int, fields: list[str], layout: Layout, columns: list[int]
) -> list[complex]:
    values = []
    for column in columns:
        field = fields[column]
        value = parse_number(field, layout.decimal)
        if not field:
            raise source.error(f"field {column + 1} is empty", number)
        if value is None:
            raise source.error(
                f"{field[:40]!r} is not a number; `skip_rows` skips a header, "
                "and `columns` picks the columns to read",
                number,
            )
        if not np.isfinite(value):
            raise source.error(f"{field!r} is not finite", number)
        values.append(value)
    return values
