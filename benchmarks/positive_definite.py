"""H.cholesky beside dense LAPACK and beside ULV, and the cost of a sample and of the diagonal.

python benchmarks/positive_definite.py [accuracy] [ulv] [large] [N]
"""

import sys
import warnings
from functools import partial

import numpy as np
import scipy.linalg
from families import FAMILIES, normal
from speed import timed
from tables import print_table

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix, qchem_toeplitz

# The positive definite families, and the shift of those that are singular in floating point.
DEFINITE = {
    "gaussian_plane": 1e-6,
    "matern_plane": 0.0,
    "coulomb_sphere": 1e-6,
    "quantum_chemistry": 0.0,
}


def distance(computed, exact):
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)


def fastest(*calls):
    """The best of three times for each, taken in turn."""
    return np.min([[timed(call) for call in calls] for _ in range(3)], axis=0).tolist()


def accuracy(n=2000):
    rows, rng = [], np.random.default_rng(0)
    for name, shift in DEFINITE.items():
        for is_complex in (False, True):
            with warnings.catch_warnings(action="ignore", category=hss.CompressionWarning):
                H = hss.compress(FAMILIES[name](n, rng, is_complex), 1e-13, rng=0)
            M, b = H.to_dense() + shift * np.eye(n), normal(rng, n, is_complex)
            C, dense = H.cholesky(shift), scipy.linalg.cho_factor(M)
            W, inverse = C.sqrt @ np.eye(n), scipy.linalg.cho_solve(dense, np.eye(n))
            errors = (
                distance(W @ W.conj().T, M),
                distance(C.solve(b), inverse @ b),
                distance(C.inverse_diagonal(), inverse.diagonal()),
                distance(C.slogdet().logabsdet, 2 * np.log(dense[0].diagonal().real).sum()),
            )
            figures = (f"{value:.0e}" for value in (np.linalg.cond(M, 1).real, *errors))
            rows.append([name, H.dtype, *figures])
    header = ["family", "type", "condition", "W W*", "solve", "diagonal", "logdet"]
    print_table(header, rows, f"Relative differences from LAPACK on the dense H, N = {n:,}")


def ulv(n=20_000):
    rows, rng = [], np.random.default_rng(0)
    line, plane = rng.random(n), rng.random((n, 2))
    for name, A, points in (
        ("Gaussian, 1-D", kernel_matrix(line, length_scale=0.01), line),
        ("Matérn 3/2, 1-D", kernel_matrix(line, "matern", 0.01), line),
        ("Gaussian, 2-D", kernel_matrix(plane, length_scale=0.2), plane),
        ("quantum chemistry", qchem_toeplitz(n), None),
    ):
        H, d = hss.compress(A, points=points, rng=0), rng.uniform(0.1, 0.2, n)
        ours, theirs = fastest(partial(H.cholesky, d), partial(H.factor, d))
        memory = H.cholesky(d).nbytes / H.factor(d).nbytes
        rows.append([name, H.rank, ours, memory, ours / theirs])
    header = ["matrix", "rank", "seconds", "memory / ULV's", "time / ULV's"]
    print_table(header, rows, f"Cholesky with a vector shift, N = {n:,}")


def large(n=1_000_000):
    """Covariances on a grid. With a noise for each point, every node has its own factors."""
    rows, rng, t = [], np.random.default_rng(0), np.arange(n) / 100
    d, z = rng.uniform(0.1, 0.2, n), rng.standard_normal(n)
    for name, column in (("Matérn 3/2", (1 + t) * np.exp(-t)), ("Cauchy", 1 / (1 + t**2))):
        H = hss.compress(hss.Toeplitz(column), rng=0)
        C, F = H.cholesky(d), H.factor(d)
        cholesky, sample, diagonal, of_ulv, ulv_diagonal = fastest(
            partial(H.cholesky, d),
            partial(C.sqrt.matvec, z),
            C.inverse_diagonal,
            partial(H.factor, d),
            F.inverse_diagonal,
        )
        ratios = sample / cholesky, diagonal / cholesky, ulv_diagonal / of_ulv
        rows.append([name, H.rank, cholesky, C.nbytes / F.nbytes, cholesky / of_ulv, *ratios])
    header = ["kernel", "rank", "seconds", "memory / ULV's", "time / ULV's"]
    title = f"1-D, N = {n:,}; the last three in units of their own factorization"
    print_table([*header, "sample", "diagonal", "ULV's diagonal"], rows, title)


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "ulv": ulv, "large": large}
    size = [int(word) for word in sys.argv[1:] if word.isdigit()]
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[name](*size)
