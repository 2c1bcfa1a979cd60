"""Save an HSS matrix, and load it on any number of ranks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._hss.compressed import Compressed
from .._hss.generators import Generators
from .._hss.stats import shown_by
from .._mapping import Mapping
from .._operators.scaling import Scaling
from .._parallel.memory import require_memory
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._tree import Tree
from .._types import Array, Indices
from . import container
from .container import Reader, Stream
from .figures import restore_stats
from .node_arrays import NodeArray, require_permutations

KIND = "matrix"
_INDEX = np.dtype(np.int64)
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
    """Collective. Rank 0 writes, a piece at a time. `notes` go into the header."""
    generators, mapping = H.generators, H.generators.mapping
    tree, order = mapping.tree, mapping.rows.order
    header = {
        "written_by": f"adaptive-hss {__version__}",
        "n": tree.n,
        "dtype": generators.dtype.name,
        "symmetry": generators.symmetry,
        "transform": H.stats.transform,
        "reordered": order is not None,
        "equilibrated": H.scaling is not None,
        "shared": mapping.kinds is not None,
        "error": float(H.error),
        "converged": bool(H.converged),
        "norm": float(H.stats.norm),
        "stats": H.stats.as_dict(),
        **notes,
    }
    tables: dict[str, Array] = {"tree/size": tree.size}
    tables["tree/is_parent"] = (tree.left >= 0).astype(np.uint8)
    if order is not None:
        tables["order"] = order.astype(_INDEX, copy=False)
    if H.scaling is not None:
        tables |= {"scale/rows": H.scaling.rows, "scale/columns": H.scaling.columns}
    for name, side in zip("UV", generators.sides, strict=False):
        tables[f"{name}/rank"] = side.ranks
    streams = {name: Stream.of(table) for name, table in tables.items()}
    arrays = _node_arrays(generators, _stored_nodes(mapping))
    streams |= {array.name: array.stream() for array in arrays}
    version = 3 if header["shared"] else 2 if header["equilibrated"] else 1  # the oldest that can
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
        tree, order = _read_tree(file)
        scaling = _read_scaling(file, tree.n) if header.get("equilibrated") else None
        sides = "UV" if header["symmetry"] == "general" else "U"
        ranks = [_read_ranks(file, f"{name}/rank", tree) for name in sides]
        if shared := bool(header.get("shared")):
            _require_alike(tree, ranks)
    mapping = Mapping(tree, order, team, workers, alike=shared)
    generators = Generators(mapping, np.dtype(header["dtype"]), header["symmetry"])
    for side, table in zip(generators.sides, ranks, strict=True):
        side.ranks = table
    arrays = list(_node_arrays(generators, _stored_nodes(mapping, own=True)))
    share = mapping.mine / mapping.count
    needed = sum(float(share[a.nodes] @ (a.m * a.n)) * a.dtype.itemsize for a in arrays)
    require_memory(team, needed, f"loading {file.path}", "Use more nodes")
    with team.agreement(), file.checking():
        for array in arrays:
            array.read(file)
    shown = shown_by(generators) | {"equilibrated": scaling is not None}
    with file.checking():
        known = {key: header[key] for key in ("transform", "norm")}
        stats = restore_stats(header.get("stats", {}), **shown, **known)
        error, converged = float(header["error"]), bool(header["converged"])
        return Compressed(generators, error, converged, stats, scaling)


def _read_scaling(file: Reader, n: int) -> Scaling:
    scales = [file.read(f"scale/{name}", np.float64) for name in ("rows", "columns")]
    if not all(len(scale) == n and ((scale > 0) & (scale < np.inf)).all() for scale in scales):
        raise ValueError("its scales are not a positive number for each unknown")
    return Scaling(*scales)


def _read_tree(file: Reader) -> tuple[Tree, Indices | None]:
    sizes, is_parent = file.read("tree/size", _INDEX), file.read("tree/is_parent", np.uint8)
    if len(sizes) != len(is_parent) or sizes.min() < 1 or sizes[0] != file.header["n"]:
        raise ValueError("its tree does not cover its unknowns")
    tree, order = Tree(sizes, is_parent > 0), None
    if file.header["reordered"]:
        order = file.read("order", _INDEX)
        require_permutations("order", order, sizes[:1])
    return tree, order


def _read_ranks(file: Reader, name: str, tree: Tree) -> Indices:
    k = file.read(name, _INDEX)
    if len(k) != len(tree) or k[0] != 0 or ((k < 0) | (k > _basis_rows(tree, k))).any():
        raise ValueError(f"{name} does not fit the tree")
    return k


def _basis_rows(tree: Tree, ranks: Indices) -> Indices:
    return np.where(tree.left < 0, tree.size, ranks[tree.left] + ranks[tree.left + 1])


def _firsts(tree: Tree) -> Indices:
    """For each node, the first of its size on its level."""
    depths = np.concatenate([np.full(len(tree.level(d)), d) for d in range(tree.levels)])
    _, first, kinds = np.unique(depths * (tree.n + 1) + tree.size, True, True)
    return first[kinds]


def _require_alike(tree: Tree, ranks: list[Indices]) -> None:
    first, parents = _firsts(tree), tree.left >= 0
    halved = np.array_equal(tree.size[tree.left[parents]], tree.size[parents] // 2)
    if not (halved and all(np.array_equal(table[first], table) for table in (parents, *ranks))):
        raise ValueError("its nodes of one size are not alike")


def _stored_nodes(mapping: Mapping, own: bool = False) -> Indices:
    """With `own`, a node that others hold gives way to one of this rank's that is like it."""
    nodes = np.arange(len(mapping.tree))
    if mapping.kinds is None:
        return nodes
    first, stand_ins = _firsts(mapping.tree), nodes.copy()
    if own:
        stand_ins[first[mapping.mine]] = nodes[mapping.mine]
    return stand_ins[np.unique(first)]


def _node_arrays(H: Generators, nodes: Indices) -> Iterator[NodeArray]:
    """Every generator of these nodes, with the shapes that follow from the tree and the ranks."""
    mapping, tree, dtype = H.mapping, H.mapping.tree, H.dtype
    leaves, parents = nodes[tree.left[nodes] < 0], nodes[tree.left[nodes] >= 0]
    left, kU, kV = tree.left[parents], H.sides[0].ranks, H.sides[-1].ranks
    yield NodeArray("D", mapping, H.diagonals, dtype, leaves, *[tree.size[leaves]] * 2)
    yield NodeArray("B12", mapping, H.upper, dtype, parents, kU[left], kV[left + 1])
    if H.symmetry == "general":
        yield NodeArray("B21", mapping, H.lower, dtype, parents, kU[left + 1], kV[left])
    for name, side in zip("UV", H.sides, strict=False):
        m, k = _basis_rows(tree, side.ranks)[nodes], side.ranks[nodes]
        yield NodeArray(f"{name}/order", mapping, side.order, _INDEX, nodes, m, np.ones_like(m))
        yield NodeArray(f"{name}/E", mapping, side.E, dtype, nodes, m - k, k)
