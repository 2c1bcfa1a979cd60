"""hss.solve on dense arrays with default options, beside LAPACK's LU with one solve.

python benchmarks/dense.py
"""

import time
import warnings

import numpy as np
import scipy.linalg
from families import ordered
from scipy.spatial.distance import cdist
from tables import print_table

import adaptive_hss as hss

SIZES = [10, 200, 500, 1000, 2100, 3000, 6000]


def random(n, rng):
    return rng.standard_normal((n, n))


def kernel_on_a_line(n, rng):
    x = np.sort(rng.random(n))
    return 1 / (0.02 + abs(x[:, None] - x)) + n * np.eye(n)


def kernel_in_a_cube(n, rng):
    points = ordered(rng.random((n, 3)))
    return np.exp(-5 * cdist(points, points)) + np.eye(n)


def random_in_mixed_units(n, rng):
    return random(n, rng) * 10 ** rng.uniform(-8, 8, (n, 1))


def lu(A, b):
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(A), b)


def milliseconds(A, b):
    """Medians of LU and of hss.solve, taken in turn."""
    times = []
    for _ in range(max(3 if len(A) < 5000 else 1, min(200, int(3e9 / len(A) ** 3)))):
        for solve in (lu, hss.solve):
            start = time.perf_counter()
            solve(A, b)
            times.append(time.perf_counter() - start)
    return 1000 * np.median(np.reshape(times, (-1, 2)), axis=0)


def main():
    warnings.simplefilter("ignore", hss.CompressionWarning)
    rng, rows = np.random.default_rng(0), []
    for make in (random, kernel_on_a_line, kernel_in_a_cube, random_in_mixed_units):
        rows.append([make.__name__])
        for n in SIZES:
            theirs, ours = milliseconds(make(n, rng), np.ones(n))
            rows[-1].append(f"{ours / theirs:.2g} ({ours:,.{int(ours < 10)}f})")
    print_table(["n", *SIZES], rows, "Our time over LU's (and ours, in ms)")


if __name__ == "__main__":
    main()
