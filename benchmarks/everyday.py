"""Everyday jobs with default options, beside the simple way that a SciPy user would take.

python benchmarks/everyday.py [bodies spheres kernels toeplitz operators special solvers]

Each time is the least of up to five runs, taken in turn.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.sparse
from scipy.sparse.linalg import (
    LinearOperator,
    aslinearoperator,
    bicgstab,
    cg,
    gmres,
    minres,
    spsolve,
)
from tables import print_table
from toeplitz import circulant_cg

import adaptive_hss as hss
from adaptive_hss._operators.binding import bind
from adaptive_hss._parallel.blas import blas_threads
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._solve.posing import for_solve
from adaptive_hss._solve.problem import Workload
from adaptive_hss.problems import bem, kernel_matrix, qchem_toeplitz

rng = np.random.default_rng(0)


def whole(A):
    if isinstance(A, np.ndarray):
        return A
    return A.entries(slice(None), slice(None)) if hasattr(A, "entries") else A @ np.eye(A.shape[0])


def stored_lu(A, b, rtol):
    scipy.linalg.lu_solve(scipy.linalg.lu_factor(whole(A)), b)


def stored_cholesky(A, b, rtol):
    scipy.linalg.cho_solve(scipy.linalg.cho_factor(whole(A)), b)


def stored_gmres(A, b, rtol):
    gmres(whole(A), b, rtol=rtol, restart=200)


def gmres_on_our_fast_product(A, b, rtol):
    with blas_threads(1):
        fast = for_solve(bind(A, ALONE, None), Workload(1, rtol)).A
        L = LinearOperator(A.shape, lambda x: fast.times(x[:, None]), dtype=A.dtype)
        gmres(L, b, rtol=rtol, restart=200)


def cg_with_a_circulant(T, b, rtol):
    circulant_cg(T.column, b, rtol)


def band_cholesky(T, b, rtol):
    taps = np.trim_zeros(T.column, "b")
    scipy.linalg.solveh_banded(np.repeat(taps[:, None], len(b), axis=1), b, lower=True)


def compare(job, A, b, rtol, other, **keywords):
    times, start = [], time.perf_counter()
    while len(times) < 5 and time.perf_counter() - start < 6:
        # A Toeplitz matrix keeps its symbol, which the other way computes each time.
        fresh = hss.Toeplitz(A.column, A.row) if isinstance(A, hss.Toeplitz) else A
        first, result = time.perf_counter(), hss.solve(fresh, b, rtol, **keywords)
        second, _ = time.perf_counter(), other(A, b, rtol)
        times.append([second - first, time.perf_counter() - second])
        time.sleep(0.1)  # idle BLAS threads spin for a while
    ours, theirs = np.min(times, axis=0).tolist()
    methods = ", ".join(attempt.method for attempt in result.attempts)
    return [job, methods, ours, other.__name__.replace("_", " "), theirs, ours / theirs]


def bodies():
    body = bem.HelmholtzProblem(bem.sphere_mesh(2420), 3.0)
    yield compare(
        "Soft sphere, 2,420 panels", body.operator, body.rhs([0, 0, 1]), 1e-6, stored_gmres
    )
    body = bem.HelmholtzProblem(bem.sphere_mesh(4000), 5.0, boundary="hard")
    b = body.rhs(rng.standard_normal((1550, 3)))
    yield compare(f"Hard sphere, {len(b):,} panels, 1,550 waves", body.operator, b, 1e-6, stored_lu)
    body = bem.MaxwellProblem(bem.sphere_mesh(5120), 5.0)
    A, b = whole(body.operator), body.rhs([0, 0, 1], [1, 0, 0])
    job = f"Electric field equation as an array, {len(b):,} unknowns"
    yield compare(job, A, b, 1e-8, stored_lu, points=body.points)


def spheres():
    mesh, other = bem.sphere_mesh(27_380), gmres_on_our_fast_product
    for boundary in ("soft", "hard"):
        body = bem.HelmholtzProblem(mesh, 10.0, boundary=boundary)
        job = f"{boundary.title()} sphere, 27,380 panels, k = 10"
        yield compare(job, body.operator, body.rhs([0, 0, 1]), 1e-6, other)
    charge = 1 / np.linalg.norm(mesh.centroids - [0, 0, 1.5], axis=1)
    yield compare("The same near a charge", bem.LaplaceProblem(mesh).operator, charge, 1e-6, other)


def kernels():
    for job, n, dim, kernel in [
        ("Gaussian kernel, 500 points", 500, 2, ("gaussian", 0.2)),
        ("Gaussian kernel, 7,000 points in 6-D", 7000, 6, ("gaussian", 0.5)),
        ("Exponential kernel, 10,000 points in a cube", 10_000, 3, ("matern", 0.3, 0.5)),
    ]:
        K = kernel_matrix(rng.random((n, dim)), *kernel, shift=0.01)
        yield compare(job, K, rng.standard_normal(n), 1e-10, stored_cholesky)
    points, lengths = rng.random((6000, 3)) * [5e4, 5e4, 365], np.array([2e4, 2e4, 10])

    def ours_on_scaled_points(A, b, rtol):
        hss.solve(kernel_matrix(points / lengths, "matern", shift=0.01), b, rtol)

    K, b = kernel_matrix(points, "matern", lengths, shift=0.01), rng.standard_normal(6000)
    yield compare("Matérn, 6,000 points in space and time", K, b, 1e-10, ours_on_scaled_points)


def toeplitz():
    for n in (20_000, 100_000, 500_000):
        T = qchem_toeplitz(n)
        for rtol in (1e-6, 1e-10):
            job = f"Quantum chemistry, N = {n:,}, rtol {rtol:.0e}"
            yield compare(job, T, T @ rng.standard_normal(n), rtol, cg_with_a_circulant)
    k, b = np.arange(200_000), rng.standard_normal(200_000)
    T = hss.Toeplitz(0.95**k + 0.1 * (k == 0))
    yield compare("AR process with noise, N = 200,000", T, b, 1e-10, cg_with_a_circulant)
    T = hss.Toeplitz(np.maximum(101 - k[:100_000], 0) + 0.1 * (k[:100_000] == 0))
    yield compare("Bandwidth 100, N = 100,000", T, b[:100_000], 1e-10, band_cholesky)
    T, shift = hss.Toeplitz(*rng.standard_normal((2, 3000))), rng.standard_normal(3000)

    def shifted_lu(T, b, rtol):
        stored_lu(scipy.linalg.toeplitz(T.column, T.row) + np.diag(shift), b, rtol)

    job = "Random Toeplitz plus a vector shift, N = 3,000"
    yield compare(job, T, b[:3000], 1e-10, shifted_lu, shift=shift)


def operators():
    offsets = np.fft.fftfreq(100, 2 / 100)  # half a wavelength apart
    r = np.hypot(offsets[:, None], offsets).clip(0.2)
    symbol = scipy.fft.fft2(np.exp(2j * np.pi * r) / r)

    def coupling(X, symbol=symbol):
        spectrum = scipy.fft.fft2(X.T.reshape(-1, 50, 50), (100, 100))
        return scipy.fft.ifft2(spectrum * symbol)[:, :50, :50].reshape(-1, 2500).T

    def adjoint(X):
        return coupling(X, symbol.conj())

    A = LinearOperator((2500, 2500), coupling, adjoint, coupling, complex, adjoint)
    yield compare("50 × 50 antennas, as a LinearOperator", A, np.ones(2500), 1e-10, stored_lu)
    signals = scipy.signal.lfilter([1], [1, -0.95], rng.standard_normal((4, 5000)))
    spectra, lags = scipy.fft.rfft(signals, 10_000), np.arange(600)
    blocks = scipy.fft.irfft(spectra[:, None] * spectra.conj())[:, :, lags[:, None] - lags]
    A = aslinearoperator(blocks.transpose(2, 0, 3, 1).reshape(2400, 2400))
    yield compare("4-channel Wiener filter, likewise", A, np.ones(2400), 1e-10, stored_lu)

    def plain_cg(A, b, rtol):
        cg(A, b, rtol=rtol)

    A, b = aslinearoperator(laplacian(28, 28, 28)), rng.standard_normal(28**3)
    yield compare("Laplacian, 28 × 28 × 28, likewise", A, b, 1e-10, plain_cg)

    def plain_minres(A, b, rtol):
        minres(A, b, rtol=rtol / 1000)  # a backward error; this gives about our residual

    def plain_bicgstab(A, b, rtol):
        bicgstab(A, b, rtol=rtol)

    A = aslinearoperator(laplacian(28, 28, 28, shift=-0.5))
    yield compare("The same, indefinite", A, b, 1e-10, plain_minres)
    wind = scipy.sparse.diags_array([-0.2, 0.2], offsets=[-1, 1], shape=(28**3,) * 2)
    A = aslinearoperator(laplacian(28, 28, 28) + wind)
    yield compare("The same, with convection", A, b, 1e-10, plain_bicgstab)


def laplacian(*sides, shift=0):
    A = scipy.sparse.csr_array([[float(shift)]])
    for k in sides:
        line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(k, k))
        A = scipy.sparse.kronsum(A, line, "csr")
    return A


def special():
    def sparse_lu(A, b, rtol):
        spsolve(A, b)

    def substitution(A, b, rtol):
        scipy.linalg.solve_triangular(A, b)

    for job, sides, shift in [
        ("Sparse Laplacian, 250 × 250", (250, 250), 0),
        ("Sparse Laplacian, 28 × 28 × 28", (28, 28, 28), 0),
        ("Sparse Helmholtz, 18 × 18 × 18", (18, 18, 18), -0.5),
    ]:
        A = laplacian(*sides, shift=shift)
        yield compare(job, A, rng.standard_normal(A.shape[0]), 1e-10, sparse_lu)
    A = np.triu(rng.standard_normal((4000, 4000))) / 64 + np.eye(4000)
    yield compare("Triangular array, 4,000 rows", A, np.ones(4000), 1e-10, substitution)
    for rank in 10, 300:
        U, V = rng.standard_normal((2, 100_000, rank)) / 100

        def woodbury_formula(A, b, rtol, U=U, V=V):
            return b - U @ np.linalg.solve(np.eye(U.shape[1]) + V.T @ U, V.T @ b)

        job = f"I + UV*, N = 100,000, rank {rank}"
        yield compare(job, hss.LowRankUpdate(U, V), np.ones(100_000), 1e-10, woodbury_formula)


def solvers():
    """One run of each: the seconds up to the 1st, 10th and 100th solve, with the set-up."""

    def by_solver(A):
        return hss.Solver(A).solve

    def by_lu(A):
        return partial(scipy.linalg.lu_solve, scipy.linalg.lu_factor(A), check_finite=False)

    def by_cholesky(A):
        factors = scipy.linalg.cho_factor(whole(A))
        return partial(scipy.linalg.cho_solve, factors, check_finite=False)

    def by_cg(A):
        return partial(cg, A, rtol=1e-10)

    def totals(way, A):
        B, start = rng.standard_normal((100, A.shape[0])), time.perf_counter()
        solve = way(A)
        seconds = [(solve(b), time.perf_counter() - start)[1] for b in B]
        return ", ".join(f"{seconds[k - 1]:.2g}" for k in (1, 10, 100))

    noise, cube = rng.standard_normal((4000, 4000)), rng.random((10_000, 3))
    K = kernel_matrix(cube, "matern", 0.3, 0.5, shift=0.01)
    rows = [
        [job, totals(by_solver, A), other.__name__.replace("_", " "), totals(other, A)]
        for job, A, other in [
            ("Random array, 4,000 rows", noise, by_lu),
            ("The same, near the identity", np.eye(4000) + noise / 200, by_lu),
            ("Exponential kernel, 10,000 points in a cube", K, by_cholesky),
            ("Laplacian as a LinearOperator", aslinearoperator(laplacian(28, 28, 28)), by_cg),
        ]
    ]
    print_table(["job", "Solver, s", "the other", "its s"], rows, "1, 10 and 100 solves")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hss.CompressionWarning)
    parts = {f.__name__: f for f in (bodies, spheres, kernels, toeplitz, operators, special)}
    names = sys.argv[1:] or [*parts, "solvers"]
    if rows := [row for name in names if name != "solvers" for row in parts[name]()]:
        header = ["job", "our methods", "ours, s", "the other", "its s", "ratio"]
        print_table(header, rows, "Everyday jobs")
    if "solvers" in names:
        solvers()
