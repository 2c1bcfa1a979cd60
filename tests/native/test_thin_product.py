"""A matrix times a few vectors, against NumPy."""

import numpy as np
import pytest
from matrices import DTYPES, distance, eps, normal

from adaptive_hss._native.thin_product import add_thin_product


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", DTYPES)
def test_any_shape_and_stride(dtype, order):
    rng = np.random.default_rng(0)
    for m, n, k in [(1, 1, 1), (1, 7, 2), (6, 1, 3), *rng.integers(1, [700, 700, 6], (12, 3))]:
        a = np.array(normal((m + 3, n + 2), dtype), order=order)[2:-1, 1:-1]
        x, out = normal((2 * n, k), dtype, 1)[::-2], np.asfortranarray(normal((m, k), dtype, 2))
        expected = out + a.astype(complex) @ x
        add_thin_product(out, a, x)
        assert distance(out, expected) < 30 * eps(dtype)


def test_bad_operands_are_refused():
    out, a, x = np.zeros((4, 2)), np.ones((8, 6)), np.ones((3, 2))
    with pytest.raises(ValueError, match="shapes"):
        add_thin_product(out, a, x)
    with pytest.raises(ValueError, match="contiguous"):
        add_thin_product(out, a[::2, ::2], x)
