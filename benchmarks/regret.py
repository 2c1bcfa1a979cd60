"""The default beside the best of SciPy's plain ways and of our own forced methods, on seeded jobs.

python benchmarks/regret.py [first seed] [number of jobs] [--plot FILE]

A job's regret is the default's time, less 5 ms, over the best time. A way counts only if its true
residual is within ten times rtol. Ways that are hopeless at a job's size are left out.
"""

import sys
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
from families import ordered
from scipy.sparse.linalg import LinearOperator, cg, gmres, splu
from scipy.spatial.distance import cdist
from tables import print_table

import adaptive_hss as hss
from adaptive_hss.problems import bem, kernel_matrix, qchem_toeplitz

STORED_ROWS = 7000  # the most that SciPy is asked to store and factor


@dataclass
class Job:
    A: object
    methods: tuple  # of ours, that are worth forcing
    is_definite: bool = False
    keywords: dict = field(default_factory=dict)
    bandwidth: int | None = None


def random_array(n, rng):
    return Job(rng.standard_normal((n, n)), ("dense",))


def second_kind_array(n, rng):
    return Job(np.eye(n) + rng.standard_normal((n, n)) / (3 * n**0.5), ("dense", "krylov"))


def array_on_a_line(n, rng):
    x = np.sort(rng.random(n))
    A = np.exp(-abs(x[:, None] - x) / 0.3) + 1e-3 * np.eye(n)
    return Job(A, ("dense", "sampling"), True)


def array_in_a_cube(n, rng):
    points = ordered(rng.random((n, 3)))
    A = np.exp(-cdist(points, points) / 0.3) + 0.01 * np.eye(n)
    return Job(A, ("dense", "krylov"), True, {"points": points})


def process_in_time(n, rng):
    K = kernel_matrix(rng.random(n), length_scale=0.02, shift=0.01)
    return Job(K, ("dense", "smooth", "krylov"), True)


def field_in_a_square(n, rng):
    K = kernel_matrix(rng.random((n, 2)), "matern", 0.1, rng.choice([0.5, 1.5]), shift=0.01)
    return Job(K, ("dense", "smooth", "krylov"), True)


def regression_in_six_dimensions(n, rng):
    K = kernel_matrix(rng.random((n, 6)), length_scale=0.5, shift=0.01)
    return Job(K, ("dense", "krylov"), True)


def scattering(n, rng):
    boundary = rng.choice(["soft", "hard"])
    body = bem.HelmholtzProblem(bem.sphere_mesh(n), n**0.5 / 20, boundary=boundary)
    return Job(body.operator, ("dense", "smooth", "krylov"))


def quantum_chemistry(n, rng):
    return Job(qchem_toeplitz(n), ("levinson", "shared", "krylov"), True)


def autoregression(n, rng):
    k, rho = np.arange(n), rng.uniform(0.8, 0.999)
    column = rho**k * np.cos(rng.uniform(0, 1) * k) + 0.1 * (k == 0)
    return Job(hss.Toeplitz(column), ("levinson", "shared", "krylov"), True)


def random_toeplitz(n, rng):
    return Job(hss.Toeplitz(*rng.standard_normal((2, n))), ("levinson", "cauchy"))


def moving_average(n, rng):
    taps = rng.standard_normal(min(int(2 ** rng.uniform(1, 7)), n // 10))
    column = np.zeros(n)
    column[: len(taps)] = np.correlate(taps, taps, "full")[len(taps) - 1 :]
    column[0] *= 1.001
    return Job(hss.Toeplitz(column), ("banded", "krylov"), True, bandwidth=len(taps) - 1)


def inverse_of_a_band(n, rng):
    lu = splu(scipy.sparse.diags_array([-1.0, 2.001, -1], offsets=[-1, 0, 1], shape=(n, n)).tocsc())
    A = LinearOperator((n, n), lu.solve, lu.solve, lu.solve, float, lu.solve)
    return Job(A, ("dense", "products", "krylov"), True)


# Each with its largest n.
FAMILIES = [
    (random_array, 5000),
    (second_kind_array, 5000),
    (array_on_a_line, 5000),
    (array_in_a_cube, 5000),
    (process_in_time, 50_000),
    (field_in_a_square, 25_000),
    (regression_in_six_dimensions, 6000),
    (scattering, 12_000),
    (quantum_chemistry, 50_000),
    (autoregression, 50_000),
    (random_toeplitz, 50_000),
    (moving_average, 50_000),
    (inverse_of_a_band, 20_000),
]


def store(A):
    if isinstance(A, np.ndarray):
        return A
    if isinstance(A, hss.Toeplitz):
        return scipy.linalg.toeplitz(A.column, A.row)
    return A.entries(slice(None), slice(None)) if hasattr(A, "entries") else A @ np.eye(A.shape[0])


def factored(job, b, rtol):
    if job.is_definite:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(store(job.A)), b)
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(store(job.A)), b)


def iterated(job, b, rtol, A=None, M=None):
    if A is None:
        A = store(job.A) if isinstance(job.A, hss.MatrixFree) else job.A
    limits = {"maxiter": 150} if job.is_definite else {"restart": 100, "maxiter": 1}
    method = cg if job.is_definite else gmres
    return np.column_stack([method(A, v, rtol=rtol, M=M, **limits)[0] for v in b.T])


