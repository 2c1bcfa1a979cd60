"""The paper's identity plus a matrix of known, geometrically decaying singular values."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

import adaptive_hss as hss

from .._arguments import count
from .._random import normal_rows
from ._arguments import precision

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def low_rank_update(
    n: int,
    rank: int,
    alpha: complex = 1,
    beta: complex | None = None,
    seed: int = 1,
    dtype: DTypeLike = np.float64,
    comm: Intracomm | None = None,
) -> hss.LowRankUpdate:
    """``alpha I + beta U D V^T``, with random orthonormal U, V and ``D[k] = 2**(-53 k / rank)``.

    Parameters
    ----------
    n, rank : int
        U and V are real and `n` by `rank`.
    alpha, beta : scalar
        `beta` defaults to `n`.
    seed : int
        Fixes the matrix, to roundoff, with or without `comm` and on any number of ranks.
    dtype : dtype
        Real or complex, single or double.
    comm : MPI communicator, optional
        Makes the call collective. Each rank then holds only its own rows of U and V.

    Returns
    -------
    LowRankUpdate

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> from adaptive_hss.problems import low_rank_update
    >>> hss.compress(low_rank_update(1000, rank=10), rtol=1e-6).rank <= 10
    True
    """
    n, rank, dtype = count("n", n), count("rank", rank), precision(dtype)
    if rank > n:
        raise ValueError(f"rank must be at most n = {n}, not {rank}")
    rng = np.random.default_rng(count("seed", seed, least=0))
    me, size = (0, 1) if comm is None else (comm.rank, comm.size)
    start, stop = n * me // size, n * (me + 1) // size
    draws = normal_rows(rng, (n, rank), start, stop)
    U, V = (_orthonormal_rows(next(draws), start, comm).astype(dtype, copy=False) for _ in "UV")
    d = np.exp2(-53 * np.arange(rank) / rank).astype(np.finfo(dtype).dtype)
    beta = n if beta is None else beta
    if comm is None:
        return hss.LowRankUpdate(U, V, d, alpha, beta)
    return hss.LowRankUpdate(hss.RowBlock(U, comm), hss.RowBlock(V, comm), d, alpha, beta)


def _orthonormal_rows(G: np.ndarray, start: int, comm: Intracomm | None) -> np.ndarray:
    """This process's rows of Q in the Householder factorization G = Q R of a Gaussian matrix.

    It is given its rows of G, from `start` on. R, with its signs, depends only on the top square
    of G and on the Gram matrix of the rest. So one sum over the processes gives R, and
    Q = G R^-1 is computed in place.
    """
    stop, rank = start + len(G), G.shape[1]
    in_top = max(min(rank, stop) - start, 0)
    share = np.zeros((2, rank, rank))
    share[0, start : start + in_top] = G[:in_top]
    share[1] = G[in_top:].T @ G[in_top:]
    top, gram = share if comm is None else comm.allreduce(share)

    # Not Cholesky: the Gram matrix is singular when n < 2 rank.
    values, vectors = scipy.linalg.eigh(gram)
    rest = np.sqrt(values.clip(0))[:, None] * vectors.T
    R = np.linalg.qr(np.vstack([top, rest]), mode="r")
    return scipy.linalg.solve_triangular(R, G.T, "T", overwrite_b=True, check_finite=False).T
