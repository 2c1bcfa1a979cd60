"""Matrix Market files, dense and sparse."""

import io
import re
from typing import Any

import scipy.io

from .compressed import read_unzipped
from .decoding import decode
from .source import Source

_HEADER = re.compile(rb"\s*(.*)\n(?:\s*%.*\n)*\s*(.*)\n?")
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_FORTRAN = bytes.maketrans(b"dDqQ", b"eeee")
_NUMBER = re.compile(rb"[+-]?(?:(?:0+\.?0*|\.0+)(?:[edq][+-]?0+)?|inf(?:inity)?|nan)", re.I)
_CHUNK = 1 << 18


def read_matrix_market(source: Source) -> Any:
    """An ndarray or a sparse array.

    SciPy's parser stops at the first odd character of a value and ignores the rest of its line,
    so the entries are checked here first.
    """
    content = read_unzipped(source.path)
    if not content.isascii() or any(mark in content for mark in (b"\0", b"\r", b"\x1a")):
        content = decode(content).encode()
    header = _HEADER.match(content)
    banner = (header[1] if header else content).decode().strip()
    words = banner.lower().split()
    if not header or len(words) != 5 or words[2] not in ("array", "coordinate"):
        raise source.error(f"{banner[:80]!r} is not a Matrix Market banner", 1)
    _, kind, layout, field, symmetry = words
    if field == "pattern":
        raise source.error("is a pattern matrix: it has positions but no values")
    field = "complex" if field == "complex" else "real"  # never truncate to integers
    sizes, body = header[2], content[header.end() :]
    del header, content

    width = (2 if field == "complex" else 1) + (2 if layout == "coordinate" else 0)
    body, count = _checked_entries(source, body, width)
    if layout == "array":
        m, n = map(int, sizes.split())
        triangle = n * (n - 1) // 2 + (0 if symmetry == "skew-symmetric" else n)
        expected = m * n if symmetry == "general" else triangle
    else:
        expected = int(sizes.split()[-1])
    if count != expected:
        raise source.error(f"has {count} entries; its header promises {expected}")

    def parse(symmetry: str) -> Any:
        first_line = f"%%MatrixMarket {kind} {layout} {field} {symmetry}".encode()
        clean = b"\n".join([first_line, sizes, body, b""])
        return scipy.io.mmread(io.BytesIO(clean), spmatrix=False)

    if layout == "coordinate" and symmetry != "general":
        rows, columns = parse("general").coords
        if (rows > columns).any() and (rows < columns).any():
            raise source.error(f"is declared {symmetry} but has entries in both triangles")
    return parse(symmetry)


def _checked_entries(source: Source, body: bytes, width: int) -> tuple[bytes, int]:
    """The entries in SciPy's spelling, and their number.

    With all digits made alike, the lines have few distinct forms, and only those are checked.
    """
    if b"%" in body:
        body = re.sub(rb"(?m)^\s*%.*", b"", body)
    forms: set[bytes] = set()
    start = count = 0
    while start < len(body):
        stop = body.find(b"\n", start + _CHUNK) + 1 or len(body)
        lines = body[start:stop].translate(_DIGITS_AS_ZERO).removesuffix(b"\n").split(b"\n")
        distinct = set(lines)
        count += len(lines) - sum(lines.count(form) for form in distinct if not form.strip())
        forms |= distinct
        start = stop
    for form in sorted(forms):
        words = form.split()
        if not all(map(_NUMBER.fullmatch, words)):
            cause = "is not an entry of plain numbers"
        elif len(words) not in (0, width):
            cause = f"has {len(words)} numbers to an entry; its banner needs {width}"
        else:
            continue
        at = (b"\n%s\n" % body.translate(_DIGITS_AS_ZERO)).index(b"\n%s\n" % form)
        raise source.error(f"{body[at : at + len(form)].decode()[:60]!r} {cause}")
    spellings = b" ".join([b"", *forms])
    if re.search(rb"[dDqQ]", spellings):
        body = body.translate(_FORTRAN)
    if re.search(rb"\s\+", spellings):
        body = body.replace(b"+", b"")
    return body, count
