"""The keywords of `compress`, checked."""

from __future__ import annotations

import dataclasses
import difflib
import os
import sys
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._cluster_tree import ClusterTree
from .._face import inner
from .._operators.access import Access
from .._operators.points import as_points, same_on_all_ranks
from .._operators.sketches import SKETCHES
from .._parallel.team import Team
from .._tree import Tree
from .._types import Array, DType
from .paper.criteria import CRITERIA
from .paper.strategies import STRATEGIES
from .resumption import Checkpoint


def _keep_quiet(line: str) -> None:
    """Not a lambda, which could not be pickled."""


def _print_line(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Options:
    rtol: float
    seed: int
    roundoff: float  # the relative accuracy of products with A
    atol: float = 0.0
    points: Array | None = None
    tree: Tree | None = None
    leaf_size: int | None = None
    strategy: str = "incrementing"
    criterion: str = "frobenius"
    error_control: str = "global"
    sketch: str = "auto"
    d0: int | None = None
    dd: int | None = None
    max_rank: int | None = None
    progress: Callable[[str], None] = _keep_quiet
    checkpoint: Checkpoint | None = None
    exact: bool = False
    method: str | None = None
    named: frozenset[str] = frozenset()  # the keywords whose value is not their default


def default_rtol(dtype: DType) -> float:
    return 1e-8 if np.finfo(dtype).bits == 64 else 1e-4


def parse(A: Access, *, rtol: Any = None, rng: Any = None, **given: Any) -> Options:
    """Collective. The seed and the points are rank 0's."""
    if A.team.size == 1:
        return _parse(A, rtol, rng, given)
    with A.team.agreement():
        options = _parse(A, rtol, rng, given)
    _require_same_on_all_ranks(A, options)
    points = None if options.points is None else same_on_all_ranks(options.points, A.team)
    seed, may_raise = A.team.broadcast((options.seed, callable(given.get("progress"))))
    progress = A.team.agreement()(options.progress) if may_raise else options.progress
    return dataclasses.replace(options, seed=seed, points=points, progress=progress)


def _require_same_on_all_ranks(A: Access, options: Options) -> None:
    """All that decides which collectives follow."""
    tree, points = options.tree, options.points
    settings = {name: getattr(options, name) for name in ("rtol", "atol", *_CHOICES, *_COUNTS)} | {
        "symmetry": A.symmetry,
        "tree": None if tree is None else f"checksum {zlib.crc32(tree.size.tobytes()):08x}",
        "points": None if points is None else points.shape,
        "checkpoint": None if options.checkpoint is None else "given",
        "method": options.method,
        "the keywords that are given": tuple(sorted(options.named - {"progress"})),
        "exact": options.exact,
    }
    A.team.require_same(**settings)


_CHOICES: dict[str, Collection[str]] = {
    "strategy": STRATEGIES,
    "criterion": CRITERIA,
    "error_control": ("global", "local"),
    "sketch": ("auto", *SKETCHES),
}
_COUNTS = {"leaf_size": 1, "d0": 1, "dd": 1, "max_rank": 0}
_DEFAULTS = {"atol": 0, "error_control": "global", "sketch": "auto", "exact": False}
_KEYWORDS = {field.name for field in dataclasses.fields(Options)} - {"seed", "roundoff", "named"}


def _parse(A: Access, rtol: Any, rng: Any, given: dict[str, Any]) -> Options:
    for name in given.keys() - _KEYWORDS:
        near = difflib.get_close_matches(
            name, [*_KEYWORDS, "rng", "threads", "comm", "symmetry"], 1
        )
        raise TypeError(
            f"unknown keyword {name!r}" + "".join(f"; did you mean {n!r}?" for n in near)
        )
    values = {name: value for name, value in given.items() if value is not None}
    if values.get("method") == "auto":
        del values["method"]
    for name, value in values.items():
        if name in _CHOICES:
            arguments.choice(name, value, _CHOICES[name])
        elif name in _COUNTS:
            values[name] = arguments.count(name, value, _COUNTS[name])
    if not isinstance(values.get("method", ""), str):
        raise TypeError(f"method must be a name, not {values['method']!r}")
    values["atol"] = arguments.tolerance("atol", values.get("atol", 0))
    values["progress"] = reporter(values.get("progress", False), A.team)
    if not isinstance(values.get("exact", False), bool | np.bool_):
        raise TypeError(f"exact must be True or False, not {values['exact']!r}")
    if "points" in values:
        values["points"] = as_points(values["points"], A.n)
    if "tree" in values:
        if "leaf_size" in values:
            raise ValueError("give tree or leaf_size, not both")
        values["tree"] = as_tree(values["tree"], A.n)
    if "checkpoint" in values and not isinstance(values["checkpoint"], Checkpoint):
        raise TypeError("checkpoint must be an hss.Checkpoint")
    named = frozenset(name for name, value in values.items() if _selects(name, value))
    rtol = default_rtol(A.dtype) if rtol is None else arguments.tolerance("rtol", rtol)
    return Options(rtol, _seed(rng), arguments.roundoff(A.dtype), named=named, **values)


def _selects(name: str, value: Any) -> bool:
    """`strategy` and `criterion` default to None, so that naming either asks for the paper's."""
    return name not in _DEFAULTS or value != _DEFAULTS[name]


def _seed(rng: Any) -> int:
    if rng is None:  # a new generator would take longer than all the rest of `parse`
        return int.from_bytes(os.urandom(8)) >> 2
    try:
        return int(np.random.default_rng(rng).integers(2**62))
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a numpy.random.Generator: {error}") from None


def as_tree(value: Any, n: int) -> Tree:
    tree = value if isinstance(value, ClusterTree) else ClusterTree.from_nested(value)
    if tree.n != n:
        raise ValueError(f"tree covers {tree.n} unknowns, but A has {n}")
    return inner(tree)


def reporter(progress: Any, team: Team) -> Callable[[str], None]:
    if not (callable(progress) or isinstance(progress, bool)):
        raise TypeError(f"progress must be True, False or a function, not {progress!r}")
    if team.rank > 0 or progress is False:
        return _keep_quiet
    return progress if callable(progress) else _print_line
