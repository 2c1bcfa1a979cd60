"""Sums into repeated rows, against NumPy."""

import numpy as np
import pytest
from matrices import DTYPES, normal

from adaptive_hss._native.scatter import add_to_rows


@pytest.mark.parametrize("count", [0, 1, 50])
@pytest.mark.parametrize("dtype", DTYPES)
def test_rows_may_repeat(dtype, count):
    out, values = (np.ascontiguousarray(normal((m, 3), dtype, m)) for m in (7, count))
    rows, expected = np.random.default_rng(0).integers(7, size=count), out.copy()
    np.add.at(expected, rows, values)
    add_to_rows(out, rows, values)
    assert np.array_equal(out, expected)


@pytest.mark.parametrize(
    ("rows", "error"), [([2], IndexError), ([-1], IndexError), ([0, 1], ValueError)]
)
def test_bad_rows_are_refused(rows, error):
    with pytest.raises(error):
        add_to_rows(np.zeros((2, 3)), np.array(rows), np.ones((1, 3)))
