"""What each method reports, beside the truth, on the families of regret.py.

python benchmarks/method_accuracy.py [number of systems]

Every method that can serve a system solves it. The true x comes from LAPACK's LU, refined with
residuals in extended precision.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import regret
import scipy.linalg
from tables import print_table

import adaptive_hss as hss

METHODS = ["dense", "banded", "levinson", "krylov", "shared", "cauchy", "smooth"]
METHODS += ["sampling", "products"]


def measure(seed, largest):
    """For each method that solves it: the residual and the error, as ratios."""
    rng, (family, _) = np.random.default_rng(seed), regret.FAMILIES[seed % len(regret.FAMILIES)]
    job, rtol = family(int(rng.integers(200, largest)), rng), rng.choice([1e-4, 1e-7, 1e-10])
    A = regret.store(job.A)
    wide, LU = A.astype(np.result_type(A, np.longdouble)), scipy.linalg.lu_factor(A)
    b, x = A @ rng.standard_normal(len(A)), np.zeros(len(A), wide.dtype)
    for _ in range(3):
        x += scipy.linalg.lu_solve(LU, (b - wide @ x).astype(A.dtype))
    for method in METHODS:
        try:
            with warnings.catch_warnings(action="ignore", category=hss.CompressionWarning):
                result = hss.solve(job.A, b, rtol, method=method, rng=seed, **job.keywords)
        except ValueError:  # it cannot serve this matrix, or does not converge on it
            continue
        residual = float(np.linalg.norm(b - wide @ result.x) / np.linalg.norm(b))
        error = float(np.linalg.norm(result.x - x) / np.linalg.norm(x))
        yield method, (residual / rtol, error / rtol, result.error_estimate / error)


def main(count=130, largest=500):
    found, rows = defaultdict(list), []
    for seed in range(count):
        for method, figures in measure(seed, largest):
            found[method].append(figures)
    for method in METHODS:
        residuals, errors, estimates = np.transpose(found[method])
        spread = "{:.2g} to {:.2g}, median {:.2g}".format(*np.quantile(estimates, [0, 1, 0.5]))
        rows.append([method, len(errors), f"{residuals.max():.2g}", f"{errors.max():.2g}", spread])
    header = ["method", "systems", "largest residual / rtol", "largest error / rtol"]
    print_table([*header, "estimate / error"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
