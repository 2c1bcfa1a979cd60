"""From the arguments of a public call to a `Problem`. Everything here is collective."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._compression.options import parse
from .._compression.samples import PRODUCT_SHARE
from .._face import inner
from .._matrix.matrix import HSSMatrix
from .._matrix.shift import accept_shift
from .._operators.access import Access
from .._operators.binding import team_for
from .._operators.bordered_access import bordered
from .._operators.points import as_points, same_on_all_ranks
from .._operators.smooth.boxes import Boxes
from .._operators.smooth.fast_product import FastProduct
from .._operators.smooth.kernel import Kernel
from .._parallel.team import Team
from .._types import Array, Communicator
from . import choice
from .equilibration import equilibrated
from .methods.border import Elimination, around
from .methods.hss import TIGHTEST
from .problem import Extent, Problem, Tolerance, Workload
from .system import System


def team_of_call(A: Any, H: Any, comm: Communicator | None) -> Team:
    if H is not None and not isinstance(H, HSSMatrix):
        raise TypeError(f"H must be an HSSMatrix, not {type(H).__name__}")
    return team_for(A, comm) if H is None or comm is not None else inner(H).home


def stopping_rule(rtol: Any, max_iterations: Any, team: Team) -> tuple[float, int]:
    rtol = arguments.tolerance("rtol", rtol)
    most = arguments.count("max_iterations", max_iterations)
    team.require_same(rtol=rtol, max_iterations=most)
    return rtol, most


def for_compression(A: Access, keywords: dict[str, Any]) -> Problem:
    options = parse(A, **keywords | {"points": _for_all_unknowns(keywords.get("points"), A)})
    extent, tolerance = Extent(A.n, A.team.size, A.array is not None), Tolerance(options.rtol)
    problem = Problem(System(A, 0.0), options, extent, is_solve=False, tolerance=tolerance)
    if options.checkpoint is not None:
        problem = _with_journal(problem, options.rtol, caller="compress")
    return _with_kernel(problem, PRODUCT_SHARE * options.rtol)


def for_solve(
    A: Access,
    workload: Workload | None,
    extent: Extent | None = None,
    *,
    compression_rtol: float | None = None,
    H: HSSMatrix | None = None,
    shift: Any = 0.0,
    _solves: int = 0,
    **keywords: Any,
) -> Problem:
    """It does not yet open a checkpoint, so that a plan leaves no trace."""
    points, system = keywords.get("points"), System(A, accept_shift(shift, A.rows, A.dtype))
    options = parse(A, **keywords | {"points": _for_all_unknowns(points, A)})
    A.team.require_same(
        shift="a vector" if system.has_vector_shift else system.shift,
        compression_rtol=compression_rtol,
        H=H is None,
    )
    if system.exact.transformable:  # its rows hold the same numbers, so samples would show little
        system = equilibrated(system) or system
    extent = extent or Extent(A.n, A.team.size, A.array is not None)
    solves = 0 if workload else _solves
    problem = Problem(system, options, extent, is_solve=True, workload=workload, solves=solves)
    if compression_rtol is not None:
        tolerance = Tolerance(arguments.tolerance("compression_rtol", compression_rtol))
        options = replace(options, named=options.named | {"compression_rtol"})
        problem = replace(problem, options=options, tolerance=tolerance)
    problem = problem if H is None else _starting_from(problem, H)
    wanted = PRODUCT_SHARE * 1e-6 if workload is None else workload.rtol / 20
    tolerance_of_product = max(wanted, 100 * options.roundoff)
    if A.interior is not None and H is None and options.tree is None:
        return bordering(problem, _with_kernel(_interior(problem), tolerance_of_product))
    return _with_kernel(problem, tolerance_of_product)


def bordering(problem: Problem, interior: Problem) -> Problem:
    points = _for_all_unknowns(interior.points, problem.system.exact)
    return around(replace(problem, points=points), interior)


def _interior(problem: Problem) -> Problem:
    """That of a bordered matrix."""
    A, options, shift = problem.system.exact.interior, problem.options, problem.system.shift
    assert A is not None
    system = System(A, shift[: A.rows.count] if isinstance(shift, np.ndarray) else shift)
    system = (A.transformable and equilibrated(system)) or system
    if options.points is not None:
        options = replace(options, points=options.points[: A.n])
    n = problem.n - (problem.system.exact.n - A.n)
    extent = problem.extent._replace(n=n, is_array=A.array is not None)
    return replace(problem, system=system, options=options, extent=extent)


def _for_all_unknowns(points: Any, A: Access) -> Any:
    """The unknowns of a border need none, and are put at the first point."""
    if points is None or A.interior is None or np.shape(points)[:1] != (A.interior.n,):
        return points
    own = as_points(points, A.interior.n)
    return np.vstack([own, own[:1].repeat(A.n - A.interior.n, axis=0)])


def for_extension(problem: Problem, B: Array, C: Array, D: Array) -> Problem:
    """The problem of [[A + diag(shift), B], [C, D]]."""
    A, interior = bordered(problem.system.exact, B, C, D), problem
    if problem.interior is not None:
        interior = Elimination.related(problem)
    own = problem.system.shift_column[:, 0]
    shift = np.append(own, np.zeros(A.rows.count - len(own), own.dtype))
    system = System(A, shift if problem.system.has_vector_shift or problem.system.shift else 0.0)
    options = replace(problem.options, points=None, tree=None, checkpoint=None)
    extent = problem.extent._replace(n=A.n, is_array=False)
    interior = replace(interior, H=None, journal=None, tolerance=problem.tolerance, solves=0)
    return bordering(Problem(system, options, extent, is_solve=True), interior)


def resumed(problem: Problem, rng: Any) -> Problem:
    """Open a solver's checkpoint, and skip to the last compression that it knows of."""
    if problem.interior is not None:
        return around(problem, resumed(problem.interior, rng))
    A = problem.system.exact
    # Checkpoints record this default, whichever method then runs.
    rtol = (problem.tolerance or choice.SAMPLING.usual_tolerance(A)).rtol
    rng = A.team.broadcast(int(rng) if isinstance(rng, int | np.integer) else None)
    problem = _with_journal(problem, rtol, caller="Solver", shift=problem.system.shift, rng=rng)
    if problem.journal is None or (stage := problem.journal.latest) is None:
        return problem
    system = (stage.scaling and equilibrated(problem.system)) or problem.system
    options = replace(problem.options, atol=stage.atol)
    tolerance = Tolerance(stage.rtol, stage.narrowed)
    problem = replace(problem, system=system, options=options, tolerance=tolerance, H=None)
    return _transformed(problem) if stage.transform else problem


