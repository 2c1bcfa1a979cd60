"""Whole jobs on kernels and boundary elements, beside george where it is installed.

python benchmarks/smooth.py [processes] [growth] [sphere] [large] [fields] [volume]

Residuals are recomputed from 1,000 exact rows.
"""

import importlib.util
import json
import sys
import time

import numpy as np
from acoustic_sphere import mie_far_field, random_directions
from cases import peak_bytes
from measure import launch
from speed import timed
from tables import print_table

import adaptive_hss as hss
from adaptive_hss._outline import Outline
from adaptive_hss._parallel.launch import world
from adaptive_hss._tree import cluster_points
from adaptive_hss.problems import bem, kernel_matrix

NOISE = 0.01
SETTINGS = {1: (0.01, 1e-10), 2: (0.1, 1e-9)}  # the length scale and the tolerance, by dimension


def residual(A, x, b):
    n = len(b)
    rows = np.random.default_rng(5).choice(n, 1000, replace=False).reshape(50, -1)
    exact = np.concatenate([A.entries(I, slice(None)) @ x for I in rows])
    return f"{np.linalg.norm(exact - b[rows.ravel()]) / np.linalg.norm(b[rows.ravel()]):.0e}"


def with_hss(points, y):
    length, rtol = SETTINGS[points.shape[1]]
    F = hss.compress(kernel_matrix(points, length_scale=length), rtol).cholesky(NOISE)
    return F.solve(y), F.slogdet()[1]


def with_george(points, y):
    """It does not order the points, so it gets them ordered."""
    import george

    (length, rtol), dim = SETTINGS[points.shape[1]], points.shape[1]
    kernel = george.kernels.ExpSquaredKernel(length**2, ndim=dim)
    process = george.GP(kernel, solver=george.HODLRSolver, tol=rtol)
    order, x = cluster_points(points, Outline.bisect(len(y), 100).tree()), np.empty_like(y)
    process.compute(points[order], NOISE**0.5)
    x[order] = process.apply_inverse(y[order])
    return x, process.solver.log_determinant


def compare(n, dim, solvers, repeats):
    """A row for each solver, with the median of times that are taken in turn."""
    rng, times, found = np.random.default_rng(0), [], {}
    points, y = rng.random((n, dim)), rng.standard_normal(n)
    for _ in range(repeats):
        times.append([timed(lambda f=f: found.update({f: f(points, y)})) for f in solvers])
    K, seconds = (
        kernel_matrix(points, length_scale=SETTINGS[dim][0], shift=NOISE),
        np.median(times, 0),
    )
    return [
        [dim, n, f.__name__[5:], t, t / seconds[0], residual(K, x, y), f"{logdet:.4f}"]
        for (f, (x, logdet)), t in zip(found.items(), seconds.tolist(), strict=True)
    ]


HEADER = ["dimension", "N", "solver", "seconds", "ratio", "residual", "logdet"]


def processes():
    solvers = [with_hss] + [with_george] * bool(importlib.util.find_spec("george"))
    rows = compare(100_000, 1, solvers, 5) + compare(100_000, 2, solvers, 1)
    print_table(HEADER, rows, "A solve and a log-determinant")


def growth():
    rows = [compare(n, dim, [with_hss], 1)[0] for dim in (1, 2) for n in (10**5, 10**6)]
    for small, large in (rows[:2], rows[2:]):
        large[4] = large[3] / small[3]
    print_table(HEADER, rows, "Ten times the points")


def scatter(panels, k, waves):
    """In a process of its own, since the peak of memory only ever rises."""
    body, rng = (
        bem.HelmholtzProblem(bem.sphere_mesh(int(panels)), float(k)),
        np.random.default_rng(1),
    )
    incident, observers = random_directions(int(waves), rng), random_directions(200, rng)
    b, start = body.rhs(incident), time.perf_counter()
    result = hss.solve(body.operator, b, 1e-6, points=body.points)
    seconds, peak = time.perf_counter() - start, peak_bytes() / 1e9
    mie = mie_far_field(float(k), observers @ incident.T)
    error = np.linalg.norm(body.far_field(result.x, observers) - mie) / np.linalg.norm(mie)
    figures = (
        result.attempts[-1].method,
        result.iterations,
        residual(body.operator, result.x, b),
        f"{error:.1e}",
    )
    print(json.dumps([len(b), float(k), int(waves), seconds, peak, *figures]))


SPHERE = [
    "panels",
    "k",
    "waves",
    "seconds",
    "peak GB",
    "method",
    "steps",
    "residual",
    "against Mie",
]


def sphere():
    print_table(SPHERE, [launch(__file__, "scatter", 27_380, 10, w) for w in (1, 100)], "Ours")


def large():
    print_table(SPHERE, [launch(__file__, "scatter", n, 27, 1) for n in (200_000, 10**6)], "Ours")


def exponential(*words):
    """exp(-d / length) + 0.01 I on uniform points, also in a process of its own."""
    (n, dim, threads), (length, rtol) = map(int, words[:3]), map(float, words[3:])
    rng = np.random.default_rng(0)
    points, b, start = rng.random((n, dim)), rng.standard_normal(n), time.perf_counter()
    K = kernel_matrix(points, "matern", length, 0.5, shift=NOISE)
    result = hss.solve(K, b, rtol, threads=threads, comm=(comm := world()))
    seconds, peak = time.perf_counter() - start, peak_bytes() / 1e9
    methods = ", ".join(attempt.method for attempt in result.attempts)
    figures = methods, result.iterations, residual(K, result.x, b)
    if comm is None or comm.rank == 0:
        print(json.dumps([n, dim, f"{rtol:.0e}", seconds, peak, *figures]))


FIELD = ["N", "dimension", "rtol", *SPHERE[3:-1]]


def fields():
    jobs = (20_000, 3, 1, 0.3, 1e-10), (50_000, 2, 1, 0.1, 2e-5)
    print_table(FIELD, [launch(__file__, "exponential", *job) for job in jobs], "On one thread")


def volume():
    rows = [launch(__file__, "exponential", n, 3, 2, 0.3, 1e-6) for n in (20_000, 200_000)]
    print_table(FIELD, rows, "Ten times the points in a cube")
    rows = [launch(__file__, "exponential", n, 3, 1, 0.3, 1e-6, ranks=2) for n in (20_000, 200_000)]
    print_table(FIELD, rows, "The same on two ranks of one thread; the peak is the first rank's")


if __name__ == "__main__":
    if job := {"scatter": scatter, "exponential": exponential}.get("".join(sys.argv[1:2])):
        job(*sys.argv[2:])
    else:
        parts = {f.__name__: f for f in (processes, growth, sphere, large, fields, volume)}
        for name in sys.argv[1:] or parts:
            parts[name]()
