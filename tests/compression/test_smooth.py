"""Kernels that are never read whole: the fast product, and the construction from drawn columns."""

import pickle
import tracemalloc

import numpy as np
import pytest
from matrices import distance, normal

import adaptive_hss as hss
from adaptive_hss._operators.binding import bind
from adaptive_hss._operators.points import as_points
from adaptive_hss._operators.smooth import fast_product, rectangular
from adaptive_hss._operators.smooth.active_set import ActiveSet
from adaptive_hss._operators.smooth.boxes import Boxes
from adaptive_hss._operators.smooth.proxies import ProxySampler
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._solve import choice
from adaptive_hss._solve.posing import for_solve
from adaptive_hss._solve.problem import Workload
from adaptive_hss.problems import bem, kernel_matrix

N = 2400


@pytest.fixture
def at_any_size(monkeypatch, always_compressed):
    """A fast product pays only for matrices too large to check against dense ones."""
    monkeypatch.setattr(choice, "FAST_PRODUCT_ROWS", 100)
    monkeypatch.setattr(choice, "FAST_PRODUCT_ENTRIES", np.inf)
    monkeypatch.setattr(rectangular, "FEWEST_ROWS", 100)
    monkeypatch.setattr(rectangular, "WORTHWHILE", np.inf)


def cloud(name, rng):
    u = rng.random((N, 3))
    return {
        "line": u[:, :1],
        "square": u[:, :2],
        "clusters": rng.random((7, 2))[np.arange(N) % 7] + 0.01 * rng.standard_normal((N, 2)),
        "graded": u[:, :1] ** 6,
        "thin": np.column_stack([u[:, 0], u[:, 1] / 4, 1e-4 * (u[:, 2] > 0.5)]),
        "duplicates": np.round(u[:, :1], 2),
        "outliers": u[:, :2] / u[:, 2:] ** 0.2,
    }[name]


def whole(A):
    return A.entries(slice(None), slice(None))


class Counted:
    def __init__(self, x, kernel, **keywords):
        self.x, self.kernel, self.count = x, kernel, 0
        dtype = np.result_type(kernel(np.ones(1)))
        self.A = hss.MatrixFree(len(x), dtype, entries=self, **keywords)

    def __call__(self, I, J):
        self.count += len(I) * len(J)
        return self.kernel(self.x[I, None] - self.x[J]) + 3 * (I[:, None] == J)


@pytest.mark.parametrize(
    ("points", "kernel", "length"),
    [
        ("line", "gaussian", 0.001),
        ("line", "gaussian", 10),
        ("square", "gaussian", 0.3),
        ("square", "gaussian", 0.01),
        ("clusters", "matern", 0.1),
        ("graded", "matern", 0.01),
        ("thin", "matern", 0.3),
        ("duplicates", "gaussian", 0.05),
        ("outliers", "gaussian", 0.5),
    ],
)
def test_the_promise_holds_on_any_cloud(at_any_size, points, kernel, length):
    K = kernel_matrix(cloud(points, np.random.default_rng(0)), kernel, length, shift=0.1)
    H, dense, G = hss.compress(K, 1e-7, rng=1), whole(K), normal((N, 30))
    error = distance(H @ G, dense @ G)
    assert H.stats.fast_product_error < 1e-8 and H.converged
    assert error < 1e-7 and error < 3 * H.error + 1e-15


@pytest.mark.parametrize("strategy", [None, "incrementing"])
@pytest.mark.parametrize(
    ("kernel", "symmetry"),
    [
        (lambda d: (1 + 5 * d) / (1 + 900 * d**2), None),
        (lambda d: np.exp(9j * d - 30 * abs(d)), "hermitian"),
        (lambda d: np.exp(9j * abs(d)) / (1 + 90 * abs(d)), "symmetric"),
        (lambda d: (np.exp(9j * d) / (1 + 90 * (d - 0.01) ** 2)).astype(np.complex64), "general"),
    ],
)
def test_callbacks_of_every_symmetry(at_any_size, kernel, symmetry, strategy):
    x = np.random.default_rng(0).random(N)
    A, G = Counted(x, kernel, symmetry=symmetry, smooth=True).A, normal((N, 20))
    H = hss.compress(A, 1e-4, points=x, strategy=strategy, rng=0)
    assert H.stats.construction == ("sampling" if strategy else "smooth")
    assert H.stats.fast_product_error is not None and distance(H @ G, whole(A) @ G) < 1e-4


