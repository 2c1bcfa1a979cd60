"""Positive definite matrices, and comparisons of their factors with dense LAPACK."""

import numpy as np
from matrices import distance, eps, normal, smooth


def covariance(n, dtype=float):
    return smooth(n, dtype, "hermitian")


def check_inverse(F, M, tolerance):
    """F against the dense matrix M, in double precision."""
    M = M.astype(np.result_type(M, np.float64))
    b, inverse, diagonal = normal((len(M), 2), F.dtype, 5), np.linalg.inv(M), F.inverse_diagonal()
    assert distance(F.solve(b), inverse @ b) < tolerance
    assert distance(F.solve(b, "T"), inverse.T @ b) < tolerance
    assert diagonal.dtype == F.dtype and distance(diagonal, inverse.diagonal()) < tolerance
    (sign, log), expected = F.slogdet(), np.linalg.slogdet(M)
    assert abs(sign - expected.sign) < tolerance
    assert abs(log - expected.logabsdet) < tolerance * max(abs(expected.logabsdet), 1)


def check_cholesky(C, M, tolerance):
    check_inverse(C, M, tolerance)
    identity = np.eye(len(M), dtype=C.dtype)
    W = C.sqrt @ identity
    assert W.dtype == C.dtype and distance(W @ W.conj().T, M) < tolerance
    assert distance(C.sqrt.H @ identity, W.conj().T) < 200 * eps(C.dtype)
    assert C.slogdet().sign == 1
