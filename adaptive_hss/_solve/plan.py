"""What a solver would do, in words for `--dry-run`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compression.compressor import Compressor
from .._compression.options import as_tree, parse
from .._matrix.shift import accept_shift
from .._operators.binding import bind, team_for
from .._outline import Outline
from .._ownership import ranks_of
from .._parallel.blas import blas_threads
from .._types import Communicator
from .economy import Aim, Workload
from .estimate import Estimate, extrapolated
from .route import Route, allows_lu


@dataclass(frozen=True)
class Plan:
    lines: list[str]
    peak_bytes: float  # on the largest rank, without A
    is_a_bound: bool = False  # from below, since the rank is unknown


def plan(
    A: Any,
    *,
    n: int,
    ranks: int,
    columns: int,
    solve_rtol: float,
    is_array: bool,
    rtol: float | None = None,
    comm: Communicator | None = None,
    threads: int | None = None,
    symmetry: Any = None,
    shift: Any = 0.0,
    _workload: Workload | None = None,
    **keywords: Any,
) -> Plan:
    """The route that a `Solver` would set out on, its mapping to `ranks` ranks, and its memory.

    A may be a model of a larger matrix, of size n. `is_array` says that it stands for an array.
    """
    team = team_for(A, comm)
    with team.guard(), blas_threads(1):
        access = bind(A, team, threads, symmetry)
        is_model, may_keep_whole = access.n < n, allows_lu(ranks, keywords | {"rtol": rtol})
        tree = keywords.pop("tree", None) if is_model else None
        route = Route(
            access,
            accept_shift(shift, access.rows, access.dtype),
            parse(access, **keywords),
            is_array and may_keep_whole and not is_model,
            _workload,
        )
        route.aim = None if rtol is None else Aim(rtol)
        foreseen = route.foresee()
    if foreseen is None:
        return Plan(["construction: dense LU"], 2.0 * n**2 * access.dtype.itemsize)
    compressor, aim, k = foreseen
    construction = compressor.construction
    outline = model = construction.bank.mapping.outline
    if is_model:
        outline = Outline.of(as_tree(tree, n)) if tree else Outline.bisect(n, model.leaf_size or n)
        k = None if k is None else extrapolated(k, model, outline)
    least = np.minimum(outline.size, construction.first_width() / 4)
    estimate = Estimate(construction, outline, least if k is None else k, access.dtype)
    sizes = "without entries, only sampling shows the rank" if k is None else _sizes(estimate)
    lines = [*_method(compressor, aim), *_mapping(outline, ranks), f"estimate: {sizes}"]
    peak = estimate.peak_bytes(ranks, columns, aim.rtol, solve_rtol, is_array)
    return Plan(lines, peak, is_a_bound=k is None)


def _method(compressor: Compressor, aim: Aim) -> Iterator[str]:
    method, bank = compressor.method, compressor.construction.bank
    yield (
        f"construction: {method.construction}, at rtol {aim.rtol:.0e} to begin with"
        + ", in single precision" * aim.single
        + ", with a fast product" * bank.A.is_approximate
    )
    width = compressor.construction.first_width()
    samples = f"{method.sketch.name} sketch, {width} columns at first" if width else "none"
    yield f"samples: {samples}, {bank.symmetry}"


def _sizes(estimate: Estimate) -> str:
    generators, factors = (f"{size / 1e9:.3g} GB" for size in estimate.stored_bytes())
    return f"HSS rank {estimate.k.max():.0f}, generators {generators}, factors {factors}"


def _mapping(outline: Outline, ranks: int) -> Iterator[str]:
    offsets, leaves = outline.divide(ranks), outline.copies @ outline.is_leaf
    yield f"tree: {outline.levels} levels, {leaves} leaves of up to {outline.largest_leaf} rows"
    top, _ = outline.expand(lambda start, stop: ranks_of(offsets, start, stop)[1] > 1)
    first, count = ranks_of(offsets, top.start, top.stop)
    for depth in range(max(top.levels - 1, 1)):
        nodes = top.level(depth)
        spans = [f"{first[i]}-{first[i] + count[i] - 1}" for i in nodes[:8]]
        yield f"ranks on level {depth}: {', '.join(spans)}" + ", ..." * (len(nodes) > 8)
    yield f"rows on a rank: {np.diff(offsets).min()} to {np.diff(offsets).max()}"
