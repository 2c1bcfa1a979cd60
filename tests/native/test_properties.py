"""Seeded property tests of the compiled code, which `make test-sanitized` also runs."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from matrices import DTYPES, distance, eps, normal, smooth
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._dense import Basis, Batch
from adaptive_hss._native import bem, kernels
from adaptive_hss._native.twiddles import turn
from adaptive_hss._operators.sketches import SparseSign
from adaptive_hss._parallel.threads import Workers


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


dtypes = st.sampled_from(DTYPES).map(np.dtype)
small = st.sampled_from([0, 1, 2, 15, 16, 17, 32, 33]) | st.integers(0, 70)
any_size = small | st.integers(70, 200) | st.integers(200, 520)


def close(got, expected, dtype):
    bound = 100 * eps(dtype) * max(np.linalg.norm(expected), 1)
    return got.shape == expected.shape and np.linalg.norm(got - expected) <= bound


def ragged(shapes, dtype, seed=0):
    """Each block in memory of its own, and of just its size."""
    arrays = [np.asfortranarray(normal(shape, dtype, seed + i)) for i, shape in enumerate(shapes)]
    return arrays, Batch.of([a.copy("F") for a in arrays], dtype)


@examples(60)
@given(
    st.lists(small, min_size=1, max_size=3),
    st.lists(st.integers(0, 20), min_size=1, max_size=4),
    st.integers(1, 9),
    dtypes,
)
def test_a_qr_that_gains_columns_is_that_of_the_whole(spare_rows, widths, panel, dtype):
    arrays, A = ragged([(sum(widths) + rows, sum(widths)) for rows in spare_rows], dtype)
    V, T, known = A.copy(), A.empty(panel, A.n), 0
    for width in widths:
        V.columns(known, known + width).apply_reflectors(V.columns(0, known), T.columns(0, known))
        V.columns(0, known + width).add_reflectors(T.columns(0, known + width), known)
        known += width
    for a, v, R in zip(arrays, V, A.copy().apply_reflectors(V, T), strict=True):
        assert close(R, np.triu(v), dtype) and close(R.conj().T @ R, a.conj().T @ a, dtype)


@examples(150)
@given(
    heights=st.lists(any_size, min_size=1, max_size=4),
    widths=st.lists(any_size, min_size=1, max_size=2),
    dtype=dtypes,
    digits=st.sampled_from([0.2, 0.3, 0.7]),
    by_pivot=st.booleans(),
)
def test_interpolation_of_mixed_shapes(heights, widths, dtype, digits, by_pivot):
    limit, count, blocks = eps(dtype) ** digits, len(heights), []
    for m, d in zip(heights, widths * count, strict=False):
        U, V = normal((m, 50), dtype, m), normal((50, d), dtype, d + 1)
        blocks.append((U * np.geomspace(1, eps(dtype), 50) @ V / np.sqrt(m * d or 1)).astype(dtype))
    weights, limits = np.ones((count, max(heights))), np.full((count, max(widths) + 1), limit)
    order, E, ranks, _ = Batch.of(blocks, dtype).interpolate(
        weights, limits, by_pivot, np.zeros(count, bool)
    )
    basis = Basis(order, E)
    for S, U, rows, k in zip(blocks, basis.dense(), basis.skeleton, ranks, strict=True):
        assert 0 <= k <= min(*S.shape, 50)
        allowed = 1.1 * limit * (np.sqrt(len(S)) if by_pivot else 1)
        assert np.linalg.norm(S - U @ S[rows[:, 0]]) <= allowed


@examples(60)
@given(st.lists(st.tuples(any_size, any_size), min_size=1, max_size=3), dtypes, st.data())
def test_interpolation_survives_any_values_and_limits(shapes, dtype, data):
    arrays, _ = ragged(shapes, dtype)
    for a in arrays:
        a.flat[:: data.draw(st.integers(1, 999))] = data.draw(st.sampled_from([0, np.nan, np.inf]))
    (m, d), count = np.max(shapes, axis=0), len(shapes)
    limits = np.resize(data.draw(st.lists(st.sampled_from([-1, 0, 1, np.inf]), min_size=1)), d + 1)
    order, E, ranks, _ = Batch.of(arrays, dtype).interpolate(
        np.ones((count, m)), np.tile(limits, (count, 1)).astype(float), False, np.ones(count, bool)
    )
    for a, rows, coefficients, k in zip(arrays, order, E, ranks, strict=True):
        assert sorted(rows[:, 0]) == list(range(len(a))) and coefficients.shape == (len(a) - k, k)


@examples(100)
@given(st.lists(st.tuples(small, small, small), min_size=1, max_size=4), dtypes, st.data())
def test_products_views_and_gathers(shapes, dtype, data):
    a, A = ragged([(m, k) for m, k, _ in shapes], dtype)
    b, B = ragged([(n, k) for _, k, n in shapes], dtype, 9)
    picks = [np.random.default_rng(m).integers(m or 1, size=n * bool(m)) for m, _, n in shapes]
    index, cut = Batch.of(picks, np.dtype(np.int64)), np.minimum(data.draw(small), A.m)
    weights, squares = 1 + np.arange(71.0) * np.ones((len(a), 1)), A.row_squares(2)
    results = zip(
        A @ B.H,
        A.rows(cut).conj() @ B.T,
        A.take_rows(index),
        A.H.copy().H.take_rows(index),
        A.scaled_rows(weights),
        strict=True,
    )
    for t, (got, x, y) in enumerate(zip(results, a, b, strict=True)):
        rows, w = x[picks[t]], weights[t, : len(x), None]
        expected = x @ y.conj().T, x[cut[t] :].conj() @ y.T, rows, rows, w * x
        assert all(close(*pair, dtype) for pair in zip(got, expected, strict=True))
        assert close(squares[t, : len(x)], 4 * (abs(x) ** 2).sum(axis=1), dtype)
        assert np.array_equal(A.diagonal(0)[t, : min(x.shape)], x.diagonal())


@examples(60)
@given(st.lists(st.tuples(small, small), min_size=1, max_size=4), dtypes, st.booleans())
def test_factorizations_and_triangular_solves(shapes, dtype, right):
    arrays, A = ragged([(m + n, n) for m, n in shapes], dtype)
    for a, order, LU, Q in zip(arrays, *A.copy().lu(), A.qr()[0], strict=True):
        L = np.tril(LU, -1) + np.eye(*a.shape)
        assert close(L @ np.triu(LU[: a.shape[1]]), a[order[:, 0]], dtype)
        assert close(Q @ (Q.conj().T @ a), a, dtype)
    sides = [a.shape[right] for a in arrays]
    triangles = [np.tril(normal((n, n), dtype) / 80 + np.eye(n, dtype=dtype)) for n in sides]
    X = A.copy().solve_triangular(Batch.of(triangles, dtype), lower=True, right=right)
    for a, x, T in zip(arrays, X, triangles, strict=True):
        assert close(x @ T if right else T @ x, a, dtype)


@examples(150)
@given(small, st.sampled_from([1, 1, 2]) | small, dtypes, st.tuples(*[st.booleans()] * 4))
def test_triangular_solves_of_every_form(m, width, dtype, form):
    lower, unit, right, adjoint = form
    T, b = normal((m, m), dtype) / 80 + 2 * np.eye(m, dtype=dtype), normal((m, width), dtype, 1)
    seen, triangle = T.conj().T if adjoint else T, Batch.of([T], dtype)
    expected = scipy.linalg.solve_triangular(seen, b, int(right), lower, unit)
    (x,) = Batch.of([(b.T if right else b).copy("F")], dtype).solve_triangular(
        triangle.H if adjoint else triangle, lower=lower, unit=unit, right=right
    )
    assert close(x.T if right else x, expected, dtype)


@examples(100)
@given(
    st.integers(1, 98) | st.just(96), st.integers(1, 66) | st.just(64), dtypes, st.integers(0, 99)
)
def test_small_lu_has_the_pivots_of_lapack(m, n, dtype, zero_column):
    a = normal((m, n), dtype)
    a[:, zero_column : zero_column + 1] = 0
    (order,), (LU,) = Batch.of([a.copy("F")], dtype).lu()
    rows, L, U = scipy.linalg.lu(a, p_indices=True)
    assert np.array_equal(order[:, 0], np.argsort(rows))
    assert close(np.tril(LU, -1)[:, :m], np.tril(L, -1), dtype) and close(np.triu(LU)[:n], U, dtype)


@examples(60)
@given(st.lists(st.tuples(small, small, small), min_size=1, max_size=4), dtypes, st.booleans())
def test_stacking_and_interleaving(shapes, dtype, adjoint):
    tops, top = ragged([(n, k) if adjoint else (k, n) for k, _, n in shapes], dtype)
    bottoms, bottom = ragged([(m, n) for _, m, n in shapes], dtype, 9)
    orders = [np.random.default_rng(0).permutation(k + m) for k, m, _ in shapes]
    top, order = top.H if adjoint else top, Batch.of(orders, np.dtype(np.int64))
    stacked, mixed = top.stack(bottom), top.interleave(bottom, order)
    for t, (a, b) in enumerate(zip(tops, bottoms, strict=True)):
        expected = np.vstack([a.conj().T if adjoint else a, b])
        assert np.array_equal(stacked[t], expected)
        assert np.array_equal(mixed[t][orders[t]], expected)


@examples(60)
@given(st.integers(1, 3), st.integers(1, 3), small, st.integers(1, 20), dtypes)
def test_twiddles(vectors, rows, length, step, dtype):
    x, real = normal((vectors, rows, length), np.result_type(dtype, 1j)), np.finfo(dtype).dtype
    coarse, fine = (np.exp(1j * normal((rows, n), seed=n)) for n in (length // step + 1, step))
    roots, values = (coarse[..., None] * fine[:, None]).reshape(rows, -1), np.empty_like(x)
    split = np.stack([x.real, x.imag], axis=2).reshape(vectors, 2 * rows, length)
    lines = split if dtype.kind == "f" else x.view(real)
    turn(lines, values.view(real), coarse, fine, False)
    assert close(values, x * roots[:, :length], dtype)
    turn(back := np.empty_like(lines), values.view(real), coarse, fine, True)
    assert close(back, lines, dtype)


@examples(80)
@given(small, small, st.integers(0, 14), st.integers(2, 5), dtypes, st.booleans(), st.booleans())
def test_one_matrix_for_many_vectors(m, k, n, count, dtype, evenly, conjugated):
    def shared(a):
        return Batch.of([a], dtype).select(np.zeros(count, np.int64))

    a, T = normal((m, k), dtype), np.tril(normal((m, m), dtype) / 80 + np.eye(m, dtype=dtype))
    (x, X), (y, Y) = ragged([(k, n)] * count, dtype), ragged([(m + 1, n)] * count, dtype, 9)
    X, Y = (X.copy(), Y.copy()) if evenly else (X, Y)
    Y.rows(1).add_product(shared(a.conj()).conj() if conjugated else shared(a.T).T, X, -1)
    Y.rows(1).solve_triangular(shared(T), lower=True)
    for got, left, right in zip(Y, y, x, strict=True):
        assert close(T @ got[1:], left[1:] - a @ right, dtype) and np.array_equal(got[0], left[0])


@examples(60)
@given(small, small, dtypes, st.sampled_from([1, -1, 3]), st.booleans())
def test_submatrices_of_any_strides_and_least_alignment(m, n, dtype, step, transposed):
    reals = normal(2 * 90 * 90 + 1, np.finfo(dtype).dtype)[1:]
    array = reals.view(dtype)[: 90 * 90].reshape(90, 90)[::step]
    array, rng = array.T if transposed else array, np.random.default_rng(m)
    I, J = rng.integers(array.shape[0], size=m), rng.integers(array.shape[1], size=n)
    (block,) = Batch.submatrices(array, *(Batch.of([x], x.dtype) for x in (I, J)))
    assert np.array_equal(block, array[np.ix_(I, J)])
    assert np.array_equal(Batch.of([array], dtype).T.copy()[0], array.T)


@examples(60)
@given(any_size, any_size, st.integers(1, 70), dtypes, st.sampled_from("CF"))
def test_sparse_sketches(m, n, width, dtype, order):
    a, sketch = np.array(normal((m, n), dtype), order=order), SparseSign(1, 0, width)
    out = np.zeros((m, width), dtype, order="F")
    sketch.pattern(np.arange(n)).add_product(out, a)
    assert close(out, a @ sketch.draw(np.arange(n), np.dtype(float), Workers(1)), dtype)


@examples(40)
@given(small, small, st.integers(1, 4))
def test_kernels_and_panels(m, n, dim):
    X, Y, corners = normal((m, 4)), normal((n, 4), seed=1), normal((n, 3, 3), seed=2)
    block = kernels.decaying(
        np.vstack([X, Y])[:, :dim].copy(),
        np.arange(len(X)),
        len(X) + np.arange(len(Y)),
        np.ones(dim),
        False,
        (1, 0, 0),
    )
    assert close(block, np.exp(-cdist(X[:, :dim], Y[:, :dim])), float)
    r = cdist(X[:, :3], Y[:, :3])
    assert close(kernels.spherical_wave(X[:, :3], Y[:, :3].copy(), 2, 1), np.exp(2j * r) / r, float)
    # As the wavenumber vanishes, the coupled part of the Helmholtz layers is the Laplace one.
    static = -bem.combined_layer(X[:, :3], corners, 1e-7, 1).imag
    np.testing.assert_allclose(static, bem.single_layer(X[:, :3], corners), rtol=1e-6)


trees = st.recursive(any_size.map(lambda n: n + 1), lambda t: st.tuples(t, t), max_leaves=5)


@examples(50)
@given(
    trees,
    st.none() | st.integers(1, 600),
    st.none() | st.integers(1, 200),
    dtypes,
    st.sampled_from(["general", "symmetric", "hermitian"]),
    st.sampled_from(["auto", "sparse"]),
    st.sampled_from([1e-2, 1e-4]),
)
def test_any_tree_leaf_size_and_first_sample(tree, leaf_size, d0, dtype, symmetry, sketch, rtol):
    n = hss.ClusterTree.from_nested(tree).n
    A, b = smooth(n, dtype, symmetry), normal(n, dtype)
    shape = {"leaf_size": leaf_size} if leaf_size else {"tree": tree}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hss.CompressionWarning)
        H = hss.compress(A, rtol, d0=d0, sketch=sketch, rng=0, threads=1, **shape)
    dense = H.to_dense()
    assert distance(dense, A) <= rtol
    assert distance(dense @ (H.factor().inverse @ b), b) < 1e4 * eps(dtype)


@pytest.mark.parametrize("n", [3072, 3076])
def test_leaves_on_either_side_of_a_change_of_method(n):
    """At 3,076, leaves of 384 rows take pivoted Cholesky, and those of 385 do not."""
    T, x = hss.Toeplitz(1 / np.arange(1, n + 1)), normal((n, 8))
    H = hss.compress(T, rtol=1e-3, leaf_size=512, d0=128, threads=1, rng=0)
    assert H.converged and H.rank < 20 and distance(H @ x, T @ x) < 1e-3
