"""How many samples to draw.

A node of m rows and rank k spends m of the s samples on its diagonal block and k on its basis.
The least that works is therefore s = m + k, about three times the rank, but both fits amplify
errors by a factor that has s - m - k in its denominator. Keeping that above k stops the noise
from swelling level by level, and costs about four times the rank.
"""

import math

from ..._types import Indices

LEAF_SIZE = 32  # each row of a leaf costs a product, however low the rank
SPARE = 12  # samples beyond m + 2 k, since few degrees of freedom give erratic fits
HEADROOM, STEP = 1.1, 24  # for the higher ranks of the levels that a sweep has not reached


def first_width(leaf: int) -> int:
    return leaf + max(leaf // 2, LEAF_SIZE)


def usable_rank(freedom: Indices) -> Indices:
    """The highest rank that s - m degrees of freedom determine well."""
    return (freedom - SPARE) // 2


def samples_for(m: Indices, k: Indices) -> Indices:
    return m + 2 * k + SPARE


def next_width(needed: int, samples: int) -> int:
    """The columns to add when a node needed more samples than there are."""
    return math.ceil(HEADROOM * needed) + STEP - samples
