"""Which columns of a table are data, and which of them belong together."""

import re
import warnings

import numpy as np

from .layout import DATE, Layout, is_number, is_words
from .source import Source

_UNIT = re.compile(r"(?:\[[^\[]*\]|\s\(.*\))$")
_AXIS = re.compile(
    r"(?:(?:pos|position|coord|coordinates?|points?)\W?_?)?([xyz])(?:\W?_?coord\w*)?"
)
_AXIS_OF_PARAVIEW = re.compile(r"points[:_]([012])")
_LABEL = re.compile(
    r"(?:(?:node|point|vertex|grid|panel|element|elem|cell|face|row|dof|group)[\W_]*)?"
    r"(?:id|idx|index|label|tag|no\.?|nr\.?|num|number|#|)|.*[\W_](?:id|idx|index)|unnamed: 0"
)
_PART = re.compile(r"(?<![a-z])(?:(real|re)|imaginary|imag|im)(?![a-z])")
# Shorter marks, which may mean something else: vr and vi, or ReV and ImV.
_SHORT_PARTS = (
    re.compile(r"(?P<stem>.*?)(?:(?P<real>real|re|r)|imag|im|i)(?P<rest>\d*)"),
    re.compile(r"(?P<rest>)(?:(?P<real>real|re)|imag|im)(?P<stem>.+)"),
)
_REMARK = re.compile(r"(?:remark|note|comment|description|name|label|date)s?")
_POLAR = re.compile(r"(?<![a-z])(?:phase|angle|arg|deg|degrees|rad)(?![a-z])")
_SPHERICAL = re.compile(r"(?<![a-z])(?:az|azimuth|elevation|theta|phi)(?![a-z])")


def wanted_columns(source: Source, layout: Layout) -> list[int]:
    """Those to parse: the user's, the coordinates, or all but text and row labels."""
    names = layout.names or []
    if source.columns is not None:
        for column in source.columns:
            if column not in names and column not in range(layout.width):
                raise source.error(
                    f"has no column {column!r}; it has {', '.join(names) or layout.width}, "
                    "and numbers count from 0"
                )
        return [names.index(k) if isinstance(k, str) else k for k in source.columns]
    columns = list(range(names[:1] == [""], layout.width))
    axes = sorted((axis, k) for k, name in enumerate(names) if (axis := _axis(name)))
    coordinates = [k for _, k in axes] if [axis for axis, _ in axes] == ["x", "y", "z"] else []
    if coordinates and source.holds_points:
        others = [names[k] for k in columns if k not in coordinates]
        _tell_left_out(source, others, "taking x, y and z for the coordinates")
        return coordinates
    texts = [k for k in columns if _is_text(names[k] if names else None, layout.column(k))]
    if len(texts) < len(columns):
        _tell_left_out(source, [names[k] if names else f"column {k}" for k in texts], "as text")
        columns = [k for k in columns if k not in texts]
    if source.holds_points and [axis for axis, _ in axes] == ["x", "y"]:
        coordinates = [k for _, k in axes]
    return coordinates if sorted(coordinates) == columns else columns


def _is_text(name: str | None, fields: list[str]) -> bool:
    """Remarks, labels or dates, as against numbers with a slip among them."""
    if name is None:  # the first row might be a header such as `name,2020,2021`
        return all(map(DATE.fullmatch, fields))
    if _axis(name) or _PART.search(name.lower()):
        return False
    if _REMARK.fullmatch(_plain(name)):
        return not all(map(is_number, fields))
    if _LABEL.fullmatch(_plain(name)):
        return any(is_words(field) or re.fullmatch(r"#\d+", field) for field in fields)
    return any(map(is_words, fields)) and not any(map(is_number, fields))


def interpreted(
    source: Source, layout: Layout, columns: list[int], table: np.ndarray
) -> np.ndarray:
    """The parsed `columns` without labels, and with real and imaginary parts joined."""
    names = [layout.names[k] for k in columns] if layout.names else []
    if source.columns is None:
        labels = [k for k, name in enumerate(names) if _is_label(name, table[:, k])]
        if 0 < len(labels) < len(names):
            if (
                not source.holds_points
                and (np.diff(table[:, labels].real, axis=0) < 0).any(axis=0).all()
            ):
                raise source.error(
                    f"its labels ({names[labels[0]]}) are not in rising order, but row i stands "
                    "for unknown i; sort the rows, or take them as they are with `columns`"
                )
            _tell_left_out(source, [names[k] for k in labels], "as labels")
            table = np.delete(table, labels, axis=1)
            names = [name for k, name in enumerate(names) if k not in labels]
        if len(table) != table.shape[1] or source.holds_points:
            _refuse_mixtures(source, names)
            _doubt_integers(source, table, names, layout)
    if names:
        source.found["columns"] = names
    if table.dtype.kind != "c" and (pairs := _complex_pairs(names) or _likely_pairs(source, names)):
        real, imaginary = np.transpose(pairs)
        return table[:, real] + 1j * table[:, imaginary]
    return table


