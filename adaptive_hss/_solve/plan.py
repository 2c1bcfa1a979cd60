"""What a solver will draw and how much memory it will take, estimated before it starts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compression.compressor import Compressor
from .._compression.options import as_tree, parse
from .._compression.tolerances import samples_for
from .._compression.verification import planned_vectors
from .._hss.footprint import Footprint
from .._mapping import ranks_of
from .._matrix.shift import accept_shift
from .._operators.binding import bind, team_for
from .._outline import Outline
from .._parallel.blas import blas_threads
from .._parallel.grid import squarest_grid
from .._types import Communicator, Reals
from .economy import Aim, Workload
from .route import Route, allows_lu

# Vectors of a rank's rows, in the precision of A:
PROBING_VECTORS = 8  # to estimate the condition and the error
FIRST_STEP, FURTHER_STEP, FAST_PRODUCT = 5, 3, 8  # to refine one right-hand side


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
    method, bank = compressor.method, compressor.construction.bank
    outline = model = bank.mapping.outline
    if is_model:
        outline = Outline.of(as_tree(tree, n)) if tree else Outline.bisect(n, model.leaf_size or n)
        k = None if k is None else _extrapolated(k, model, outline)
    width = compressor.construction.first_width()
    samples = f"{method.sketch.name} sketch, {width} columns at first" if width else "none"
    lines = [
        f"construction: {method.construction}, at rtol {aim.rtol:.0e} to begin with"
        + ", in single precision" * aim.single
        + ", with a fast product" * bank.A.is_approximate,
        f"samples: {samples}, {bank.symmetry}",
        *_mapping(outline, ranks),
    ]
    ranks_of_nodes = np.minimum(outline.size, width / 4) if k is None else k
    footprint = Footprint.planned(
        outline, ranks_of_nodes, ranks, bank.A.dtype, bank.mapping.twins is not None
    )
    digits = 16 if bank.mapping.twins is not None else -math.log10(min(max(aim.rtol, 1e-16), 0.1))
    steps = max(math.ceil(-math.log10(max(solve_rtol, 1e-16)) / digits), 1)
    each = FIRST_STEP + FURTHER_STEP * (steps - 1) + FAST_PRODUCT * bank.A.is_approximate
    vectors = (PROBING_VECTORS + each * columns) * footprint.rows * access.dtype.itemsize
    peak = _peak(compressor, footprint, vectors)
    if is_array and ranks > 1:  # each rank's part of the samples of its whole process row
        peak += n / squarest_grid(ranks)[0] * width * access.dtype.itemsize
    if fast := bank.A.approximation:
        fast.aim_at(solve_rtol / 10)
        peak += fast.foreseen_bytes(ranks)
    if k is None:
        return Plan([*lines, "estimate: without entries, only sampling shows the rank"], peak, True)
    whole = Footprint.planned(outline, k, 1, bank.A.dtype, bank.mapping.twins is not None)
    generators, factors = (
        whole.generators(1 + (bank.symmetry == "general")),
        _factors(whole, compressor),
    )
    sizes = f"generators {generators / 1e9:.3g} GB, factors {factors / 1e9:.3g} GB"
    return Plan([*lines, f"estimate: HSS rank {k.max():.0f}, {sizes}"], peak)


def _extrapolated(k: Reals, model: Outline, outline: Outline) -> Reals:
    """Beyond the model's largest nodes, ranks grow as they did below them."""
    rising = np.argsort(model.size[1:]) + 1
    if not len(rising):
        return np.zeros(len(outline))
    sizes, logs, wanted = np.log2(model.size[rising]), np.log2(k[rising] + 1), np.log2(outline.size)
    slope = np.clip((logs[-1] - np.interp(sizes[-1] - 2, sizes, logs)) / 2, 0, 0.5)
    ranks = np.exp2(np.interp(wanted, sizes, logs) + slope * np.maximum(wanted - sizes[-1], 0)) - 1
    return np.minimum(ranks, outline.n - outline.size)


def _mapping(outline: Outline, ranks: int) -> Iterator[str]:
    offsets, leaves = outline.divide(ranks), outline.copies @ outline.is_leaf
    yield f"tree: {outline.levels} levels, {leaves} leaves of up to {outline.largest_leaf} rows"
    top, _ = outline.spell_out(lambda start, stop: ranks_of(offsets, start, stop)[1] > 1)
    first, count = ranks_of(offsets, top.start, top.stop)
    for depth in range(max(top.levels - 1, 1)):
        nodes = top.level(depth)
        spans = [f"{first[i]}-{first[i] + count[i] - 1}" for i in nodes[:8]]
        yield f"ranks on level {depth}: {', '.join(spans)}" + ", ..." * (len(nodes) > 8)
    yield f"rows on a rank: {np.diff(offsets).min()} to {np.diff(offsets).max()}"


def _factors(footprint: Footprint, compressor: Compressor) -> float:
    bank = compressor.construction.bank
    mirrored = ("hermitian", "symmetric") if bank.A.dtype.kind == "f" else ("hermitian",)
    return footprint.cholesky() if bank.symmetry in mirrored else footprint.ulv()


def _peak(compressor: Compressor, footprint: Footprint, refining: float) -> float:
    """The most of sampling, of verifying or factoring beside the samples, and of refining."""
    bank, width = compressor.construction.bank, compressor.construction.first_width()
    sides, factors = 1 + (bank.symmetry == "general"), _factors(footprint, compressor)
    width = max(width, samples_for(footprint.k.max())) if width else 0
    checking = footprint.verification(planned_vectors(bank, width))
    return footprint.generators(sides) + max(
        footprint.samples(width, sides, width),
        footprint.vectors(sides * width) + max(checking, factors),
        factors + refining,
    )
