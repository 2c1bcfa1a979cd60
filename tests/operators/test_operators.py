"""Every kind of input against its dense equivalent."""

import copy
import itertools
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from matrices import DTYPES, callbacks, distance, eps, normal, smooth

import adaptive_hss as hss
from adaptive_hss._operators import cauchy
from adaptive_hss._operators.diagonals import Diagonals
from adaptive_hss._operators.fourier import DFT
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import ALONE


def check_operator(operator, A):
    x, roundoff = normal((len(A), 5), complex), 200 * eps(operator.dtype)
    assert operator.dtype == A.dtype
    assert distance(operator @ x, A @ x) < roundoff
    assert distance(operator.H @ x[:, 0], A.conj().T @ x[:, 0]) < roundoff
    I, J = [0, -1, 0], [len(A) // 2, 0]
    assert distance(operator.entries(I, J), A[np.ix_(I, J)]) < roundoff


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 2, 97, 400])
def test_toeplitz(n, dtype):
    column, row = normal((2, n), dtype)
    check_operator(hss.Toeplitz(column, row), scipy.linalg.toeplitz(column, row))
    check_operator(hss.Toeplitz(column), scipy.linalg.toeplitz(column))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("has_row", [False, True])
def test_any_stretch_of_diagonals(dtype, has_row):
    given = normal((1 + has_row, 6), dtype).copy(order="C")
    T, A = Diagonals(*given), scipy.linalg.toeplitz(*given)
    expected = np.r_[A[0, :0:-1], A[:, 0]]
    assert np.array_equal(T.entries(np.arange(6), np.arange(6)), A)
    assert np.array_equal(T.at(np.arange(-5, 6)), expected)
    assert np.array_equal(copy.deepcopy(T).row(), A[0])
    for start, stop in itertools.combinations_with_replacement(range(-5, 7), 2):
        assert np.array_equal(T.between(start, stop), expected[start + 5 : stop + 5])


def test_toeplitz_copies_its_column_once_or_not_at_all():
    column = normal(100_000)
    hss.Toeplitz(column)  # the first one imports modules
    tracemalloc.start()
    borrowed = hss.Toeplitz(column, copy=False)
    assert tracemalloc.get_traced_memory()[1] < 0.2 * column.nbytes
    copied = hss.Toeplitz(column)
    assert tracemalloc.get_traced_memory()[1] < 1.2 * column.nbytes
    tracemalloc.stop()
    before, column[1] = column[1], 7.0
    assert (copied.entries([0], [1]), borrowed.entries([0], [1])) == (before, 7.0)
    assert column.flags.writeable and not borrowed.column.flags.writeable
    assert np.array_equal(hss.Toeplitz(column[::-2], copy=False).row, column[::-2])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [40_001, 70_000, 130_001])
def test_long_toeplitz_products(n, dtype):
    (column, row), x = normal((2, n), dtype), normal((n, 3), dtype, 1) * [1, 1e-12, 0]
    T, wide = hss.Toeplitz(column, row), np.result_type(dtype, float)
    column, row, x = column.astype(wide), row.astype(wide), x.astype(dtype)
    for got, diagonals in (
        (T @ x, (column, row)),
        (T.H @ x, (np.r_[column[0], row[1:]].conj(), column.conj())),
    ):
        expected = scipy.linalg.matmul_toeplitz(diagonals, x.astype(wide))
        assert all(
            distance(*pair) < 20 * eps(dtype) for pair in zip(got.T, expected.T, strict=True)
        )


@pytest.mark.parametrize("n", [1, 2, 31, 64])
def test_cauchy_like_transform(n, monkeypatch):
    column, row = normal((2, n), complex)
    monkeypatch.setattr(cauchy, "TABLED", 9)
    F = scipy.fft.fft(np.eye(n), norm="ortho")
    C = cauchy.CauchyLike(Diagonals(column, row), 1.0, row.dtype, DFT(RowLayout.even(ALONE, n)))
    expected = F @ scipy.linalg.toeplitz(column, row) @ F.conj().T
    assert distance(C.entries(np.arange(n), np.arange(n)), expected) < 1e-14
    y, z = np.empty((2, n, n), complex)
    C.apply(np.eye(n), y, z)
    assert distance(y, expected) < 1e-14 and distance(z, expected.conj().T) < 1e-14


@pytest.mark.parametrize("widths", [(0, 0), (3, 0), (40, 700), (3000, 3000)])
@pytest.mark.parametrize("dtype", DTYPES)
def test_long_products_with_a_band(widths, dtype):
    n, (lower, upper) = 100_003, widths
    diagonals, x = normal(lower + upper + 1, dtype), normal((n, 3), dtype)
    column, row = np.zeros((2, n), dtype)
    column[: lower + 1], row[: upper + 1] = diagonals[upper:], diagonals[upper::-1]
    T, wide = hss.Toeplitz(column, row), diagonals.astype(np.result_type(dtype, float))
    for A, taps, lag in (T, wide, upper), (T.H, wide[::-1].conj(), lower):
        assert distance((A @ x)[:, 2], np.convolve(taps, x[:, 2])[lag : lag + n]) < 20 * eps(dtype)
        assert distance(A @ x[:, 0], (A @ x)[:, 0]) < 20 * eps(dtype)


