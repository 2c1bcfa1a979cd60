"""Rows that only their labels tell apart: data from a comment, and data from a total."""

import re
import warnings

import numpy as np

from .layout import Layout, Line, is_words, split
from .numbers import parse_number
from .source import Source

_TOTAL = r"(?:grand |sub-? ?)?total[es]?|sum|summe|somme|suma|gesamt|mean|average|avg|mittelwert"
_STATISTIC = r"min(?:imum)?|max(?:imum)?|median|count|std|st(?:d|andard)?\.? ?dev(?:iation)?"


def is_labelled_row(source: Source, layout: Layout, columns: list[int], line: Line) -> bool:
    """Whether a line with a comment's mark is a row of data, such as `#2,1.5` or `pump #2,1.5`."""
    number, text = line
    fields = split(text, layout.delimiter)
    if number <= layout.last_heading or not max(columns) < len(fields) <= layout.width:
        return False
    marked = next((k for k, field in enumerate(fields) if re.search("^[%!]|#", field)), 0)
    values = [parse_number(fields[k], layout.decimal) for k in columns if k != marked]
    if marked > max(columns) or not values or None in values or re.match(r"\s*[#%!]+\s", text):
        return False
    has_labels = marked not in columns and any(map(is_words, layout.column(marked)))
    if has_labels and not re.match(r"\s*[#%!]\D", text):
        return True
    if marked == 0 and (marked not in columns or re.fullmatch(r"#\d+", fields[0])):
        cure = "if it is a row, put its label in quotes, and otherwise a space after the mark"
        _warn(source, number, f"took {text[:40]!r} for a comment; {cure}")
    return False


def without_totals(
    source: Source, table: np.ndarray, labels: list[tuple[int, list[str]]]
) -> np.ndarray:
    """`labels` has the line of each row, and its fields that were not read."""

    def is_named(row: int, pattern: str) -> bool:
        return any(re.fullmatch(rf"(?:{pattern})[ :.]*", word, re.I) for word in labels[row][1])

    end = len(table)
    while end and is_named(end - 1, f"{_TOTAL}|{_STATISTIC}"):
        end -= 1
    if end and any(is_named(row, _TOTAL) for row in range(end, len(table))):
        for number, words in labels[end:]:
            cause = f"left out the row {' '.join(words).strip()!r} as a summary"
            _warn(source, number, f"{cause}; if it is data, give it another label")
        table = table[:end]
    doubtful = [row for row in range(len(table)) if is_named(row, r"(?:.*[ -]|sub)?total\b.*")]
    sums = table[:-1].sum(axis=0)
    if len(table) > 3 and sums.any() and np.allclose(table[-1], sums, rtol=1e-4, atol=0):
        doubtful.append(len(table) - 1)
    if doubtful:
        cause = "took this row for data, but it looks like a total; if it is one, delete it"
        _warn(source, labels[doubtful[0]][0], cause)
    return table


def _warn(source: Source, line: int, text: str) -> None:
    warnings.warn(f"{source.path}, line {line}: {text}", stacklevel=1)
