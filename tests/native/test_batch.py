"""The compiled batch kernels against NumPy and LAPACK."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from matrices import DTYPES, distance, eps, normal

from adaptive_hss._dense import Basis, Batch, GrowingStore, Triangle
from adaptive_hss._native.batch import BlockTable, thread_flops
from adaptive_hss._native.sketch import add_sparse_product
from adaptive_hss._operators.sketches import SKETCHES, Gaussian, SparseSign
from adaptive_hss._parallel.threads import Workers


def batch(shapes, dtype, seed=0):
    arrays = [normal(shape, dtype, seed + i) for i, shape in enumerate(shapes)]
    return arrays, Batch.of(arrays, np.dtype(dtype))


@pytest.mark.parametrize("dtype", DTYPES)
def test_products_of_views_on_ragged_batches(dtype):
    a, A = batch([(5, 7), (1, 3), (0, 2), (40, 33)], dtype)
    b, B = batch([(5, 2), (1, 1), (0, 4), (40, 1)], dtype, 9)
    for got, x, y in zip(A.H @ B.conj(), a, b, strict=True):
        assert distance(got, x.conj().T @ y.conj()) < 20 * eps(dtype)
    for got, x in zip(A.T.rows(1).stack(A.conj().stack(A.conj()).T.columns(A.m)), a, strict=True):
        np.testing.assert_array_equal(got, np.vstack([x.T[1:], x.conj().T]))


def test_a_growing_store_joins_columns_and_seldom_moves_them():
    arrays, A = batch([(5, 400), (0, 400), (33, 400)], complex)
    store, nodes, places = GrowingStore(9), np.array([7, 2, 4]), []
    for start in range(0, 400, 4):
        store.append(nodes, A.columns(start, start + 4))
        places.append(store.get(nodes)[0].ctypes.data)
    assert np.count_nonzero(np.diff(places)) <= 13
    for got, a in zip(store.pop(nodes[::-1]), arrays[::-1], strict=True):
        np.testing.assert_array_equal(got, a)
    assert not store.holds(nodes).any()


@pytest.mark.parametrize("dtype", DTYPES)
def test_cholesky_and_packed_triangles(dtype):
    sizes = [0, 1, 2, 5, 6, 41, 70]
    squares = [
        x @ x.conj().T + len(x) * np.eye(len(x))
        for x in batch(zip(sizes, sizes, strict=True), dtype)[0]
    ]
    L, definite = Batch.of(squares, np.dtype(dtype)).copy().cholesky()
    triangle, (x, X) = Triangle.of(L), batch([(m, 3) for m in sizes], dtype)
    assert definite.all() and list(triangle.packed.m * triangle.packed.n) == [
        m * (m + 1) // 2 for m in sizes
    ]
    results = [
        act(X.copy(), adjoint)
        for act in (triangle.times, triangle.solve)
        for adjoint in (False, True)
    ]
    results.append(triangle.invert_adjoint(L.zeros(L.m, L.m)) @ X)
    for t, exact in enumerate(map(np.linalg.cholesky, squares)):
        inverse = np.linalg.inv(exact)
        matrices = exact, exact.conj().T, inverse, inverse.conj().T, inverse.conj().T
        for result, M in zip(results, matrices, strict=True):
            assert distance(result[t], M @ x[t]) < 20 * eps(dtype)
    mixed = Batch.of([np.eye(3), np.diag([1, -1, 1]), np.zeros((1, 1))], np.dtype(dtype))
    assert list(mixed.cholesky()[1]) == [True, False, False]


@pytest.mark.parametrize("dtype", DTYPES)
def test_diagonals_and_upper_triangles(dtype):
    shapes = [(0, 0), (1, 1), (19, 19)]
    (a, A), (b, B) = batch(shapes, dtype), batch(shapes, dtype, 7)
    dots = A.zeros(A.m, 1).add_row_dots(A, B.T)
    shifted, mixed = A.copy().add_column_to_diagonal(dots), A.copy().assign_upper(B.H)
    for t, (x, y) in enumerate(zip(a, b, strict=True)):
        assert distance(shifted[t], x + np.diag((x @ y.conj()).diagonal())) < 20 * eps(dtype)
        np.testing.assert_array_equal(mixed[t], np.tril(x, -1) + np.triu(y.conj().T))
    _, wide = batch([(3, 4)], dtype)
    for call in (
        wide.cholesky,
        lambda: wide.assign_upper(wide),
        lambda: wide.add_column_to_diagonal(wide.columns(3)),
        lambda: wide.columns(3).add_row_dots(wide, wide.columns(1)),
        lambda: wide.multiply_triangular(wide, lower=True),
    ):
        with pytest.raises(ValueError, match="shapes"):
            call()


def test_mismatched_shapes_and_indices_are_refused():
    (_, A), (_, B) = batch([(3, 4)], float), batch([(3, 4)], float)
    with pytest.raises(ValueError, match="shapes"):
        A @ B
    with pytest.raises(IndexError):
        A.rows(2, 5)
    with pytest.raises(IndexError):
        A.take_rows(Batch.of([np.array([3])], np.dtype(np.int64)))


def test_blocks_that_do_not_fit_together_are_refused():
    (_, A), (_, narrow) = batch([(3, 4)], float), batch([(3, 2)], float)
    short, outside = (
        Batch.of([rows], np.dtype(np.int64)) for rows in (np.arange(5), np.arange(1, 7))
    )
    for call in (lambda: A.stack(narrow), lambda: A.interleave(A, short)):
        with pytest.raises(ValueError, match="shapes"):
            call()
    with pytest.raises(IndexError):
        A.interleave(A, outside)


def test_what_would_be_read_out_of_bounds_is_refused():
    index, (_, A) = Batch.of([np.arange(3)], np.dtype(np.int64)), batch([(3, 4)], float)
    table, pattern = BlockTable(2), SparseSign(0, 0, 8).pattern(np.arange(4))
    table.put([0], A.astype(np.dtype(np.float32)))
    for call, error in (
        (lambda: index @ index.T, TypeError),
        (index.lu, TypeError),
        (lambda: index.row_squares(1), TypeError),
        (lambda: A.take_rows(index.T), IndexError),
        (lambda: A.take_rows(index.columns(1)), IndexError),
        (lambda: table.put([1], A), TypeError),
        (lambda: Batch.row_blocks(np.ones(3), [0], [3]), ValueError),
        (lambda: Batch.submatrices(np.ones(3), index, index), ValueError),
        (lambda: A.empty(2**31 - 1, 2**31 - 1), (MemoryError, ValueError)),
        (
            lambda: add_sparse_product(np.ones((3, 8)), A[0], pattern.columns, np.ones((4, 1))),
            ValueError,
        ),
    ):
        with pytest.raises(error):
            call()


WIDE_LAPACK = """
import ctypes
from scipy.linalg import cython_lapack

