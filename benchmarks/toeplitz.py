"""hss.solve on large Toeplitz systems, beside preconditioned CG and Levinson's algorithm.

python benchmarks/toeplitz.py [cg] [levinson] [sizes]
"""

import json
import sys
import time
import warnings

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse.linalg
from cases import peak_bytes
from measure import launch
from speed import timed
from tables import print_table

import adaptive_hss as hss
from adaptive_hss.problems import qchem_toeplitz, simple_toeplitz


def random_toeplitz(n, seed=0):
    return hss.Toeplitz(*np.random.default_rng(seed).standard_normal((2, n)))


def circulant_cg(column, b, rtol):
    """Conjugate gradients with Strang's circulant, as a SciPy user would write it."""
    n, k = len(column), np.arange(len(column))
    symbol = scipy.fft.rfft(np.concatenate([column, [0], column[:0:-1]])).real
    eigenvalues = abs(scipy.fft.rfft(column[np.minimum(k, n - k)]).real)
    eigenvalues = eigenvalues.clip(min(eigenvalues[1], eigenvalues[-2]))
    T, M = (
        scipy.sparse.linalg.LinearOperator((n, n), times, dtype=float)
        for times in (
            lambda x: scipy.fft.irfft(symbol * scipy.fft.rfft(x, 2 * n))[:n],
            lambda x: scipy.fft.irfft(scipy.fft.rfft(x) / eigenvalues, n),
        )
    )
    return scipy.sparse.linalg.cg(T, b, rtol=rtol, M=M, maxiter=300)[0]


def cg(n=500_000, rtol=1e-13):
    """The quantum chemistry matrix with b = A x. Times are medians of five, taken in turn."""
    rows, X = [], np.random.default_rng(0).standard_normal((n, 100))
    for shift in (0.0, -100.0):
        column, x = qchem_toeplitz(n).column + shift * (np.arange(n) == 0), {}
        b = scipy.linalg.matmul_toeplitz(column, X[:, 0])

        def ours(column=column, b=b, x=x):
            x["ours"] = hss.solve(hss.Toeplitz(column), b, rtol).x

        def theirs(column=column, b=b, x=x):
            x["theirs"] = circulant_cg(column, b, rtol)

        seconds = np.median([[timed(ours), timed(theirs)] for _ in range(1 if shift else 5)], 0)
        residuals = (scipy.linalg.matmul_toeplitz(column, v) - b for v in x.values())
        figures = (f"{np.linalg.norm(r) / np.linalg.norm(b):.0e}" for r in residuals)
        rows.append([f"shift {shift:g}", *seconds.tolist(), seconds[1] / seconds[0], *figures])
    T = qchem_toeplitz(n)
    each, all_theirs = timed(hss.Solver(T).solve, T @ X, rtol), 100 * rows[0][2]
    rows.append(["100 further b", each, all_theirs, all_theirs / each, None, None])
    print_table(["job", "ours, s", "CG, s", "ratio", "our residual", "CG's"], rows, f"N = {n:,}")


def large(make, n, seed=0):
    """In a process of its own, since the peak of memory only ever rises."""
    n = int(n)
    T = qchem_toeplitz(n) if make == "qchem" else random_toeplitz(n, int(seed))
    b, start = T @ np.random.default_rng(1).standard_normal(n), time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as warned:
        result = hss.solve(T, b, rng=0)
    seconds, peak = time.perf_counter() - start, peak_bytes() / 1e9
    rows = np.random.default_rng(2).integers(n, size=32)
    exact = [
        T.column[i::-1] @ result.x[: i + 1] + T.row[1 : n - i] @ result.x[i + 1 :] for i in rows
    ]
    residual = np.linalg.norm(b[rows] - exact) / np.linalg.norm(b[rows])
    errors = [f"{value:.0e}" for value in (residual, result.condition, result.error_estimate)]
    print(json.dumps([make, n, seconds, peak, result.H.rank, *errors, "yes" if warned else "no"]))


def sizes():
    """Residuals are recomputed on 32 rows. 200,003 is a prime."""
    jobs = [("random", n, seed) for n in (200_000, 200_003) for seed in range(3)]
    jobs += [("random", 10**6), ("qchem", 10**8)]
    header = ["matrix", "N", "seconds", "peak GB", "rank", "residual", "condition"]
    rows = [launch(__file__, "large", *job) for job in jobs]
    print_table([*header, "error estimate", "warned"], rows, "One solve with b = A x")


def levinson():
    sizes, rows = [1_000, 2_000, 3_000, 10_000, 30_000], []
    for make in (simple_toeplitz, qchem_toeplitz, random_toeplitz):
        rows.append([make.__name__])
        for T in map(make, sizes):
            system = (T.column, T.row), np.ones(T.shape[0])
            theirs, ours = (
                min(timed(solver, *system) for _ in range(2 if T.shape[0] <= 10_000 else 1))
                for solver in (scipy.linalg.solve_toeplitz, hss.solve_toeplitz)
            )
            rows[-1].append(f"{ours / theirs:.2g}")
    print_table(["N", *sizes], rows, "Our time over Levinson's")


if __name__ == "__main__":
    if sys.argv[1:2] == ["large"]:
        large(*sys.argv[2:])
    else:
        for name in sys.argv[1:] or ["cg", "levinson", "sizes"]:
            {"cg": cg, "levinson": levinson, "sizes": sizes}[name]()
