"""The lines of a text file, read a few at a time, since its numbers take less room than they."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from .compressed import open_unzipped
from .decoding import encoding_of
from .layout import Line
from .numbers import tidy

# A spreadsheet's #N/A and #DIV/0! are missing values, not comments.
_COMMENT = re.compile(r"^\s*[%!].*|(?:^|\s)#(?!N/A|[A-Z/0]+[!?]|#+[,;]).*")
_BLANK = re.compile(r'(?!""$)(?:[\s,;]|"")*')  # a lone "" is how pandas writes a missing value


def all_lines(path: Path) -> Iterator[str]:
    """As `decode` would give them."""
    with open_unzipped(path) as file:
        encoding = encoding_of(file.read(256))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "replace", newline="\n") as text:
            for line in text:
                yield from line.replace("\ufeff", "").rstrip("\r\n\x1a").split("\r")


def content_lines(path: Path) -> Iterator[Line]:
    """Without comments and blank lines."""
    for number, line in enumerate(all_lines(path), start=1):
        if "#" in line or "%" in line or "!" in line:
            line = _COMMENT.sub("", line)
        line = tidy(line)
        if line[-1:].isdigit() or not _BLANK.fullmatch(line):
            yield number, line
