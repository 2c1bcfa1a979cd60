"""`solve_toeplitz` against SciPy's, which is called on one system at a time."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from matrices import distance, normal

import adaptive_hss as hss
from adaptive_hss._solve import toeplitz


def dominant(shape, dtype=float, seed=0):
    vectors = normal(shape, dtype, seed)
    vectors[..., 0] = 3 * shape[-1]
    return vectors


def levinson(c, r, b):
    signature = "(n),(n),(n)->(n)" if b.ndim == 1 else "(n),(n),(n,k)->(n,k)"
    one = np.vectorize(lambda c, r, b: scipy.linalg.solve_toeplitz((c, r), b), signature=signature)
    return one(c, r, b)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("c", "r", "b"),
    [
        ((2, 10), None, (10,)),
        ((2, 10), None, (10, 2)),
        ((10, 10), None, (10, 10)),
        ((10,), None, (3, 10, 2)),
        ((2, 1, 10), None, (3, 10, 2)),
        ((2, 10), (3, 1, 10), (2, 10, 1)),
        ((10,), (1, 10), (10,)),
        ((3, 1), (1,), (1, 4)),
    ],
)
def test_batches_broadcast(c, r, b, dtype):
    c, r, b = dominant(c, dtype), r and normal(r, dtype, 1), normal(b, seed=2)
    x = hss.solve_toeplitz(c if r is None else (c, r), b)
    expected = levinson(c, c.conj() if r is None else r, b)
    assert x.shape == expected.shape and x.dtype == dtype
    np.testing.assert_allclose(x, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("c_or_cr", "b", "message"),
    [
        (np.ones((2, 10)), np.ones((3, 10, 2)), r"\(2,\) of c_or_cr and \(3,\) of b do not"),
        ((np.ones((2, 4)), np.ones((3, 4))), np.ones(4), "of column and .* of row do not"),
        (np.ones((2, 10)), np.ones((2, 10)), r"b has 2 rows.*\(\.\.\., n, 1\)"),
        ((np.ones(3), np.ones(4)), np.ones(3), "must be square"),
        ([], np.ones(3), "b has 3 rows"),
        ([1.0], 1.0, "b must have shape"),
        ([[2, 1], [2, np.nan]], np.ones(2), "column contains NaN"),
    ],
)
def test_what_scipy_refuses_is_refused(c_or_cr, b, message):
    with pytest.raises((ValueError, IndexError)):
        scipy.linalg.solve_toeplitz(c_or_cr, b)
    with pytest.raises(ValueError, match=message):
        hss.solve_toeplitz(c_or_cr, b)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize(
    ("c", "b", "x"),
    [
        ((0,), (0,), (0,)),
        ((0,), (0, 3), (0, 3)),
        ((4,), (4, 0), (4, 0)),
        ((2, 0), (0,), (2, 0)),
        ((0, 4), (4, 3), (0, 4, 3)),
    ],
)
def test_empty_input(c, b, x, dtype):
    solution = hss.solve_toeplitz(np.zeros(c, dtype), np.zeros(b, np.float32))
    assert solution.shape == x and solution.dtype == dtype


def test_each_distinct_matrix_is_factored_once(monkeypatch):
    widths = []

    def counting(A, b, **keywords):
        widths.append(b.shape[1])
        return hss.solve(A, b, **keywords)

    monkeypatch.setattr(toeplitz, "solve", counting)
    monkeypatch.setattr("adaptive_hss._solve.choice.LEVINSON_ENTRIES", 0)
    c, b = dominant((2, 12))[[0, 1, 0]], normal((4, 3, 12, 2))
    r = c.copy()
    r[2, 0] = 7  # which is ignored
    np.testing.assert_allclose(hss.solve_toeplitz((c, r), b), levinson(c, r, b), 0, 1e-14)
    assert widths == [16, 8]


@pytest.mark.parametrize("method", [None, "dense", "cauchy"])
def test_single_precision_is_solved_in_double(method):
    signal = scipy.signal.lfilter([1], np.poly([0.95, 0.95]), normal(20_000))
    a = (scipy.signal.correlate(signal, signal)[len(signal) - 1 :][:513]).astype(np.float32)
    x = hss.solve_toeplitz(a[:-1], a[1:], method=method)
    assert x.dtype == np.float32
    assert distance(x, scipy.linalg.solve_toeplitz(a[:-1], a[1:])) < 1e-6


@pytest.mark.parametrize(
    ("c", "b", "shift", "x"),
    [
        ("f", "f", 0, "f"),
        ("f", "d", 0, "d"),
        ("f", "F", 0, "F"),
        ("f", "b", 0, "f"),
        ("b", "f", 0, "d"),
        ("e", "e", 0, "f"),
        ("f", "f", 1j, "F"),
    ],
)
def test_result_types(c, b, shift, x):
    solution = hss.solve_toeplitz(np.array([4, 1], c), np.array([5, 5], b), shift=shift)
    assert solution.dtype == x
    np.testing.assert_allclose(solution, 5 / (5 + shift), 1e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_a_single_precision_H_still_serves(dtype):
    c, b = (1 / np.arange(1, 601)).astype(dtype), normal((2, 600, 1), dtype)
    H, lines = hss.compress(hss.Toeplitz(c), rng=0), []
    x = hss.solve_toeplitz(c, b, H=H, progress=lines.append)
    assert x.dtype == dtype and distance(x.ravel(), levinson(c, c, b).ravel()) < 1e-7
    assert not any("sampling" in line for line in lines)


def test_H_and_checkpoint_belong_to_one_matrix(tmp_path):
    c, b = dominant((2, 200)), normal(200)
    given = {"H": hss.compress(hss.Toeplitz(c[0])), "checkpoint": hss.Checkpoint(tmp_path)}
    for name, value in given.items():
        with pytest.raises(ValueError, match=f"{name} belongs to one matrix.* 2 different"):
            hss.solve_toeplitz(c, b, **{name: value})
        x = hss.solve_toeplitz(c[[0, 0]], b, **{name: value})
        np.testing.assert_allclose(x, levinson(c[[0, 0]], c[0], b), 0, 1e-14)
    assert list(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("corner", [1, 1e-9, 1e-15, 0])
def test_levinsons_recursion_is_trusted_only_where_it_works(corner, dtype):
    (c, r), b = normal((2, 300), dtype), normal((300, 2))
    c[0] = corner
    first, *others = hss.solve(hss.Toeplitz(c, r), b, 0).attempts
    assert first.method == "levinson" and (corner == 1e-9 or bool(others) == (corner < 1))
    exact = np.linalg.solve(scipy.linalg.toeplitz(c, r), b)
    assert distance(hss.solve_toeplitz((c, r), b), exact) < 1e-11


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_an_answer_beyond_single_precision_is_warned_of(size):
    with pytest.warns(scipy.linalg.LinAlgWarning, match="outside the range of float32"):
        hss.solve_toeplitz(np.float32([size, 0]), np.float32([1 / size, 0]))


@pytest.mark.parametrize(
    ("dtype", "size_of_A", "size_of_x"),
    [("f", 1e18, 1e17), ("F", 1e-18, 1e36), ("d", 1e150, 1e155), ("D", 1e-150, 1e305)],
)
def test_ffts_do_not_overflow_where_the_result_fits(dtype, size_of_A, size_of_x):
    column, row = 0.5 ** np.arange(3000), 0.3 ** np.arange(3000)
    T = hss.Toeplitz(*(size_of_A * np.array([column, row])).astype(dtype))
    sizes, dense = np.array([size_of_x, 1e-3]), scipy.linalg.toeplitz(column, row)
    x, close = (np.ones((3000, 2)) * sizes).astype(dtype), 100 * np.finfo(dtype).eps
    for product, exact in ((T @ x, dense.sum(axis=1)), (T.H @ x, dense.sum(axis=0))):
        assert abs(product / (size_of_A * sizes) - exact[:, None]).max() < close
    result = hss.solve(T, (size_of_A * sizes * dense.sum(axis=1)[:, None]).astype(dtype), 0, rng=0)
    assert abs(result.x / sizes - 1).max() < 10 * close


def test_a_complex_x_whose_modulus_alone_is_out_of_range():
    b = np.full(4, 3e38 + 3e38j, np.complex64)
    F = hss.compress(np.eye(4, dtype=np.complex64)).factor()
    np.testing.assert_array_equal(F.solve(b), b)


def test_an_x_outside_the_range_is_named():
    column, b = 0.5 ** np.arange(3000, dtype="f"), np.ones(3000, "f")
    small, large = hss.Toeplitz(1e-20 * column), hss.Toeplitz(1e22 * column)
    with pytest.warns(hss.AccuracyWarning, match="outside the range of float32"):
        assert not hss.solve(small, 1e20 * b, rng=0).converged
    with pytest.raises(np.linalg.LinAlgError, match="outside the range of float32"):
        hss.compress(small, rng=0).factor().solve(1e20 * b)
    F = hss.compress(large, rng=0).factor()
    with pytest.warns(scipy.linalg.LinAlgWarning, match="underflowed"):
        F.solve(np.c_[b, 1e-21 * b])
    with warnings.catch_warnings(action="error"):
        assert not F.solve(np.c_[b, 0 * b])[:, 1].any()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [12, 30, 40])
def test_scipys_digits_where_x_grows_like_a_power(n, dtype):
    c, b = np.r_[1, -2, np.zeros(n - 2)], np.rint(100 * normal(n, dtype))
    exact = scipy.signal.lfilter([1], [1, -2], b)  # in integers below 2^53
    assert distance(hss.solve_toeplitz((c, np.eye(n)[0]), b), exact) < 1e-13


@pytest.mark.parametrize("method", [None, "levinson", "cauchy"])
def test_scipys_digits_on_fourth_differences(method):
    c, x = np.r_[6, -4, 1, np.zeros(597)], np.rint(1e4 * np.sin(np.linspace(0, np.pi, 600)))
    b = scipy.linalg.toeplitz(c) @ x
    assert distance(hss.solve_toeplitz(c, b, method=method, rng=0), x) < 1e-12


def autocovariance(signal, n):
    products = scipy.signal.fftconvolve(signal, signal[::-1].conj())
    return products[len(signal) - 1 :][:n] / len(signal)


@pytest.mark.parametrize(
    "n, order, edge, noise, seed", [(30_000, 8, 0.1, 1e-6, 1), (50_000, 6, 0.2, 1e-5, 0)]
)
def test_wiener_systems_at_the_limit_of_the_transform(n, order, edge, noise, seed):
    """In the first, tighter cuts give a worse H. In the second, plain refinement stalls."""
    rng, lowpass = np.random.default_rng(0), scipy.signal.butter(order, edge)
    signal = scipy.signal.lfilter(*lowpass, rng.standard_normal(8 * n)) * np.hanning(8 * n)
    c, x = autocovariance(signal + noise * rng.standard_normal(8 * n), n), normal(n)
    b = np.column_stack([scipy.linalg.matmul_toeplitz(c, x), x])
    result = hss.solve(hss.Toeplitz(c), b, method="cauchy", rng=seed)
    assert result.converged and distance(result.x[:, 0], x) < 1e-3


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_sample_autocovariance_gets_a_definite_circulant(dtype):
    """Its noise does not decay, and makes Strang's circulant indefinite."""
    n, signal = 9001, scipy.signal.lfilter([1], [1, -0.5], normal(60_000, dtype))
    c = autocovariance(signal, n)
    c[0], x = c[0].real, normal(n, seed=1)
    result = hss.solve(hss.Toeplitz(c), scipy.linalg.matmul_toeplitz(c, x), rng=0)
    assert [attempt.method for attempt in result.attempts] == ["krylov"]
    assert distance(result.x, x) < 1e-8
