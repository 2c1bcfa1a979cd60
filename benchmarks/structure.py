"""Stencils, borders, predictions and extensions with default options, beside the simple way.

python benchmarks/structure.py [blocks] [grids] [fits] [large]
"""

import sys
import time

import numpy as np
import scipy.fft
from cases import peak_bytes, restart_peak
from everyday import compare, stored_lu
from scipy.interpolate import RBFInterpolator
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial.distance import cdist
from tables import print_table

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix, polynomial_tail

rng = np.random.default_rng(0)


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def random_blocks(n, p):
    return hss.BlockToeplitz(*rng.standard_normal((2, n // p, p, p)))


def blocks():
    for n, p in (1000, 4), (3000, 4), (10_000, 4), (6000, 20):
        job = f"Random blocks of {p}, {n:,} unknowns"
        yield compare(job, random_blocks(n, p), np.ones(n), 1e-10, stored_lu)


def grids():
    r = np.hypot(*np.ogrid[-99:100, -99:100])
    coupling = np.where(r > 0, -np.exp(1j * r) / (np.pi * r.clip(1)), 1 - 1j / np.pi)
    A = hss.MultilevelToeplitz(coupling, np.hypot(*np.ogrid[-49.5:50, -49.5:50]) < 50)
    job = f"A disc of {A.shape[0]:,} point scatterers in a 100 × 100 grid"
    yield compare(job, A, np.ones(A.shape[0], complex), 1e-10, stored_lu)

    m, t = 1000, np.sqrt(3) / 10 * np.hypot(*np.ogrid[-999:1000, -999:1000])
    stencil, mask = (1 + t) * np.exp(-t) + 0.01 * (t == 0), rng.random((m, m)) > 0.2
    symbol = scipy.fft.rfft2(np.fft.ifftshift(np.pad(stencil, (1, 0)))).real

    def convolution(spectrum):
        def times(x):
            field = np.zeros((m, m))
            field[mask] = x
            transform = scipy.fft.rfft2(field, (2 * m, 2 * m), workers=-1)
            return scipy.fft.irfft2(spectrum * transform, workers=-1)[:m, :m][mask]

        return LinearOperator((mask.sum(),) * 2, times, dtype=float)

    def cg_with_a_circulant(A, b, rtol):
        cg(convolution(symbol), b, rtol=rtol, M=convolution(1 / symbol))

    A, job = hss.MultilevelToeplitz(stencil, mask), "Matérn raster, 1,000 × 1,000, 20% gaps"
    yield compare(job, A, rng.standard_normal(A.shape[0]), 1e-6, cg_with_a_circulant)


def thin_plates(n):
    x = rng.random((n, 2))
    M = hss.Bordered(kernel_matrix(x, "thin-plate"), polynomial_tail(x))
    return x, M, np.pad(np.sin(5 * x).sum(axis=1), (0, 3))


def fits():
    for n in 500, 2500, 7000:
        x, M, f = thin_plates(n)

        def rbf_interpolator(M, f, rtol, x=x):
            RBFInterpolator(x, f[:-3])

        yield compare(f"Thin-plate spline, {n:,} points", M, f, 1e-10, rbf_interpolator)

    x, f = rng.random((200_000, 2)), rng.standard_normal(200_000)
    K, grid = (
        kernel_matrix(x, "matern", 0.2, shift=0.1),
        np.mgrid[0:1:500j, 0:1:500j].reshape(2, -1).T,
    )
    weights, some = (
        hss.solve(K, np.sin(5 * x[:, 0]) + 0.3 * f, 1e-6).x,
        rng.permutation(len(grid))[:2500],
    )
    mean, ours = timed(lambda: K.cross(grid, rtol=1e-6) @ weights)

    def rows(I):
        t = cdist(grid[I], x) * (np.sqrt(3) / 0.2)
        return ((1 + t) * np.exp(-t)) @ weights

    exact, theirs = timed(lambda: np.concatenate([*map(rows, some.reshape(-1, 4))]))
    assert np.linalg.norm(mean[some] - exact) < 1e-6 * np.linalg.norm(exact)
    job, other = (
        "200,000 points predict on 500 × 500",
        "NumPy in blocks, projected from 1% of the rows",
    )
    yield [job, "fast product", ours, other, 100 * theirs, ours / (100 * theirs)]

    old, larger = (kernel_matrix(x[:n], "matern", 0.2, shift=0.1) for n in (100_000, 100_025))
    solver, new, b = hss.Solver(old), np.arange(100_000, 100_025), f[:100_025]
    solver.solve(f[:100_000], 1e-8)
    border = larger.entries(np.arange(100_000), new), None, larger.entries(new, new)
    result, ours = timed(lambda: solver.extended(*border).solve(b, 1e-8))
    theirs = timed(lambda: hss.Solver(larger).solve(b, 1e-8))[1]
    methods = ", ".join(attempt.method for attempt in result.attempts)
    yield ["Adding 25 points to 100,000", methods, ours, "a new fit", theirs, ours / theirs]


def large():
    rows = []
    for job, (A, b) in {
        "Random blocks of 4": (random_blocks(200_000, 4), np.ones(200_000)),
        "Thin-plate spline": thin_plates(200_000)[1:],
    }.items():
        restart_peak()
        result, seconds = timed(hss.solve, A, b)
        rows.append([job, len(b), seconds, peak_bytes() / 1e9, result.residual])
        del result
    print_table(["job", "unknowns", "seconds", "peak GB", "residual"], rows)


if __name__ == "__main__":
    names = sys.argv[1:] or ["blocks", "grids", "fits", "large"]
    rows = [row for name in names if name != "large" for row in globals()[name]()]
    print_table(["job", "methods", "ours, s", "the other", "its s", "ratio"], rows)
    if "large" in names:
        large()