def test_only_a_declared_kernel_is_spared_the_whole_pass(monkeypatch):
    monkeypatch.setattr(fast_product, "FREE_SECONDS", 0)  # as if a pass took longer
    n, kernel = 12_000, lambda d: 1 / (1 + 900 * d**2)
    x, counts = np.linspace(0, 1, n), []
    for smooth, exact in ((True, False), (True, True), (False, False)):
        counted = Counted(x, kernel, smooth=smooth, symmetry="symmetric")
        H = hss.compress(counted.A, 1e-6, points=x, exact=exact, rng=0)
        assert (H.stats.fast_product_error is None) == (exact or not smooth)
        counts.append(counted.count / n**2)
    assert counts[0] < 0.12 and min(counts[1:]) > 0.5


def test_many_dimensions_take_the_exact_product():
    lines, x = [], np.random.default_rng(0).random((5000, 8))
    H = hss.compress(kernel_matrix(x, length_scale=9.0), 1e-2, progress=lines.append, rng=0)
    assert H.stats.fast_product_error is None and "would not pay" in lines[0]


@pytest.mark.parametrize("height", [1e-2, 1e-5])
def test_exact_rows_expose_a_kernel_that_is_not_smooth(at_any_size, height):
    x, b = np.arange(N) / N, normal(N)
    echo = lambda d: np.exp(-900 * d**2) + height * (abs(d - 1234 / N) < 1e-9)  # noqa: E731
    A = Counted(x, echo, smooth=True).A
    result = hss.solve(A, b, 1e-9, points=x, rng=0)
    assert result.converged and distance(whole(A) @ result.x, b) < 1e-9


@pytest.mark.parametrize("rtol", [1e-4, 1e-10, 0])
def test_the_residual_counts_the_fast_products_error(at_any_size, rtol):
    K, b = kernel_matrix(cloud("line", np.random.default_rng(0)), "matern", 0.1), normal((N, 3))
    d = np.random.default_rng(1).uniform(0.01, 0.1, N)
    solver, dense = pickle.loads(pickle.dumps(hss.Solver(K, shift=d, rng=0))), whole(K) + np.diag(d)
    result = solver.solve(b, rtol)
    true = np.linalg.norm(dense @ result.x - b, axis=0) / np.linalg.norm(b, axis=0)
    assert true.max() < max(rtol, 1e-11) and true.max() < 3 * result.residual
    assert distance(result.x, np.linalg.solve(dense, b)) < 10 * result.error_estimate


def test_huge_noise_on_some_points_hides_nothing(at_any_size):
    x, b = np.linspace(0, 10, N), normal(N)
    K = kernel_matrix(x, shift=np.where(np.arange(N) % 100, 0.01, 1e13))
    result = hss.solve(K, b, rng=0)
    assert result.H.stats.equilibrated and distance(result.x, np.linalg.solve(whole(K), b)) < 1e-8


@pytest.mark.parametrize("boundary", ["soft", "hard"])
def test_scattering_on_a_thin_body(at_any_size, boundary):
    ball = bem.sphere_mesh(2000)
    body = bem.HelmholtzProblem(
        bem.Mesh(ball.vertices * [3, 0.4, 0.1], ball.triangles), 3.0, boundary=boundary
    )
    b = body.rhs([1, 1, 0])
    result = hss.solve(body.operator, b, 1e-6, rng=0)
    assert result.H.stats.construction == "smooth"
    assert distance(whole(body.operator) @ result.x, b) < 1e-6


def test_the_field_at_many_points(at_any_size, monkeypatch):
    body, rng = bem.HelmholtzProblem(bem.sphere_mesh(2000), 2.0), np.random.default_rng(0)
    points = np.vstack([rng.uniform(-3, 3, (3000, 3)) * [1, 1, 0], body.mesh.vertices[:5]])
    density, exact_sum = normal((2000, 2), complex), rectangular.RectangularProduct._exact
    monkeypatch.setattr(rectangular.RectangularProduct, "_exact", None)
    fast = body.field(density, points)
    monkeypatch.setattr(rectangular.RectangularProduct, "_exact", exact_sum)
    monkeypatch.setattr(rectangular, "FEWEST_ROWS", 10**9)
    exact = body.field(density, points)
    outside = ~np.isnan(exact)
    assert np.array_equal(np.isnan(fast), ~outside) and 0.8 < outside.mean() < 0.95
    assert distance(fast[outside], exact[outside]) < 1e-6


