"""Save an HSS matrix, and load it on any number of ranks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._hss.compressed import Compressed
from .._hss.generators import Generators
from .._hss.stats import structural_stats
from .._mapping import Mapping
from .._operators.scaling import Scaling
from .._outline import Outline
from .._parallel.memory import require_memory
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._tree import Tree
from .._types import Indices
from .._version import __version__
from . import container
from .container import Reader, Stream
from .node_arrays import NodeArray
from .node_tables import NodeTables, read_outline
from .saved_stats import restore_stats

KIND = "matrix"
_INDEX = np.dtype(np.int64)
_NOT_INVARIANT = "its nodes of one size are not alike"
_ALLOWED = {
    "dtype": ("float32", "float64", "complex64", "complex128"),
    "symmetry": ("general", "symmetric", "hermitian"),
    "transform": (None, "fourier"),
}


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}")
    return Path(path)


def write(H: Compressed, path: Path, **notes: Any) -> None:
    """Collective. `notes` go into the header."""
    generators, mapping = H.generators, H.generators.mapping
    rows, order, tables = mapping.rows, mapping.rows.order, NodeTables(mapping)
    header = {
        "written_by": f"adaptive-hss {__version__}",
        "n": rows.n,
        "bisected_to": mapping.outline.leaf_size,
        "dtype": generators.dtype.name,
        "symmetry": generators.symmetry,
        "transform": H.stats.transform,
        "reordered": order is not None,
        "equilibrated": H.scaling is not None,
        "shared": mapping.is_translation_invariant,
        "error": float(H.error),
        "converged": bool(H.converged),
        "norm": float(H.stats.norm),
        "stats": H.stats.as_dict(),
        **notes,
    }
    ranks = {f"{name}/rank": side.ranks for name, side in zip("UV", generators.sides, strict=False)}
    streams = {name: tables.stream(table) for name, table in (tables.of_tree | ranks).items()}
    if order is not None:
        streams["order"] = Stream.by_rows(rows, order.astype(_INDEX, copy=False))
    if H.scaling is not None:
        for name, scale in (("rows", H.scaling.rows), ("columns", H.scaling.columns)):
            streams[f"scale/{name}"] = Stream.by_rows(H.scaling.layout, scale)
    streams |= {array.name: array.stream() for array in _node_arrays(generators)}
    version = 3 if header["shared"] else 2 if header["equilibrated"] else 1  # the oldest that fits
    container.write(mapping.team, path, KIND, header, streams, version)


def read(path: Path, team: Team, workers: Workers) -> Compressed:
    with container.reading(team, path, KIND) as file:
        return _read(file, team, workers)


def _read(file: Reader, team: Team, workers: Workers) -> Compressed:
    with team.agreement(), file.checking():
        header = file.header
        for key, allowed in _ALLOWED.items():
            if header[key] not in allowed:
                raise ValueError(f"its {key} is {header[key]!r}")
        outline = read_outline(file)
        if shared := bool(header.get("shared")):
            _require_bisection(outline)
        is_reordered = header["reordered"]
    mapping = Mapping(outline, None, team, workers, translation_invariant=shared)
    scaling = _read_scaling(file, mapping.rows) if header.get("equilibrated") else None
    if is_reordered:
        mapping.rows = _reordered(file, mapping.rows)
    generators = Generators(mapping, np.dtype(header["dtype"]), header["symmetry"])
    _read_ranks(file, generators)
    arrays = list(_node_arrays(generators))
    needed = sum(array.local_nbytes for array in arrays)
    require_memory(team, needed, f"loading {file.path}", "Use more nodes")
    with team.agreement(), file.checking():
        for array in arrays:
            array.read(file)
    shown = structural_stats(generators) | {"equilibrated": scaling is not None}
    with file.checking():
        known = {key: header[key] for key in ("transform", "norm")}
        stats = restore_stats(header.get("stats", {}), **shown, **known)
        error, converged = float(header["error"]), bool(header["converged"])
        return Compressed(generators, error, converged, stats, scaling)


def _read_scaling(file: Reader, rows: RowLayout) -> Scaling:
    """Collective."""
    names = "scale/rows", "scale/columns"
    with rows.team.agreement(), file.checking():
        r, c = scales = np.array(
            [file.read(n, np.float64, rows.mine.start, rows.mine.stop) for n in names]
        )
        if set(map(file.length, names)) != {rows.n} or not ((scales > 0) & (scales < np.inf)).all():
            raise ValueError("its scales are not a positive number for each unknown")
    return Scaling(r, c, rows)


def _reordered(file: Reader, rows: RowLayout) -> RowLayout:
    """Collective. The order is a permutation if each row is asked for once."""
    with rows.team.agreement(), file.checking():
        order = file.read("order", _INDEX, rows.mine.start, rows.mine.stop)
        if file.length("order") != rows.n or ((order < 0) | (order >= rows.n)).any():
            raise ValueError("order is not a permutation")
    reordered, is_asked = RowLayout(rows.team, rows.offsets, order), np.zeros(rows.count, bool)
    for places in reordered.exchange_from(rows).sent.values():
        is_asked[places] = True
    with rows.team.agreement(), file.checking():
        if not is_asked.all():
            raise ValueError("order is not a permutation")
    return reordered


def _read_ranks(file: Reader, H: Generators) -> None:
    """Collective."""
    mapping, tables, mine = H.mapping, NodeTables(H.mapping), H.mapping.mine
    with mapping.team.agreement(), file.checking():
        tables.require_same_tree(file)
    for name, side in zip("UV", H.sides, strict=False):
        with mapping.team.agreement(), file.checking():
            side.ranks = k = tables.read(file, f"{name}/rank", _INDEX)
            if k[0] != 0 or ((k < 0) | (k > _basis_rows(mapping.tree, k)))[mine].any():
                raise ValueError(f"{name}/rank does not fit the tree")
        if mapping.is_translation_invariant:
            of_kinds = mapping.largest_by_kind(k)
            with mapping.team.agreement(), file.checking():
                if (k != of_kinds[mapping.kind]).any():
                    raise ValueError(_NOT_INVARIANT)


def _basis_rows(tree: Tree, ranks: Indices) -> Indices:
    return np.where(tree.left < 0, tree.size, ranks[tree.left] + ranks[tree.left + 1])


def _require_bisection(outline: Outline) -> None:
    parents = ~outline.is_leaf
    halved = np.array_equal(outline.size[outline.children[parents, 0]], outline.size[parents] // 2)
    if not halved or len(set(zip(outline.depth, outline.size, strict=True))) < len(outline):
        raise ValueError(_NOT_INVARIANT)


def _node_arrays(H: Generators) -> Iterator[NodeArray]:
    """Collective: every generator, with the shapes that follow from the tree and the ranks."""
    mapping, tree, dtype = H.mapping, H.mapping.tree, H.dtype
    left, kU, kV, every = tree.left, H.sides[0].ranks, H.sides[-1].ranks, mapping.mine
    yield NodeArray("D", mapping, H.diagonals, dtype, left < 0, tree.size, tree.size)
    yield NodeArray("B12", mapping, H.upper, dtype, left >= 0, kU[left], kV[left + 1])
    if H.symmetry == "general":
        yield NodeArray("B21", mapping, H.lower, dtype, left >= 0, kU[left + 1], kV[left])
    for name, side in zip("UV", H.sides, strict=False):
        m, k = _basis_rows(tree, side.ranks), side.ranks
        yield NodeArray(f"{name}/order", mapping, side.order, _INDEX, every, m, np.ones_like(m))
        yield NodeArray(f"{name}/E", mapping, side.E, dtype, every, m - k, k)
