"""Small matrices and comparisons that the tests share."""

import numpy as np
import scipy.sparse

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
STRATEGIES = {
    "incrementing": {"d0": 8, "dd": 8},
    "doubling": {"d0": 4},
    "hard-restart": {"d0": 12},
    "fixed": {"d0": 72},
}


def eps(dtype):
    return float(np.finfo(dtype).eps)


def normal(shape, dtype=float, seed=0):
    rng = np.random.default_rng(seed)
    imaginary = 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else 0
    return (rng.standard_normal(shape) + imaginary).astype(dtype)


def smooth(n, dtype=float, symmetry="general", seed=0):
    """A well-conditioned kernel matrix on a line, with ranks of about 20 at 1e-8."""
    x = np.sort(np.random.default_rng(seed).random(n))
    gap = x[:, None] - x
    A = 1 / (0.02 + abs(gap)) + 10 * n**0.5 * np.eye(n)
    if symmetry == "general":
        A = A * (1 + x[:, None]) + np.outer(np.sin(5 * x), x)
    if np.dtype(dtype).kind == "c":
        A = A * np.exp(3j * (gap if symmetry == "hermitian" else abs(gap)))
    return A.astype(dtype)


def laplacian(*sides, shift=0.0, wind=0.0):
    """On a grid, plus `shift` times the identity, and with convection along each axis."""
    A = scipy.sparse.csr_array([[shift]])
    for k in sides:
        diagonals = [-1 - wind, 2.0, -1 + wind]
        line = scipy.sparse.diags_array(diagonals, offsets=[-1, 0, 1], shape=(k, k))
        A = scipy.sparse.kronsum(A, line, "csr")
    return scipy.sparse.csr_array(A)


def distance(computed, exact):
    """The relative Frobenius distance, in double precision."""
    exact = np.asarray(exact, np.result_type(exact, np.float64))
    assert computed.shape == exact.shape
    return np.linalg.norm(computed - exact) / (np.linalg.norm(exact) or 1)


def callbacks(A):
    return {
        "matmat": lambda X: A @ X,
        "rmatmat": lambda X: A.conj().T @ X,
        "entries": lambda I, J: A[np.ix_(I, J)],
    }


def check_against_dense(H, A, rtol):
    """Compression to `rtol`, and then products, solves and slogdet to roundoff."""
    dense, n, roundoff = H.to_dense(), len(A), 2000 * eps(H.dtype)
    assert distance(dense, A) <= rtol
    dense = dense.astype(np.result_type(dense, np.float64))
    b = normal((n, 3), H.dtype, seed=5)
    assert distance(H @ b, dense @ b) < roundoff
    assert distance(H.H @ b, dense.conj().T @ b) < roundoff
    shifted, F = dense + 0.5 * np.eye(n), H.factor(shift=0.5)
    for trans, M in (("N", shifted), ("T", shifted.T), ("H", shifted.conj().T)):
        x = F.solve(b, trans)
        assert x.dtype == H.dtype
        assert distance(x, np.linalg.solve(M, b)) < roundoff
    (sign, log), expected = F.slogdet(), np.linalg.slogdet(shifted)
    assert abs(sign - expected.sign) < roundoff
    assert abs(log - expected.logabsdet) < roundoff * max(abs(expected.logabsdet), 1)