def _with_journal(problem: Problem, rtol: float, **settings: Any) -> Problem:
    system, options = problem.system, problem.options
    assert options.checkpoint is not None
    journal = inner(options.checkpoint)(system.exact, replace(options, rtol=rtol), **settings)
    options, kernel = replace(options, seed=journal.seed), problem.kernel
    if journal.sketch:  # its samples are exact, and only a method that samples can use them
        system, options = system.with_product(None), replace(options, exact=True)
        unsampled = choice.SHARED, choice.CAUCHY
        problem = replace(problem, failed=dict.fromkeys(unsampled, "the checkpoint holds samples"))
    elif kernel and isinstance(system.fast, FastProduct) and kernel.seed != journal.seed:
        kernel = replace(kernel, seed=journal.seed)
        system = system.with_product(replace(system.fast, kernel=kernel))
    return replace(problem, system=system, options=options, kernel=kernel, journal=journal)


def _with_kernel(problem: Problem, tolerance: float) -> Problem:
    """Cluster the points of a smooth kernel, if a fast product or the method will need that."""
    A, options = problem.system.exact, problem.options
    own = None if A.smooth is None else A.smooth.points
    if A.stencil is not None and A.blocks is None and options.points is None:
        own = A.stencil.cells.astype(float)
    problem = replace(
        problem, points=options.points if own is None else same_on_all_ranks(own, A.team)
    )
    is_large = A.n >= choice.FAST_PRODUCT_ROWS and not options.exact
    if A.smooth is None or not (is_large or options.method == "smooth"):
        return problem
    if problem.points is None:
        raise ValueError("a smooth matrix needs its points: pass points=, or exact=True")
    boxes = Boxes(problem.points, A.team)
    kernel = Kernel(A.smooth, boxes, A.rows, A.dtype, A.symmetry, A.workers, options.seed)
    system = problem.system.with_product(choice.fast_product(problem, kernel, tolerance))
    return replace(problem, system=system, kernel=kernel)


def _starting_from(problem: Problem, H: HSSMatrix) -> Problem:
    system, options, A, stats = problem.system, problem.options, problem.system.exact, H.stats
    if stats.n != A.n:
        raise ValueError(f"H has size {stats.n}, but A has size {A.n}")
    if inner(H).home.size != A.team.size:
        raise ValueError("H is distributed over other ranks than those of comm")
    if stats.transform and system.has_vector_shift:
        raise ValueError("H is a Fourier transform, in which a vector shift is not diagonal")
    if stats.transform and A.transformable is None:
        raise ValueError("H is the Fourier transform of a Toeplitz matrix, but A is not one")
    if not stats.transform and H.dtype.kind != A.dtype.kind:
        raise ValueError(f"H has type {stats.dtype}, but A has type {A.dtype}")
    if options.method not in (None, stats.construction):
        raise ValueError(f"H was made by {stats.construction!r}, but method is {options.method!r}")
    if A.transformable is None and inner(H).scaling is not None:
        system = system.with_scaling(inner(H).scaling)
    tolerance = problem.tolerance or Tolerance(max(H.error, TIGHTEST * options.roundoff))
    options = replace(options, named=options.named | {"H"})
    problem = replace(problem, system=system, options=options, tolerance=tolerance, H=H)
    return _transformed(problem) if stats.transform else problem


def _transformed(problem: Problem) -> Problem:
    """Earlier work is of the Fourier transform, so later work stays with it."""
    direct = dict.fromkeys((choice.SHARED, choice.SAMPLING), "the rank is high")
    return replace(problem, failed={**problem.failed, **direct})