@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 3)
def ilaver(major, minor, patch):
    major[0], minor[0], patch[0] = 3, 12, 0

replace = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
replace(("PyCapsule_SetPointer", ctypes.pythonapi))(
    cython_lapack.__pyx_capi__["ilaver"], ctypes.cast(ilaver, ctypes.c_void_p)
)
from adaptive_hss import solve
"""


def test_a_scipy_with_64_bit_integers_is_refused():
    """A stand-in writes LAPACK's version as such a library would."""
    job = subprocess.run([sys.executable, "-c", WIDE_LAPACK], capture_output=True, text=True)
    assert "ImportError: this SciPy has 64-bit BLAS integers" in job.stderr


def test_flops_are_counted():
    (_, A), before = batch([(3, 4), (5, 6)], complex), thread_flops()
    A @ A.H
    assert thread_flops() - before == 8 * (3 * 4 * 3 + 5 * 6 * 5)


@pytest.mark.parametrize("dtype", DTYPES)
def test_lu_and_qr(dtype):
    arrays, A = batch([(9, 4), (50, 50)], dtype)
    for a, order, LU in zip(arrays, *A.copy().lu(), strict=True):
        L = np.tril(LU, -1) + np.eye(*a.shape)
        assert distance(L @ np.triu(LU[: a.shape[1]]), a[order[:, 0]]) < 50 * eps(dtype)
    for a, Q, diagonal in zip(arrays, *A.qr(), strict=True):
        assert distance(Q @ (Q.conj().T @ a), a) < 50 * eps(dtype)
        assert distance(diagonal[: a.shape[1]], abs(np.diag(np.linalg.qr(a)[1]))) < 50 * eps(dtype)


def decaying(m, d, dtype, digits):
    k = min(m, d)
    U, V = (np.linalg.qr(normal((rows, k), dtype, rows))[0] for rows in (m, d))
    return ((U * np.logspace(0, -digits, k)) @ V.T).astype(dtype)


def interpolate(S, limit, by_pivot, weights=None):
    weights = np.ones(len(S)) if weights is None else weights
    order, E, (rank,), (residual,) = Batch.of([S], S.dtype).interpolate(
        weights[None], np.full((1, S.shape[1] + 1), limit), by_pivot, np.zeros(1, bool)
    )
    return Basis(order, E), rank, residual