def _plain(name: str) -> str:
    return _UNIT.sub("", name[:200]).rstrip().lower()


def _axis(name: str) -> str | None:
    if numbered := _AXIS_OF_PARAVIEW.fullmatch(_plain(name)):
        return "xyz"[int(numbered[1])]
    named = _AXIS.fullmatch(re.sub(r"\(\w+\)$", "", _plain(name)))
    return named[1] if named else None


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == values.real.round()).all())


def _is_label(name: str, values: np.ndarray) -> bool:
    return bool(name and _LABEL.fullmatch(_plain(name))) and _is_whole(values)


def _tell_left_out(source: Source, names: list[str], why: str) -> None:
    if names:
        source.found.setdefault("left_out", []).extend(names)
        text = f"{source.path}: left out {', '.join(names)}, {why}; `columns` chooses otherwise"
        warnings.warn(text, stacklevel=1)


def _complex_pairs(names: list[str]) -> list[tuple[int, int]]:
    """The columns of each real part and its imaginary part, if the table has no others."""
    parts: dict[str, dict[bool, int]] = {}
    for k, name in enumerate(map(str.lower, names)):
        if part := _PART.search(name):
            stem = name[: part.start()] + name[part.end() :]
            parts.setdefault(stem, {})[bool(part[1])] = k
    pairs = [(pair[True], pair[False]) for pair in parts.values() if len(pair) == 2]
    return pairs if 2 * len(pairs) == len(names) else []


def _likely_pairs(source: Source, names: list[str]) -> list[tuple[int, int]]:
    """As `_complex_pairs`, for names that leave a doubt. So it warns."""
    if source.holds_points or any(isinstance(k, int) for k in source.columns or ()):
        return []
    for pattern in _SHORT_PARTS:
        parts: dict[tuple[str, str], dict[bool, int]] = {}
        for k, name in enumerate(names):
            if found := pattern.fullmatch(_plain(name)):
                parts.setdefault((found["stem"], found["rest"]), {})[bool(found["real"])] = k
        if pairs := [(pair[True], pair[False]) for pair in parts.values() if len(pair) == 2]:
            are_all = 2 * len(pairs) == len(names)
            taken, other = "the parts of a complex column", "separate columns"
            warnings.warn(
                f"{source.path}: took {' and '.join(names[k] for k in pairs[0])} for "
                f"{taken if are_all else other}; `columns` joins pairs that it lists by name, "
                "and keeps apart those that it lists by number",
                stacklevel=1,
            )
            return pairs if are_all else []
    return []


def _refuse_mixtures(source: Source, names: list[str]) -> None:
    """Columns that by their names are of different kinds cannot all be the wanted data."""
    axes = [name for name in names if _axis(name)]
    parts = [name for name in names if _PART.search(name.lower())]
    if 0 < len(axes) < len(names):
        cause = f"holds coordinates ({', '.join(axes)}) and more"
    elif len(parts) > 1 and not _complex_pairs(names):
        cause = "holds real and imaginary parts, but not only in pairs"
    elif len(names) > 1 and not source.holds_points and any(map(_POLAR.search, map(_plain, names))):
        cause = "holds an angle, and magnitude and phase are not joined"
    elif (
        source.holds_points and len(names) == 3 and any(map(_SPHERICAL.search, map(_plain, names)))
    ):
        cause = "holds angles, which are not converted to x, y and z"
    else:
        return
    raise source.error(f"{cause}; choose among {', '.join(names)} with `columns`")


def _doubt_integers(source: Source, table: np.ndarray, names: list[str], layout: Layout) -> None:
    """Row numbers that no name gives away."""
    rows, width = table.shape
    if rows < 3 or width == 1:
        return
    whole = [k for k in np.flatnonzero(table[0] == table[0].real.round()) if _is_whole(table[:, k])]
    for k in whole:
        if names and (_axis(names[k]) or _PART.search(names[k].lower())):
            continue
        name = repr(names[k]) if names else k
        if (
            k == 0
            and width == layout.width
            and layout.starts_with_integers
            and (np.diff(table[:, 0]) == 1).all()
        ):
            example = names[1:4] or list(range(1, width))[:3]
            raise source.error(
                "its first column may be data or row numbers; "
                f"list the columns to read, counted from 0, as in `columns: {example}`"
            )
        if len(whole) < width and len(np.unique(table[:, k])) == rows:
            warnings.warn(
                f"{source.path}: took column {name} for data, but it holds distinct integers; "
                "if they are labels, list the other columns in `columns`",
                stacklevel=1,
            )
