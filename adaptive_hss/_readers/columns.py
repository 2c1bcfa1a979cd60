"""Which columns of a table are data, and which of them belong together."""

import re
import warnings

import numpy as np

from .layout import Layout
from .source import Source

_UNIT = re.compile(r"\s*(\[.*\]|\s\(.*\))$")
_AXIS = re.compile(
    r"(?:(?:pos|position|coord|coordinates?|points?)\W?_?)?([xyz])(?:\W?_?coord\w*)?"
)
_AXIS_OF_PARAVIEW = re.compile(r"points[:_]([012])")
_LABEL = re.compile(
    r"(?:(?:node|point|vertex|grid|panel|element|elem|cell|face|row|dof|group)[\W_]*)?"
    r"(?:id|idx|index|label|tag|no\.?|nr\.?|num|number|#|)|.*[\W_](?:id|idx|index)|unnamed: 0"
)
_PART = re.compile(r"(?<![a-z])(?:(real|re)|imaginary|imag|im)(?![a-z])")
_POLAR = re.compile(r"(?<![a-z])(?:phase|angle|arg|deg|degrees|rad)(?![a-z])")
_SPHERICAL = re.compile(r"(?<![a-z])(?:az|azimuth|elevation|theta|phi)(?![a-z])")


def wanted_columns(source: Source, layout: Layout) -> list[int]:
    """Those to parse: the user's, the coordinates, or all but the row labels of pandas and R."""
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
    if [axis for axis, _ in axes] != ["x", "y", "z"]:
        return columns
    coordinates = [k for _, k in axes]
    others = [names[k] for k in columns if k not in coordinates]
    if others and not source.holds_points:
        return columns
    _tell_left_out(source, others, "taking x, y and z for the coordinates")
    return coordinates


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
    pairs = _complex_pairs(names)
    if pairs and table.dtype.kind != "c":
        real, imaginary = np.transpose(pairs)
        return table[:, real] + 1j * table[:, imaginary]
    return table


def _plain(name: str) -> str:
    return _UNIT.sub("", name).lower()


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
