"""One product with a smooth kernel between two sets of points, on one process."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..._parallel.blas import blas_threads
from ..._parallel.rows import RowLayout, column_norms
from ..._parallel.team import ALONE
from ..._parallel.threads import Workers
from ..._types import Array, DType
from ..readers import Entries
from .approximation import FEWEST_ROWS, WORTHWHILE
from .boxes import Boxes
from .exact_rows import ExactRows
from .h2 import H2Matrix, Plan, TooDear
from .skeletonizer import Skeletonizer

TILE = 384


def exact_sum(entries: Entries, count: int, x: Array, workers: Workers) -> Array:
    """The first `count` rows of the product, a tile at a time."""

    def rows(span: slice) -> Array:
        I, width = np.arange(span.start, span.stop), TILE**2 // max(span.stop - span.start, 1)
        parts = (np.arange(j, min(j + width, len(x))) for j in range(0, len(x), width))
        return np.sum([entries(I, J) @ x[J] for J in parts], axis=0)

    with blas_threads(1):
        return np.concatenate(workers.map(rows, workers.spans(count, TILE) or [slice(0, 0)]))


def smooth_sum(
    entries: Entries,
    dtype: DType,
    targets: Array,
    sources: Array,
    x: Array,
    rtol: float,
    workers: Workers,
) -> Array:
    """The same within `rtol`, as far as exact rows show, and faster if both sets are large."""
    p, n = len(targets), len(sources)
    if min(p, n) >= FEWEST_ROWS:
        with suppress(TooDear), blas_threads(1):
            boxes, points = Boxes(np.vstack([targets, sources])), [range(p), range(p, p + n)]
            rows, columns = RowLayout.even(ALONE, p), RowLayout.even(ALONE, n)
            vectors, tolerance = np.asfortranarray(x, np.result_type(x, dtype)), rtol
            row = ExactRows(entries, boxes, points[0], 16, 0, workers).typical_norm(columns)
            scale = 1 / (row * math.sqrt(p) or 1)
            for seed in range(2):
                skeletonizer = Skeletonizer(
                    entries, dtype, boxes, True, scale, tolerance, seed, 1.5**seed
                )
                plan = Plan(skeletonizer, points, ALONE)
                if plan.set_up + plan.product > WORTHWHILE * p * n:
                    break
                product = H2Matrix(plan, None, ALONE, workers, p * n)
                to, of = product.layouts
                y = to.gather(product.times(np.asfortranarray(of.take(vectors))))
                check = ExactRows(entries, boxes, points[0], 128, seed, workers, abs(y).max(axis=1))
                # A target on a panel's edge has no value.
                errors, sizes = (
                    column_norms(np.nan_to_num(a, posinf=0, neginf=0))
                    for a in (check.differences(columns, vectors, rows, y), y)
                )
                if (
                    errors <= rtol * np.maximum(sizes, column_norms(vectors) / scale / n**0.5)
                ).all():
                    return y
                tolerance /= 30
    return exact_sum(entries, p, x, workers)
