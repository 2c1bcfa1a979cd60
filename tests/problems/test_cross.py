"""Kernels at new points, and the rectangular product behind them."""

import pickle

import numpy as np
import pytest
from matrices import distance, normal
from scipy.spatial.distance import cdist
from scipy.special import xlogy

import adaptive_hss as hss
from adaptive_hss._operators.smooth import rectangular
from adaptive_hss.problems import kernel_matrix, polynomial_tail

FORMULAS = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "matern": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "thin-plate": lambda r: xlogy(r**2, r),
    "linear": lambda r: -r,
    "cubic": lambda r: r**3,
    "multiquadric": lambda r: -np.sqrt(1 + r**2),
}
ALL = slice(None)


@pytest.fixture
def exact_passes(monkeypatch):
    """Fast products at sizes that can be checked densely. The list has those that fell back."""
    passes, exact = [], rectangular.RectangularProduct._exact
    monkeypatch.setattr(rectangular, "FEWEST_ROWS", 100)
    monkeypatch.setattr(rectangular, "WORTHWHILE", np.inf)
    monkeypatch.setattr(
        rectangular.RectangularProduct, "_exact", lambda *a: passes.append(a) or exact(*a)
    )
    return passes


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("name", FORMULAS)
def test_entries_follow_the_formula(name, dtype):
    x, lengths = normal((40, 3)), np.array([0.5, 1, 2])
    z, eps = np.vstack([x[:2], 3 * normal((9, 3))[::-1]]), np.finfo(dtype).eps
    K = kernel_matrix(x, name, lengths, variance=2.0, shift=0.5, dtype=dtype)
    own, new = (2 * FORMULAS[name](cdist(p / lengths, x / lengths)) for p in (x, z))
    X, w = K.cross(z), normal((40, 2)).astype(dtype)
    assert distance(K.entries(ALL, ALL), own + 0.5 * np.eye(40)) < 10 * eps
    assert distance(X.entries(ALL, ALL), new) < 10 * eps and distance(X @ w, new @ w) < 50 * eps
    assert (X.shape, (X @ w).dtype, (X @ w[:, 0]).shape) == ((11, 40), dtype, (11,))
    assert np.allclose(K.prior_variance(z), 2 * FORMULAS[name](0.0))


def test_the_logarithm_has_all_digits_at_any_distance():
    r = np.append(np.logspace(-140, 140, 4001), 1 + np.arange(-50, 50) / 1024)
    values = kernel_matrix([0.0], "thin-plate").cross(r).entries(ALL, ALL)[:, 0]
    assert np.allclose(values, r**2 * np.log(r), rtol=1e-15, atol=0)


def test_the_periodic_kernel_is_definite_and_repeats():
    x, period, lengths = 20 * normal((60, 2)), np.array([1.5, 7]), np.array([0.8, 2])
    K = kernel_matrix(x, "periodic", lengths, period=period)
    sines = np.sin(np.pi * (x[:, None] - x) / period) / lengths
    expected = np.exp(-2 * (sines**2).sum(axis=2))
    assert distance(K.entries(ALL, ALL), expected) < 1e-13
    assert distance(K.cross(x + 3 * period).entries(ALL, ALL), expected) < 1e-13
    assert np.linalg.eigvalsh(expected).min() > -1e-12


@pytest.mark.parametrize("name", ["thin-plate", "linear", "cubic", "multiquadric"])
def test_indefinite_kernels_are_solved_and_have_no_cholesky_factor(name):
    x = np.linspace(0, 300, 700)
    K = kernel_matrix(x, name, 0.5, shift=10.0)
    assert distance(K @ hss.solve(K, np.sin(x)).x, np.sin(x)) < 1e-6
    with pytest.raises(np.linalg.LinAlgError, match="definite"):
        hss.compress(K).cholesky()


@pytest.mark.parametrize("name", [*FORMULAS, "periodic"])
@pytest.mark.parametrize("place", ["inside", "around", "apart", "same"])
def test_fast_products_on_both_sides(name, place, exact_passes):
    rng = np.random.default_rng(0)
    x, z = rng.random((1500, 2)) * [1, 0.02], rng.random((1100, 2)) * [1, 0.02]
    z = {"inside": z / 5, "around": 4 * z - [2, 0], "apart": z + [1.2, 0], "same": x}[place]
    X = kernel_matrix(x, name, 0.4, shift=1.0).cross(z)
    dense, w, v = X.entries(ALL, ALL), normal((1500, 2), complex), normal((len(z),))
    assert distance(X @ w, dense @ w) < 1e-8 and distance(X.T @ v, dense.T @ v) < 1e-8
    assert not exact_passes


