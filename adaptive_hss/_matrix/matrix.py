"""The HSS matrix as users see it."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._hss.compressed import Compressed
from .._hss.factors import Factors, Method
from .._operators.base import MapOperator
from .._parallel.blas import blas_threads
from .._parallel.memory import require_memory
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._storage import matrix_file
from .._types import Array, Communicator, Indices
from .._warnings import warn
from .factorization import CholeskyFactorization, Factorization
from .shift import accept_shift

PANEL_ENTRIES = 2**23


class Block(NamedTuple):
    """A block of H, in the tree's order. `rank` is None for a dense diagonal block."""

    level: int
    rows: range
    columns: range
    rank: int | None


class HSSMatrix(MapOperator):
    """A matrix in HSS form, made by `compress` or `load`. It is a SciPy `LinearOperator`.

    If it was made with a communicator, every method but `blocks` is collective.

    Attributes
    ----------
    rank : int
        The largest rank of any node.
    nbytes : int
        The size of the generators, over all ranks.
    error : float
        The Frobenius norm of A - H over that of A, estimated on vectors that did not build H.
        If ``stats.equilibrated``, both matrices are scaled first.
    converged : bool
        Whether the tolerance was met.
    verified : bool
        True if `error` was measured against A itself. False if it rests on the fast product of a
        large smooth kernel, and is an estimate; so then is the accuracy of a determinant.
    stats : Stats

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> A = hss.Toeplitz(0.5 ** np.arange(300))
    >>> H = hss.compress(A, rtol=1e-12)
    >>> H.shape, H.converged, H.nbytes < H.to_dense().nbytes / 2
    ((300, 300), True, True)
    >>> np.allclose(H @ np.ones(300), A @ np.ones(300))
    True
    """

    def __init__(self, H: Compressed) -> None:
        self._mapping = H.generators.mapping
        super().__init__(self._mapping.rows, H.generators.dtype, H.product(), H)
        self.error, self.converged, self.stats = H.error, H.converged, H.stats
        self.verified = H.stats.fast_product_error is None or H.stats.fast_product_verified
        self.rank, self.nbytes = max(H.stats.ranks_per_level), H.stats.nbytes

    def __repr__(self) -> str:
        return (
            f"<{self.shape[0]}x{self.shape[1]} HSSMatrix of {self.dtype}: rank {self.rank}, "
            f"{self.nbytes / 1e6:.3g} MB, error {self.error:.2g}>"
        )

    def factor(self, shift: Any = 0.0) -> Factorization:
        """The ULV factorization of ``H + diag(shift)``. H stays usable.

        Parameters
        ----------
        shift : scalar, array_like of shape (n,), RowBlock or DistributedMatrix
            A vector is in the user's order, and is rounded to the precision of H.

        Returns
        -------
        Factorization

        Raises
        ------
        numpy.linalg.LinAlgError
            If a pivot is zero. A pivot at roundoff gives a `scipy.linalg.LinAlgWarning`.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> x = H.factor(shift=2).solve(np.ones(300))
        >>> np.allclose(A @ x + 2 * x, 1)
        True
        """
        return Factorization(self._factored(shift, "ulv"))

    def cholesky(self, shift: Any = 0.0) -> CholeskyFactorization:
        """The factorization ``H + diag(shift) = W W*``, in about half the memory of `factor`.

        `shift` is as for `factor`. H needs to be Hermitian only up to its error.

        Returns
        -------
        Factorization
            It also has W, as the `LinearOperator` ``sqrt``.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is not Hermitian and positive definite. The message says whether H's own
            error could be the cause.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> W, x = H.cholesky().sqrt, np.ones(300)
        >>> np.allclose(W @ (W.H @ x), A @ x)
        True
        """
        return CholeskyFactorization(self._factored(shift, "cholesky"))

    def entries(self, I: Any, J: Any) -> Array:
        """The submatrix ``H[I][:, J]``, at one product for each row or column of its short side.

        Parameters
        ----------
        I, J : array_like of int, or slice

        Returns
        -------
        ndarray, shape (len(I), len(J))

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> H.entries([0, 1], [1, 2]).round(6)
        array([[0.5 , 0.25],
               [1.  , 0.5 ]])
        """
        with self._mapping.team.guard(), blas_threads(1):
            I, J = (arguments.indices(*named, self.shape[0]) for named in (("I", I), ("J", J)))
            if len(J) <= len(I):
                return self._columns(I, J, adjoint=False)
            return self._columns(J, I, adjoint=True).conj().T

    def to_dense(self) -> Array:
        """H as an array, on every rank.

        Returns
        -------
        ndarray, shape (n, n)

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> np.allclose(H.to_dense(), A @ np.eye(300))
        True
        """
        return self.entries(slice(None), slice(None))

    def blocks(self) -> list[Block]:
        """The diagonal and off-diagonal blocks that tile H. One rank may call it alone.

        Returns
        -------
        list of named tuples
            Each has its `level`, its `rows` and `columns` as ranges in the tree's order, and its
            `rank`, which is None for a dense diagonal block.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> H = hss.compress(np.ones((100, 100)), leaf_size=50)
        >>> H.blocks()[0]
        Block(level=1, rows=range(0, 50), columns=range(50, 100), rank=1)
        """
        tree, ranks = self._mapping.outline.tree(), self._inner.generators.all_ranks()
        spans = [range(*ends) for ends in zip(tree.start, tree.stop, strict=True)]
        blocks = []
        for depth in range(tree.levels):
            for node in tree.level(depth):
                left = tree.left[node]
                if left < 0:
                    blocks.append(Block(depth, spans[node], spans[node], None))
                for i, j in () if left < 0 else ((left, left + 1), (left + 1, left)):
                    rank = int(min(ranks[0][i], ranks[-1][j]))
                    blocks.append(Block(depth + 1, spans[i], spans[j], rank))
        return blocks

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write H to an HDF5 file, atomically. `load` reads it on any number of ranks.

        Parameters
        ----------
        path : str or path
            Every rank must see its folder.

        Examples
        --------
        >>> import numpy as np, adaptive_hss as hss
        >>> A = hss.Toeplitz(0.5 ** np.arange(300))
        >>> H = hss.compress(A, rtol=1e-12)
        >>> H.save("H.h5")
        >>> hss.load("H.h5").rank == H.rank
        True
        """
        with self._mapping.team.guard():
            with self._mapping.team.agreement():
                path = matrix_file.as_path(path)
            matrix_file.write(self._inner, path)

    def _factored(self, shift: Any, method: Method) -> Factors:
        with self._mapping.team.guard(), blas_threads(1):
            shift = accept_shift(shift, self._mapping.rows, self.dtype)
            factors = Factors(self._inner, shift, method=method)
            if factors.relative_pivot < 16 * arguments.roundoff(factors.dtype):
                warn(
                    "the matrix is singular or ill-conditioned: its smallest pivot is "
                    f"{factors.relative_pivot:.1e} of its size, so x may have no correct digit",
                    LinAlgWarning,
                )
            return factors

    def _columns(self, I: Indices, J: Indices, adjoint: bool) -> Array:
        rows, team = self._mapping.rows, self._mapping.team
        size = float(len(I)) * len(J) * self.dtype.itemsize
        require_memory(team, size, f"a dense {len(I)} x {len(J)} block", "Ask for fewer entries")
        block, width = np.empty((len(I), len(J)), self.dtype, "F"), max(PANEL_ENTRIES // rows.n, 1)
        for start in range(0, len(J), width):
            units = np.asfortranarray(rows.index[:, None] == J[start : start + width], self.dtype)
            block[:, start : start + width] = rows.at(self._apply(units, adjoint), I)
        return block


def load(
    path: str | os.PathLike[str], comm: Communicator | None = None, *, threads: int | None = None
) -> HSSMatrix:
    """Read a matrix that `HSSMatrix.save` wrote, on any number of ranks.

    Parameters
    ----------
    path : str or path
        Every rank must see this file. Each reads only its own part.
    comm : mpi4py communicator, optional
        With it, this call and all methods of H are collective.
    threads : int, optional
        For each rank, as in `compress`.

    Returns
    -------
    HSSMatrix

    Raises
    ------
    ValueError
        On all ranks, if the file is truncated, corrupt, of another kind or of a newer version.

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> hss.compress(2 * np.eye(100)).save("H.h5")
    >>> hss.load("H.h5").factor().solve(np.ones(100))[:2]
    array([0.5, 0.5])
    """
    team = Team.of(comm)
    with team.guard():
        with team.agreement():
            path = matrix_file.as_path(path)
            count = None if threads is None else arguments.count("threads", threads)
        return HSSMatrix(matrix_file.read(path, team, Workers(count or team.default_threads())))
