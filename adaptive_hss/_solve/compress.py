"""The public entry point for compression."""

from collections.abc import Callable
from typing import Any

from .._compression.options import Options
from .._compression.resumption import Checkpoint
from .._matrix.matrix import HSSMatrix
from .._operators.binding import bind, team_for
from .._parallel.blas import blas_threads
from .._types import Communicator, Symmetry
from .._warnings import AccuracyWarning, warn
from .attempts import Attempts
from .posing import for_compression


def compress(
    A: Any,
    rtol: float | None = None,
    atol: float = 0.0,
    points: Any = None,
    tree: Any = None,
    leaf_size: int | None = None,
    strategy: str | None = None,
    criterion: str | None = None,
    error_control: str = "global",
    sketch: str | None = None,
    d0: int | None = None,
    dd: int | None = None,
    max_rank: int | None = None,
    rng: Any = None,
    threads: int | None = None,
    comm: Communicator | None = None,
    progress: bool | Callable[[str], None] = False,
    *,
    symmetry: Symmetry | None = None,
    checkpoint: Checkpoint | None = None,
    exact: bool = False,
    method: str | None = None,
) -> HSSMatrix:
    """Compress a square matrix to HSS form by adaptive randomized sampling.

    Parameters
    ----------
    A : array, Toeplitz, LowRankUpdate, MatrixFree, DistributedMatrix or LinearOperator
        A `LinearOperator`, which includes sums and products of HSS matrices, is compressed from
        its products alone.
    rtol, atol : float
        The promise is ``|A - H|_F <= max(rtol |A|_F, atol)``. The default `rtol` is 1e-8 in
        double precision and 1e-4 in single.
    points : array_like, shape (n, dim), optional
        Coordinates by which the unknowns are clustered. Results stay in the user's order.
    tree : ClusterTree or nested pairs of leaf sizes, optional
    leaf_size : int, optional
        The largest leaf of the default bisection tree. By default it follows the rank.
    strategy : {"incrementing", "doubling", "hard-restart", "fixed"}
        How the sample grows. "fixed" draws `d0` columns once.
    criterion : {"frobenius", "hmt"}
        The stopping test of "incrementing".
    error_control : {"global", "local"}
        "local" is the paper's rule, which cuts each block at tolerance / level and promises
        nothing for the whole.
    sketch : {"auto", "gaussian", "uniform", "sparse"}
    d0, dd : int, optional
        The size of the first sample and of each increment. By default they follow the ranks.
    max_rank : int, optional
    rng : int or numpy.random.Generator, optional
    threads : int, optional
        For each rank. The default respects affinity, OMP_NUM_THREADS and SLURM_CPUS_PER_TASK.
    comm : mpi4py communicator, optional
        With it, this call and all methods of H are collective.
    progress : bool or callable
        True prints a line for each step to stderr; a function receives the lines.
    symmetry : {None, "symmetric", "hermitian", "general"}
        None leaves it to the operator, or to detection.
    checkpoint : Checkpoint, optional
    exact : bool
        True reads all of a smooth kernel in every product, so that nothing rests on its smoothness.
    method : {None, "sampling", "products", "shared", "smooth", "dense"}
        None chooses by what A offers. A named method never gives way to another.

    Returns
    -------
    HSSMatrix

    Raises
    ------
    ValueError
        If `method` cannot serve A. The message says why, and lists the methods that can.

    Warns
    -----
    AccuracyWarning
        If the tolerance is missed. ``H.converged`` is then False, and ``H.error`` says how far.
    CompressionWarning
        If the off-diagonal blocks have nearly full rank.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> x = np.linspace(0, 1, 500)
    >>> A = np.exp(-abs(x[:, None] - x))
    >>> H = hss.compress(A, rtol=1e-10, rng=0)
    >>> H.rank, bool(np.allclose(H @ x, A @ x))
    (2, True)
    """
    keywords = dict(locals())
    for name in ("A", "comm", "threads", "symmetry"):
        del keywords[name]
    team = team_for(A, comm)
    with team.guard(), blas_threads(1):
        attempts = Attempts(for_compression(bind(A, team, threads, symmetry), keywords))
        attempts.run()
        assert attempts.factored is not None and attempts.factored.H is not None
        H = attempts.factored.H()
        if not H.converged:
            warn(_missed(H, attempts.problem.options), AccuracyWarning)
        return H


def _missed(H: HSSMatrix, options: Options) -> str:
    mismatch = H.stats.noise
    wanted = max(options.rtol, options.atol / H.stats.norm if H.stats.norm else 0)
    if options.max_rank is not None and H.rank >= options.max_rank:
        cause = f"max_rank={options.max_rank} is too small"
    elif mismatch > max(wanted / 100, 100 * options.roundoff):
        cause = f"the products of matmat and the values of entries differ by {mismatch:.1e}"
        if H.stats.construction == "products":
            cause = f"the products with A are themselves accurate to about {mismatch:.1e}"
    elif wanted < 1000 * options.roundoff:
        cause = f"the tolerance is near or below the roundoff of {H.dtype}"
    elif options.strategy == "fixed" and H.rank >= H.stats.samples // 2:
        cause = f"{H.stats.samples} samples are too few; raise d0, or use an adaptive strategy"
    elif options.error_control == "local":
        cause = 'error_control="local" bounds each block, not the whole; "global" does'
    else:
        cause = "tighter cuts did not help; check that A is linear and has any declared symmetry"
    verb = "is above" if H.error > wanted else "is too near to be certified below"
    return f"the relative error of H, {H.error:.2e}, {verb} the tolerance {wanted:.2e}: {cause}"