# These sizes and limits reach Gram-Schmidt, Cholesky, panels and geqp3.
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(60, 40), (30, 90), (300, 200), (150, 400)])
@pytest.mark.parametrize("tight", [False, True])
def test_interpolative_decomposition(dtype, shape, tight):
    digits = -np.log10(eps(dtype))
    S, limit = decaying(*shape, dtype, digits), 10 ** (-digits * (0.7 if tight else 0.2))
    weights = np.random.default_rng(1).uniform(0.5, 2, len(S))
    R = scipy.linalg.qr((weights[:, None] * S).T.astype(complex), pivoting=True, mode="r")[0]
    tails = np.sqrt(np.cumsum(np.linalg.norm(R, axis=1)[::-1] ** 2)[::-1])

    _, rank, _ = interpolate(S, limit, True, weights)
    assert abs(rank - np.argmax(abs(np.diag(R)) <= limit)) <= 1

    basis, rank, residual = interpolate(S, limit, False, weights)
    true = np.linalg.norm(weights[:, None] * (S - basis.dense()[0] @ S[basis.skeleton[0][:, 0]]))
    assert true <= 1.05 * limit
    assert residual == pytest.approx(true, rel=0.05)
    assert rank <= 1.15 * np.argmax(tails <= limit) + 1


@pytest.mark.parametrize("unlucky", ["triangle", "sums"])
def test_unlucky_lu_pivots_fall_back(unlucky):
    k = 14
    if unlucky == "triangle":  # LU takes the rows in order, and their inverse is exponential
        L = np.vstack([np.eye(k) - 0.99 * np.tri(k, k, -1), 0.3 * normal((260, k)).clip(-3, 3)])
        S = L @ np.hstack([np.eye(k), normal((k, 18), seed=2), np.zeros((k, 64))])
    else:  # the sums of every 32nd column vanish, so LU takes the first rows, which are tiny
        half = np.logspace(-6, 0, 274)[:, None] * normal((274, k)) @ normal((k, 32), seed=2)
        S = np.hstack([half, -half])
    basis, rank, _ = interpolate(S, 1e-10, False)
    assert rank == k
    assert abs(basis.E[0]).max() < 12


@pytest.mark.parametrize("dtype", DTYPES)
def test_triangular_solves_by_halves(dtype):
    T, b = np.eye(75, dtype=dtype) + normal((75, 75), dtype) / 40, normal((75, 75), dtype, 1)
    for lower, unit, right, adjoint in itertools.product([False, True], repeat=4):
        triangle, seen = Batch.of([T], T.dtype), T.conj().T if adjoint else T
        seen = np.tril(seen) if lower else np.triu(seen)
        np.fill_diagonal(seen, 1 if unit else seen.diagonal())
        (x,) = Batch.of([b.copy()], b.dtype).solve_triangular(
            triangle.H if adjoint else triangle, lower=lower, unit=unit, right=right
        )
        assert distance(x @ seen if right else seen @ x, b) < 20 * eps(dtype)


def test_too_few_samples_are_refused():
    S = Batch.of([normal((50, 20))], np.dtype(float))
    limits = np.where(np.arange(21) < 15, 1e-3, -1.0)[None]
    assert S.interpolate(np.ones((1, 50)), limits, False, np.zeros(1, bool))[2] == [-1]


@pytest.mark.parametrize("kind", SKETCHES.values())
def test_sketches_are_isotropic_and_can_be_drawn_in_parts(kind):
    sketch, rows, dtype = kind(3, 17, 400), np.arange(500), np.dtype(float)
    R = sketch.draw(rows, dtype, Workers(2))
    np.testing.assert_array_equal(
        sketch.draw(rows[::-7].copy(), dtype, Workers(1), slice(5, 90)), R[::-7, 5:90]
    )
    gram = R @ R.T / 400
    assert np.diag(gram).mean() == pytest.approx(1, abs=0.01)
    assert np.std(gram[np.triu_indices(500, 1)]) == pytest.approx(400**-0.5, rel=0.1)


def test_gaussian_sketch_is_gaussian():
    R = Gaussian(1, 0, 40).draw(np.arange(5000), np.dtype(float), Workers(1))
    assert scipy.stats.kstest(R.ravel(), "norm").pvalue > 0.01


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", "CF")
def test_sparse_product(dtype, order):
    a, sketch, rows = (
        np.asarray(normal((301, 207), dtype), order=order),
        SparseSign(1, 0, 37),
        np.arange(207),
    )
    out = np.ones((301, 37), dtype, order="F")
    sketch.pattern(rows).add_product(out, a)
    assert distance(out, 1 + a @ sketch.draw(rows, np.dtype(float), Workers(1))) < 20 * eps(dtype)
