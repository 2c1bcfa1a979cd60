"""Numbers as Fortran, MATLAB, Julia, C++ and spreadsheets spell them."""

import re

_UNSIGNED = r"(?:(?:\d++\.?\d*+|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.ASCII)
_COMPLEX = re.compile(rf"(?:[+-]?{_UNSIGNED}(?=[+-]))?[+-]?{_UNSIGNED}j", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[+-]?\d)")  # 1.0D-3
_LETTERLESS_EXPONENT = re.compile(r"^([+-]?\d*\.\d+)([+-]\d{3})$")  # Fortran's 0.1000-100
_PAIR = re.compile(r"\(\s*([^\s(),]+)\s*,\s*([^\s(),]+)\s*\)")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eEdD][+-]?\d+)?\*?(?:im|[ijIJ])\b)")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


def tidy(line: str) -> str:
    """Make each complex number one word, so that a line can be split: `(1, 2)` and `1 + 2i`."""
    if not line.isascii():
        line = line.translate(_TYPOGRAPHY)
    if "(" in line and line.count("(") != line.count("j)"):
        line = _PAIR.sub(lambda pair: f"{pair[1]}+{pair[2]}j", line).replace("++", "+")
    if " + " in line or " - " in line:
        line = _SPACED_SIGN.sub(r"\1", line)
    return line


def parse_number(word: str, decimal: str = ".") -> float | complex | None:
    """The value of `word`, or None unless the whole word is one number."""
    if decimal == ",":
        if "." in word:
            return None
        word = word.replace(",", ".")
    if _REAL.fullmatch(word):
        return float(word)
    if word.startswith("(") and word.endswith(")") and word[-2:-1].isalpha():
        word = word[1:-1]  # only around a complex number: (1.5) is an accountant's -1.5
    word = _LETTERLESS_EXPONENT.sub(r"\1e\2", _FORTRAN_EXPONENT.sub("e", word)).lower()
    if _REAL.fullmatch(word):
        return float(word)
    word = re.sub(r"\*?(im|i|j)$", "j", word).replace("+-", "-")
    return complex(word) if _COMPLEX.fullmatch(word) else None
