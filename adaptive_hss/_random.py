"""A rank's rows of a seeded Gaussian array, which are the same on any number of ranks."""

import math

import numpy as np

from ._types import Reals

SKIPPED_AT_ONCE = 2**16


def normal_rows(rng: np.random.Generator, shape: tuple[int, ...], start: int, stop: int) -> Reals:
    """`rng.standard_normal(shape)[start:stop]`, without the memory for the other rows."""
    width = math.prod(shape[1:])
    _skip(rng, start * width)
    rows = rng.standard_normal((stop - start, *shape[1:]))
    _skip(rng, (shape[0] - stop) * width)
    return rows


def _skip(rng: np.random.Generator, count: int) -> None:
    """A normal variate takes a varying number of bits, so the stream cannot be jumped."""
    for start in range(0, count, SKIPPED_AT_ONCE):
        rng.standard_normal(min(SKIPPED_AT_ONCE, count - start))
