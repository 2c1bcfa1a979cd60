"""The keywords of `compress`, checked."""

from __future__ import annotations

import dataclasses
import difflib
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._operators.access import Access
from .._operators.sketches import SKETCHES
from .._parallel.rows import as_columns
from .._parallel.team import Team
from .._tree import ClusterTree
from .._types import Array, DType
from .criteria import CRITERIA
from .resumption import Checkpoint
from .strategies import STRATEGIES


@dataclass(frozen=True)
class Options:
    rtol: float
    seed: int
    roundoff: float  # the relative accuracy of products with A
    atol: float = 0.0
    points: Array | None = None
    tree: ClusterTree | None = None
    leaf_size: int | None = None
    strategy: str = "incrementing"
    criterion: str = "frobenius"
    error_control: str = "global"
    sketch: str = "auto"
    d0: int | None = None
    dd: int | None = None
    max_rank: int | None = None
    progress: Callable[[str], None] = lambda line: None
    checkpoint: Checkpoint | None = None


def default_rtol(dtype: DType) -> float:
    return 1e-8 if np.finfo(dtype).bits == 64 else 1e-4


def parse(A: Access, *, rtol: Any = None, rng: Any = None, **given: Any) -> Options:
    """Collective. The seed is rank 0's."""
    with A.team.agreement():
        options = _parse(A, rtol, rng, given)
    settings = [getattr(options, name) for name in _SAME_ON_ALL_RANKS]
    for name, *values in zip(_SAME_ON_ALL_RANKS, *A.team.allgather(settings), strict=True):
        if len(set(values)) > 1:
            raise ValueError(f"{name} differs between ranks: {values}")
    return dataclasses.replace(options, seed=A.team.broadcast(options.seed))


_CHOICES: dict[str, Collection[str]] = {
    "strategy": STRATEGIES,
    "criterion": CRITERIA,
    "error_control": ("global", "local"),
    "sketch": ("auto", *SKETCHES),
}
_COUNTS = {"leaf_size": 1, "d0": 1, "dd": 1, "max_rank": 0}
_DERIVED = ("seed", "roundoff")
_SAME_ON_ALL_RANKS = ("rtol", "atol", *_CHOICES, *_COUNTS)


def _parse(A: Access, rtol: Any, rng: Any, given: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options) if field.name not in _DERIVED]
    for name in given.keys() - known:
        near = difflib.get_close_matches(name, [*known, "rng", "threads", "comm", "symmetry"], 1)
        raise TypeError(
            f"unknown keyword {name!r}" + "".join(f"; did you mean {n!r}?" for n in near)
        )
    values = {name: value for name, value in given.items() if value is not None}
    for name, value in values.items():
        if name in _CHOICES:
            arguments.choice(name, value, _CHOICES[name])
        elif name in _COUNTS:
            values[name] = arguments.count(name, value, _COUNTS[name])
    values["atol"] = arguments.tolerance("atol", values.get("atol", 0))
    values["progress"] = _reporter(values.get("progress", False), A.team)
    if "points" in values:
        values["points"] = _points(values["points"], A.n)
    if "tree" in values:
        if "leaf_size" in values:
            raise ValueError("give tree or leaf_size, not both")
        values["tree"] = _tree(values["tree"], A.n)
    if "checkpoint" in values and not isinstance(values["checkpoint"], Checkpoint):
        raise TypeError("checkpoint must be an hss.Checkpoint")
    try:
        seed = int(np.random.default_rng(rng).integers(2**62))
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a numpy.random.Generator: {error}") from None
    rtol = default_rtol(A.dtype) if rtol is None else arguments.tolerance("rtol", rtol)
    return Options(rtol, seed, arguments.roundoff(A.dtype), **values)


def _points(value: Any, n: int) -> Array:
    points = as_columns(arguments.numeric_array("points", value, [1, 2]))
    if points.dtype.kind == "c":
        raise TypeError("points must be real; give each coordinate a column")
    if len(points) != n or points.shape[1] == 0:
        raise ValueError(
            f"points has shape {points.shape}, but needs a row for each of {n} unknowns"
        )
    return arguments.finite("points", points.astype(float))


def _tree(value: Any, n: int) -> ClusterTree:
    tree = value if isinstance(value, ClusterTree) else ClusterTree.from_nested(value)
    if tree.n != n:
        raise ValueError(f"tree covers {tree.n} unknowns, but A has {n}")
    return tree


def _reporter(progress: Any, team: Team) -> Callable[[str], None]:
    if not (callable(progress) or isinstance(progress, bool)):
        raise TypeError(f"progress must be True, False or a function, not {progress!r}")
    if team.rank > 0 or progress is False:
        return lambda line: None
    return progress if callable(progress) else lambda line: print(line, file=sys.stderr, flush=True)
