"""The lines of a text file, read a few at a time, since its numbers take less room than they."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from .compressed import open_unzipped
from .decoding import encoding_of
from .layout import Line
from .numbers import tidy

_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])'  # a whole field
# After a word, and before more fields: `pump #2,1.5`. But `1+2i #2` ends in a comment.
_IN_LABEL = r"(?<=[^\W\d])(?<!\d[ij])(?<!\dim) #(?=\d|\S[^\t,;|]{0,80}[\t,;|] ?[-+.]?\d)"
# A spreadsheet's #N/A and #DIV/0! are missing values, not comments.
_COMMENT = re.compile(rf"({_QUOTED}|{_IN_LABEL})|^\s*[%!].*|(?:^|\s)#(?!N/A|[A-Z/0]+[!?]|#+[,;]).*")
_OPEN_QUOTE = re.compile(r'(?:^|[\t,;|]) ?"(?:[^"]|"")*+$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*+"(?![^\s,;|])')
_STARTS_AS_ROW = re.compile(r'[^\s,;|"]*\d[\t,;|]')
_BLANK = re.compile(r'(?!""$)(?:[\s,;]|"")*')  # a lone "" is how pandas writes a missing value
_MOST_BREAKS = 100  # within one field


def all_lines(path: Path) -> Iterator[str]:
    """As `decode` would give them."""
    with open_unzipped(path) as file:
        encoding = encoding_of(file.read(256))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, "replace", newline="\n") as text:
            for line in text:
                yield from line.replace("\ufeff", "").rstrip("\r\n\x1a").split("\r")


def content_lines(path: Path, is_row: Callable[[Line], bool] | None = None) -> Iterator[Line]:
    """Without comments and blank lines. `is_row` says where a comment's mark is part of a label."""
    for number, line in _records(path):
        if "#" in line or "%" in line or "!" in line:
            bare = _without_comment(line)
            line = line if bare != line and is_row and is_row((number, tidy(line))) else bare
        line = tidy(line)
        if line[-1:].isdigit() or not _BLANK.fullmatch(line):
            yield number, line


def _without_comment(line: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or "", line)


def _records(path: Path) -> Iterator[Line]:
    """The lines, with a space for each line break within a quoted field."""
    lines = enumerate(all_lines(path), start=1)
    ahead: list[Line] = []
    while line := (ahead.pop(0) if ahead else next(lines, None)):
        number, text = line
        while '"' in text and _ends_within_quotes(text):
            ahead += islice(lines, _MOST_BREAKS - len(ahead))
            last = next((k for k, (_, t) in enumerate(ahead) if '"' in t.replace('""', "")), None)
            if last is None or not _CLOSING_QUOTE.match(ahead[last][1]):
                break  # a stray quote
            more, ahead = [text for _, text in ahead[: last + 1]], ahead[last + 1 :]
            if any(map(_STARTS_AS_ROW.match, more)):
                doubt = "a quoted field runs over lines that look like rows; took them for its text"
                warnings.warn(f"{path}, line {number}: {doubt}", stacklevel=1)
            text = " ".join([text, *more])
        yield number, text


def _ends_within_quotes(text: str) -> bool:
    if text.count('"') % 2 == 0:
        return False
    return bool(_OPEN_QUOTE.search(re.sub(_QUOTED, "_", _without_comment(text))))