def test_bad_declarations_are_named(at_any_size):
    x = np.linspace(0, 1, 500)
    with pytest.raises(ValueError, match="needs its points"):
        hss.compress(Counted(x, np.cos, smooth=True).A)
    with pytest.raises(TypeError, match="smooth=True builds a product from entries"):
        hss.MatrixFree(5, float, matmat=abs, symmetry="symmetric", smooth=True)
    with pytest.raises(ValueError, match="NaN"):
        holes = Counted(x, lambda d: np.where(abs(d) < 0.9, 1, np.nan), smooth=True, points=x)
        hss.compress(holes.A)


def weighted(heavy, weight):
    """Two rows, or two columns, are far larger than the rest."""
    t, w = np.linspace(0, 60, N), np.where(np.isin(np.arange(N), [377, 1801]), weight, 1)

    def entries(I, J):
        factors = w[I, None] if heavy == "rows" else w[J]
        return factors / (1 + (t[I, None] - t[J]) ** 2) + (I[:, None] == J)

    return hss.MatrixFree(N, float, entries=entries, smooth=True, points=t)


@pytest.mark.alone
@pytest.mark.parametrize("weight", [30, 1e6])
@pytest.mark.parametrize("heavy", ["rows", "columns"])
def test_a_few_heavy_rows_or_columns(at_any_size, heavy, weight):
    A, b = weighted(heavy, weight), normal(N)
    dense, result, H = whole(A), hss.solve(A, b, 1e-6, rng=0), hss.compress(A, 1e-6, rng=0)
    assert distance(dense @ result.x, b) < min(3 * result.residual, 1e-6)
    assert H.converged and distance(H.to_dense(), dense) < 1e-6


@pytest.mark.parametrize("kept", [0, 1e6, 1e9])
@pytest.mark.parametrize(
    ("kernel", "symmetry"),
    [
        (lambda d: np.exp(9j * d - 30 * abs(d)), "hermitian"),
        (lambda d: np.exp(9j * abs(d)) / (1 + 90 * abs(d)), "symmetric"),
    ],
)
def test_a_symmetry_halves_the_entries_of_a_fast_product(
    at_any_size, monkeypatch, kernel, symmetry, kept
):
    monkeypatch.setattr(fast_product, "KEPT_BYTES", kept)
    monkeypatch.setattr(fast_product, "KEPT_BYTES_PER_ROW", 0)
    x, counts = np.random.default_rng(0).random(N), {}

    def products(symmetry, threads):
        keywords = {"symmetry": symmetry, "smooth": True, "points": x, "thread_safe": True}
        counted = Counted(x, kernel, **keywords)
        A = for_solve(bind(counted.A, ALONE, threads), Workload(1, 1e-9), rng=0).A
        assert not A.fast_product.is_exact
        counted.count = 0
        first = A.times(G)
        counts[symmetry, threads] = counted.count
        assert np.array_equal(A.times(G), first)
        assert (counted.count == counts[symmetry, threads]) == (kept == 1e9)
        return first, A.times(G[:, :2]), A.times(G, adjoint=True)

    G, dense = np.asfortranarray(normal((N, 6), complex)), whole(Counted(x, kernel).A)
    found, exact = products(symmetry, 1), (dense @ G, dense @ G[:, :2], dense.conj().T @ G)
    assert max(map(distance, found, exact)) < 1e-9
    assert max(map(distance, products("general", 1), exact)) < 1e-9
    assert counts[symmetry, 1] < 0.7 * counts["general", 1]
    if not kept:
        assert max(map(distance, products(symmetry, 2), exact)) < 1e-9


def test_what_every_rank_holds_takes_under_40_bytes_a_point():
    points = np.random.default_rng(0).random((400_000, 3))
    tracemalloc.start()
    boxes = Boxes(as_points(points, len(points)), ALONE)
    leaves = ActiveSet.of(boxes, boxes.depth - 2, range(boxes.n))
    ProxySampler(boxes, boxes.depth - 2, leaves, admissible=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * len(points)
