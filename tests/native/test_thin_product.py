"""A matrix times a few vectors, against NumPy."""

import itertools

import numpy as np
import pytest
from matrices import DTYPES, distance, eps, normal

from adaptive_hss._native.batch import Batch
from adaptive_hss._native.thin_product import add_thin_product


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", DTYPES)
def test_any_shape_and_stride(dtype, order):
    rng = np.random.default_rng(0)
    edges = [(1, 1, 1), (1, 7, 2), (6, 1, 3), (1, 1, 9), (5, 25, 17), (7, 2100, 8), (13, 24, 32)]
    drawn = [*rng.integers(1, [700, 700, 6], (12, 3)), *rng.integers(1, [300, 300, 35], (12, 3))]
    for m, n, k in edges + drawn:
        a = np.array(normal((m + 3, n + 2), dtype), order=order)[2:-1, 1:-1]
        x, out = normal((2 * n, k), dtype, 1)[::-2], np.asfortranarray(normal((m, k), dtype, 2))
        expected = out + a.astype(complex) @ x
        add_thin_product(out, a, x)
        assert distance(out, expected) < 30 * eps(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("k", [2, 3, 5, 16, 32])
def test_a_batch_multiplies_by_a_matrix_its_transpose_and_its_adjoint(dtype, k):
    dtype = np.dtype(dtype)
    A = Batch.of([normal((140, 121), dtype)], dtype).rows(3)
    for op, (alpha, beta) in itertools.product([A, A.T, A.H], [(1, 0), (-1, 1), (0.5, 2)]):
        (m,), (n,) = op.m, op.n
        x, y = normal((n + 2, k), dtype, 1), normal((m + 1, k), dtype, 2)
        expected = alpha * op[0].astype(complex) @ x[2:] + beta * y[1:]
        out = Batch.of([y if beta else np.full_like(y, np.nan)], dtype).copy().rows(1)
        out.add_product(op, Batch.of([x], dtype).rows(2), alpha, beta)
        assert distance(out[0], expected) < 30 * eps(dtype)


def test_bad_operands_are_refused():
    out, a, x = np.zeros((4, 2)), np.ones((8, 6)), np.ones((3, 2))
    with pytest.raises(ValueError, match="shapes"):
        add_thin_product(out, a, x)
    with pytest.raises(ValueError, match="contiguous"):
        add_thin_product(out, a[::2, ::2], x)
    with pytest.raises(TypeError, match="one floating-point type"):
        add_thin_product(out, a[:4, :3], x.astype(np.float32))
    with pytest.raises(ValueError, match="read-only"):
        add_thin_product(np.broadcast_to(0.0, (4, 2)), a[:4, :3], x)