@pytest.mark.parametrize("n", [5000, 120_000])
@pytest.mark.parametrize("tail", [0, 1e-25, 1e-16])
def test_only_diagonals_below_the_roundoff_of_a_product_are_dropped(n, tail):
    """A constant tail of 1e-16 adds up to thousands of times the roundoff."""
    T, i = hss.Toeplitz(0.5 ** np.arange(n) + tail), np.arange(n)
    sums = 3 - 0.5**i - 0.5 ** i[::-1] + n * tail
    assert distance(T @ np.ones(n), sums) < 20 * eps(float)


@pytest.mark.parametrize("dtype", DTYPES)
def test_low_rank_update(dtype):
    (U, V), d = normal((2, 300, 7), dtype), normal(7, dtype, 3)
    alpha = 2 + 1j if np.dtype(dtype).kind == "c" else 2
    A = (alpha * np.eye(300) + 0.5 * (U * d) @ V.conj().T).astype(dtype)
    operator = hss.LowRankUpdate(U, V, d, alpha, 0.5)
    check_operator(operator, A)
    H = hss.compress(operator, rng=0)
    assert H.rank == 7 and distance(H.to_dense(), A) < 200 * eps(dtype)


@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_a_wide_low_rank_update_gets_a_sparse_sketch(dtype):
    (U, V), d = normal((2, 2100, 130), dtype), (0.6 ** np.arange(130)).astype(dtype)
    alpha = 2 + 1j if np.dtype(dtype).kind == "c" else 2
    H = hss.compress(hss.LowRankUpdate(U, V, d, alpha), 1e-4, rng=0, threads=2)
    assert H.stats.sketch == "sparse" and H.stats.tightenings == 0
    assert distance(H.to_dense(), alpha * np.eye(2100) + (U * d) @ V.conj().T) <= 1e-4


def test_a_used_toeplitz_matrix_can_be_copied():
    column, x = normal((2, 300))
    A = hss.Toeplitz(column)
    y = A @ x
    np.testing.assert_array_equal(copy.deepcopy(A) @ x, y)


@pytest.mark.parametrize("dtype", [float, np.complex64])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("thread_safe", [False, True])
def test_entries_only(dtype, symmetry, thread_safe):
    A, sizes, threads = smooth(2100, dtype, symmetry), [], set()

    def entries(I, J):
        sizes.append(len(I) * len(J))
        threads.add(threading.get_ident())
        return A[np.ix_(I, J)]

    operator = hss.MatrixFree(
        2100, dtype, entries=entries, symmetry=symmetry, thread_safe=thread_safe
    )
    H = hss.compress(operator, 1e-4, threads=2, rng=0)
    assert H.stats.sketch == "sparse" and H.stats.passes == 1
    assert max(sizes) < A.size / 8 and sum(sizes) < A.size * (1.1 if symmetry == "general" else 0.8)
    assert thread_safe or threads == {threading.get_ident()}
    assert distance(H.to_dense(), A) <= 1e-4
    check_operator(operator, A)


@pytest.mark.parametrize("symmetry", ["symmetric", "hermitian"])
def test_a_declared_symmetry_needs_no_rmatmat(symmetry):
    A = smooth(300, complex, symmetry)
    operator = hss.MatrixFree(300, complex, **callbacks(A) | {"rmatmat": None}, symmetry=symmetry)
    check_operator(operator, A)
    assert distance(hss.compress(operator, rng=0).to_dense(), A) <= 1e-8


def test_callbacks_may_overwrite_their_input_and_reuse_their_output():
    A, buffer = smooth(200), np.empty(200 * 200)

    def entries(I, J):
        out = buffer[: len(I) * len(J)].reshape(len(I), len(J))
        out[...], I[:], J[:] = A[np.ix_(I, J)], 0, 0
        return out

    def matmat(X):
        X[...] = A @ X
        return X

    operator = hss.MatrixFree(200, float, matmat, lambda X: A.T @ X, entries)
    assert distance(hss.compress(operator, rng=0).to_dense(), A) <= 1e-8


@pytest.mark.parametrize("kind", ["csr_array", "coo_matrix", "dia_array"])
@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_sparse(kind, dtype):
    A = np.triu(np.tril(normal((400, 400), dtype), 2), -3)
    A[10, 390] = 5
    H = hss.compress(getattr(scipy.sparse, kind)(A), rng=0)
    assert H.rank <= 7 and distance(H.to_dense(), A) < 100 * eps(dtype)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4"])
def test_memory_mapped(tmp_path, dtype):
    A = smooth(300).astype(dtype)
    np.save(tmp_path / "A.npy", A)
    H = hss.compress(np.load(tmp_path / "A.npy", mmap_mode="r"), 1e-4, rng=0)
    assert distance(H.to_dense(), A) <= 1e-4