def test_weights_that_cancel_get_a_finer_product(exact_passes):
    x, z = np.random.default_rng(0).random((2, 1500))
    K = kernel_matrix(x, "matern", 0.2, shift=1e-5)
    w = np.linalg.solve(K.entries(ALL, ALL), np.sin(5 * x) + 0.1 * normal((1500,)))
    X = K.cross(z, rtol=1e-6)
    dense, W = X.entries(ALL, ALL), np.column_stack([w, 0 * w, 1e-30 * x])
    assert distance(X @ x, dense @ x) < 1e-6 and np.linalg.norm(w) > 1e4
    errors = np.linalg.norm(X @ W - dense @ W, axis=0)
    assert (errors <= 1e-6 * np.linalg.norm(dense @ W, axis=0)).all() and not exact_passes


@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_transposes_of_a_complex_kernel(dtype, exact_passes):
    z, x = np.linspace(0, 2, 900), np.linspace(0.5, 1, 1200)
    dense = np.exp(3j * (z[:, None] - 2 * x)) / (1 + 50 * (z[:, None] - x) ** 2)
    X = hss.RectangularKernel(lambda I, J: dense[np.ix_(I, J)], z, x, dtype)
    for op, M in ((X, dense), (X.T, dense.T), (X.H, dense.conj().T), (X.H.T, dense.conj())):
        v, u = (normal((n,), complex).astype(dtype) for n in M.shape[::-1])
        rtol = 1e-4 if dtype == "c8" else 1e-8
        assert distance(op @ v, M @ v) < rtol and distance(op.rmatvec(u), M.conj().T @ u) < rtol
        assert distance(u @ op, u @ M) < rtol
        assert np.allclose(op.entries([1, -1], [2]), M[[1, -1]][:, [2]])
    assert not exact_passes


def test_a_kernel_that_is_not_smooth_is_read_whole(exact_passes):
    x, dense = np.linspace(0, 1, 900), normal((900, 900))
    X = hss.RectangularKernel(lambda I, J: dense[np.ix_(I, J)], x, x)
    assert distance(X @ x, dense @ x) < 1e-8
    K = kernel_matrix(x, lambda X, Y: np.sign(np.sin(400 * X * Y.T)))
    assert distance(K.cross(x) @ x, K @ x) < 1e-14 and exact_passes


def test_dates_keep_their_origin_and_unit():
    hours, new = np.array([0, 5, 30, 31]), np.array([-90, 45, 4000])
    start = np.datetime64("2024-03-01T00", "h")
    dates = start + hours, start + new.astype("m8[m]")
    for of_dates, of_numbers in (
        ({"length_scale": np.timedelta64(1, "D")}, {"length_scale": 24}),
        (
            {"kernel": "periodic", "period": np.timedelta64(1, "D")},
            {"kernel": "periodic", "period": 24},
        ),
    ):
        X = kernel_matrix(dates[0], **of_dates).cross(dates[1])
        assert np.allclose(X @ hours, kernel_matrix(hours, **of_numbers).cross(new / 60) @ hours)
    assert np.allclose(polynomial_tail(dates[0], 2, dates[1]), polynomial_tail(hours, 2, new / 60))


def test_the_columns_of_a_frame_are_matched_by_name():
    frame = pytest.importorskip("pandas").DataFrame(normal((5, 2)), columns=["east", "north"])
    K = kernel_matrix(frame)
    assert np.allclose(K.cross(frame[["north", "east"]]).entries(ALL, ALL), K.entries(ALL, ALL))


def test_a_cross_kernel_can_be_pickled_after_use(exact_passes):
    x = np.linspace(0, 1, 700)
    X = kernel_matrix(x, "cubic").cross(x + 0.1)
    assert np.array_equal(X @ x, pickle.loads(pickle.dumps(X)) @ x)


def test_bad_arguments_are_named():
    K, ones = kernel_matrix(normal((5, 2))), lambda I, J: np.ones((len(I), len(J)))
    for error, text, call in (
        (ValueError, r"shape \(m, 2\)", lambda: K.cross(np.ones((4, 3)))),
        (ValueError, "new_points must be finite", lambda: K.cross([[0, np.nan]])),
        (TypeError, "datetime64", lambda: K.cross(np.zeros((1, 2), "M8[D]"))),
        (ValueError, "5 columns", lambda: K.cross([[0, 0]]) @ np.ones(4)),
        (ValueError, "NaN", lambda: K.cross([[0, 0]]) @ np.full(5, np.nan)),
        (ValueError, "rtol", lambda: K.cross([[0, 0]], rtol=-1)),
        (ValueError, "period belongs", lambda: kernel_matrix([0, 1], "cubic", period=2)),
        (ValueError, "period must be", lambda: kernel_matrix([0, 1], "periodic", period=0)),
        (ValueError, "coordinates", lambda: hss.RectangularKernel(ones, [[0, 0]], [0])),
        (ValueError, "shape", lambda: hss.RectangularKernel(np.add, [0], [0]) @ [1]),
        (ValueError, "degree", lambda: polynomial_tail([0, 1], -1)),
    ):
        with pytest.raises(error, match=text):
            call()
    assert (hss.RectangularKernel(ones, np.empty((0, 1)), [0, 1]) @ [1, 1]).shape == (0,)