def circulant_cg(job, b, rtol):
    c, n = job.A.column, len(b)
    mirrored = np.r_[0, c[:0:-1]]
    symbol = scipy.fft.rfft(np.r_[c, mirrored]).real
    strang = abs(scipy.fft.rfft(np.where(np.arange(n) <= n // 2, c, mirrored)).real)
    strang[0] = max(strang[0], strang[1])
    A = LinearOperator(
        (n, n), lambda x: scipy.fft.irfft(scipy.fft.rfft(x, 2 * n) * symbol)[:n], dtype=float
    )
    M = LinearOperator(
        (n, n), lambda r: scipy.fft.irfft(scipy.fft.rfft(r) / strang, n), dtype=float
    )
    return iterated(job, b, rtol, A, M)


def levinson(job, b, rtol):
    return scipy.linalg.solve_toeplitz((job.A.column, job.A.row), b)


def band_cholesky(job, b, rtol):
    band = np.repeat(job.A.column[: job.bandwidth + 1, None], len(b), axis=1)
    return scipy.linalg.solveh_banded(band, b, lower=True)


def ways(job, n, columns):
    """By name."""

    def ours(method):
        return lambda job, b, rtol: hss.solve(job.A, b, rtol, method=method, **job.keywords).x

    is_toeplitz, few = isinstance(job.A, hss.Toeplitz), columns <= 8
    applies = {
        factored: n <= (2500 if is_toeplitz else STORED_ROWS),
        iterated: few and not is_toeplitz and (n <= STORED_ROWS or not hasattr(job.A, "entries")),
        circulant_cg: is_toeplitz and job.is_definite and columns <= 50,
        levinson: is_toeplitz and n * n * columns < 2e8,
        band_cholesky: job.bandwidth is not None,
    }
    hopeless = {"dense": n > STORED_ROWS, "levinson": n > 40_000, "smooth": n < 1000}
    hopeless["krylov"] = columns > (50 if is_toeplitz else 8)
    forced = {method: ours(method) for method in job.methods if not hopeless.get(method)}
    return {"default": ours(None)} | {way.__name__: way for way in applies if applies[way]} | forced


def seconds(all_ways, job, b, rtol):
    """The least time of each in up to five rounds that take them in turn; infinite if it fails."""
    times = dict.fromkeys(all_ways, np.inf)
    for turn in range(5):
        for name, way in all_ways.items():
            if turn and times[name] > 3 * min(times.values()) and name != "default":
                continue
            time.sleep(0.04)  # NumPy's and SciPy's idle BLAS threads spin for a while
            before = time.perf_counter()
            with suppress(ValueError):
                x, spent = way(job, b, rtol), time.perf_counter() - before
                if times[name] < np.inf or way is factored or is_right(job, x, b, rtol):
                    times[name] = min(times[name], spent)
        if (turn + 1) * sum(t for t in times.values() if t < np.inf) > (4 if turn else 12):
            break
    return times


def is_right(job, x, b, rtol):
    if isinstance(job.A, hss.MatrixFree):
        rows = np.random.default_rng(0).integers(len(b), size=200)
        residual = (job.A.entries(rows, slice(None)) @ x[:, 0] - b[rows, 0]) * (len(b) / 200) ** 0.5
    else:
        residual = job.A @ x[:, 0] - b[:, 0]
    return np.linalg.norm(residual) <= 10 * rtol * np.linalg.norm(b[:, 0])


def measure(seed):
    rng, (family, largest) = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    job = family(int(np.exp(rng.uniform(np.log(100), np.log(largest)))), rng)
    n, rtol = job.A.shape[0], rng.choice([1e-6, 1e-8, 1e-10])
    columns = (
        1 if rng.random() < 0.55 else int(np.exp(rng.uniform(0.7, np.log(min(1000, 4e6 / n)))))
    )
    b = rng.standard_normal((n, columns))
    b = job.A @ b if family is quantum_chemistry else b  # a random b is out of reach
    times = seconds(ways(job, n, columns), job, b, rtol)
    default = times.pop("default")
    best, plan = min(times, key=times.get), hss.plan(job.A, b, rtol, **job.keywords)
    regret = max(default - 0.005, 0) / times[best]
    row = [
        family.__name__,
        n,
        columns,
        f"{rtol:.0e}",
        plan.method,
        default,
        best,
        times[best],
        regret,
    ]
    print(seed, *(f"{v:.3g}" if isinstance(v, float) else v for v in row), file=sys.stderr)
    return row


def draw(rows, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for method in sorted({row[4] for row in rows}):
        axes.loglog(
            *np.transpose([(r[7], r[5]) for r in rows if r[4] == method]), ".", label=method
        )
    best = np.geomspace(min(row[7] for row in rows), max(row[7] for row in rows))
    axes.plot(best, best, "k", linewidth=0.5, label="level")
    axes.plot(best, 1.5 * best + 0.005, "k--", linewidth=0.5, label="1.5 times, plus 5 ms")
    axes.set(xlabel="the best other way, s", ylabel="the default, s")
    axes.legend(title="first attempt", fontsize="small")
    figure.savefig(path, dpi=110)


def main(first=0, count=130):
    warnings.simplefilter("ignore")
    rows = [measure(seed) for seed in range(first, first + count)]
    summary = []
    for name in [*(family.__name__ for family, _ in FAMILIES), "all"]:
        regrets = np.array([row[-1] for row in rows if name in (row[0], "all")])
        figures = float(np.median(regrets)), float(regrets.max())
        summary.append([name, len(regrets), int((regrets <= 1.5).sum()), *figures])
    print_table(["family", "jobs", "within 1.5", "median regret", "largest"], summary, "Regret")
    if "--plot" in sys.argv:
        draw(rows, sys.argv[sys.argv.index("--plot") + 1])


if __name__ == "__main__":
    main(*(int(word) for word in sys.argv[1:] if word.isdecimal()))
