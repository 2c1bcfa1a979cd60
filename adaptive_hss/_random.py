"""A rank's rows of seeded Gaussian arrays, which are the same on any number of ranks."""

import math
from collections.abc import Iterator

import numpy as np

from ._types import Reals

SKIPPED_AT_ONCE = 2**16


def normal_rows(
    rng: np.random.Generator, shape: tuple[int, ...], start: int, stop: int
) -> Iterator[Reals]:
    """`rng.standard_normal(shape)[start:stop]` again and again, without storing the other rows."""
    width = math.prod(shape[1:])
    while True:
        _skip(rng, start * width)
        yield rng.standard_normal((stop - start, *shape[1:]))
        _skip(rng, (shape[0] - stop) * width)


def _skip(rng: np.random.Generator, count: int) -> None:
    """A normal variate takes a varying number of bits, so the stream cannot be jumped."""
    for start in range(0, count, SKIPPED_AT_ONCE):
        rng.standard_normal(min(SKIPPED_AT_ONCE, count - start))
