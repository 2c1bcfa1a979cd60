"""What a solver will draw and how much memory it will take, estimated before it starts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._compression.construction import Construction
from .._compression.options import parse
from .._compression.tolerances import samples_for
from .._mapping import assign_ranks
from .._matrix.shift import accept_shift
from .._operators.binding import bind, team_for
from .._parallel.blas import blas_threads
from .._tree import Tree
from .._types import Communicator, Reals
from .economy import Aim, Workload
from .route import Route, allows_lu


def plan(
    A: Any,
    *,
    ranks: int,
    is_array: bool,
    rtol: float | None = None,
    comm: Communicator | None = None,
    threads: int | None = None,
    symmetry: Any = None,
    shift: Any = 0.0,
    _workload: Workload | None = None,
    **keywords: Any,
) -> list[str]:
    """The route that a `Solver` would set out on, its mapping to `ranks` ranks, and its memory.

    `is_array` says that A stands for an array, which may have been left in its file.
    """
    team = team_for(A, comm)
    with team.guard(), blas_threads(1):
        access = bind(A, team, threads, symmetry)
        options = parse(access, **keywords)
        route = Route(
            access,
            accept_shift(shift, access.rows, access.dtype),
            options,
            is_array and allows_lu(ranks, keywords | {"rtol": rtol}),
            _workload,
        )
        route.aim = None if rtol is None else Aim(rtol)
        foreseen = route.foresee()
    if foreseen is None:
        size = 2 * access.n**2 * access.dtype.itemsize
        return [
            "construction: dense LU",
            f"estimate: peak memory {size / 1e9:.3g} GB, without A itself",
        ]
    compressor, aim, k = foreseen
    method, bank = compressor.method, compressor.construction.bank
    width = compressor.construction.first_width()
    samples = f"{method.sketch.name} sketch, {width} columns at first" if width else "none"
    return [
        f"construction: {method.construction}, at rtol {aim.rtol:.0e} to begin with"
        + ", in single precision" * aim.single
        + ", with a fast product" * bank.A.is_approximate,
        f"samples: {samples}, {bank.symmetry}",
        *_mapping(bank.mapping.tree, ranks),
        *_memory(compressor.construction, k, ranks),
    ]


def _mapping(tree: Tree, ranks: int) -> Iterator[str]:
    (first, count), is_leaf = assign_ranks(tree, ranks), tree.left < 0
    largest = tree.leaf_sizes.max()
    yield f"tree: {tree.levels} levels, {is_leaf.sum()} leaves of up to {largest} rows"
    for depth in range(tree.levels):
        nodes = tree.level(depth)
        if depth == 0 or count[nodes].max() > 1:
            spans = [f"{first[i]}-{first[i] + count[i] - 1}" for i in nodes[:8]]
            yield f"ranks on level {depth}: {', '.join(spans)}" + ", ..." * (len(nodes) > 8)
    rows = np.bincount(first[is_leaf], tree.size[is_leaf], ranks)
    yield f"rows on a rank: {rows.min():.0f} to {rows.max():.0f}"


def _memory(construction: Construction, k: Reals | None, ranks: int) -> Iterator[str]:
    if k is None:
        yield "estimate: none, since without entries only sampling shows the rank"
        return
    bank, tree = construction.bank, construction.bank.mapping.tree
    (first, count), is_leaf = assign_ranks(tree, ranks), tree.left < 0
    samples, sides = (
        max(width, samples_for(k.max())) if (width := construction.first_width()) else 12,
        1 + (bank.symmetry == "general"),
    )
    m = np.where(is_leaf, tree.size, k[tree.left] + k[tree.left + 1])
    generators = sides * (m - k) * k + np.where(is_leaf, m * m, sides * m * m / 4)
    own = bank.mapping.holders == np.arange(len(tree))  # nodes that are alike are stored once
    factors, kept = (m - k) * (m + 2 * k), sides * samples * m * is_leaf

    generators, factors = generators * own, factors * own

    def gigabytes(entries: Reals) -> Reals:
        steps, share = np.zeros(ranks + 1), entries * bank.A.dtype.itemsize / count / 1e9
        np.add.at(steps, first, share)
        np.add.at(steps, first + count, -share)
        return steps.cumsum()[:-1]

    yield (
        f"estimate: HSS rank {k.max():.0f}, generators {gigabytes(generators).sum():.3g} GB, "
        f"factors {gigabytes(factors).sum():.3g} GB"
    )
    peak = gigabytes(generators + np.maximum(factors + kept, 2.5 * kept)).max()
    yield f"estimate: peak memory {peak:.3g} GB on the largest rank, without A itself"
