"""One product with a smooth kernel between two sets of points, on one process."""

from __future__ import annotations

import math

import numpy as np

from ..._parallel.blas import blas_threads
from ..._parallel.rows import RowLayout, column_norms
from ..._parallel.team import ALONE
from ..._parallel.threads import Workers
from ..._types import Array, DType
from ..readers import Entries
from .boxes import Boxes
from .exact_rows import ExactRows
from .h2 import Forecast, H2Matrix
from .skeletonizer import Skeletonizer

TILE = 384
FEWEST_ROWS = 5000  # and columns, for a fast product
WORTHWHILE = 0.6  # the most entries that it may take, as a part of all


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
    with blas_threads(1):
        is_large = min(len(targets), len(sources)) >= FEWEST_ROWS
        y = _fast_sum(entries, dtype, targets, sources, x, rtol, workers) if is_large else None
    return exact_sum(entries, len(targets), x, workers) if y is None else y


def _fast_sum(
    entries: Entries,
    dtype: DType,
    targets: Array,
    sources: Array,
    x: Array,
    rtol: float,
    workers: Workers,
) -> Array | None:
    """None if an H^2 matrix would not pay, or fails its check twice."""
    p, n = len(targets), len(sources)
    boxes, points = Boxes(np.vstack([targets, sources])), [range(p), range(p, p + n)]
    rows, columns = RowLayout.even(ALONE, p), RowLayout.even(ALONE, n)
    vectors = np.asfortranarray(x, np.result_type(x, dtype))
    row = ExactRows(entries, boxes, points[0], 16, 0, workers).typical_norm(columns)
    scale = 1 / (row * math.sqrt(p) or 1)
    for seed, tolerance in enumerate([rtol, rtol / 30]):
        skeletonizer = Skeletonizer(entries, dtype, boxes, True, scale, tolerance, seed, 1.5**seed)
        forecast = Forecast(skeletonizer, points, ALONE)
        pays = forecast.set_up + forecast.product <= WORTHWHILE * p * n
        if not pays or (H := H2Matrix.build(forecast, None, ALONE, workers, p * n)) is None:
            return None
        y = H.layouts[0].gather(H.times(np.asfortranarray(H.layouts[1].take(vectors))))
        largest = np.argsort(np.nan_to_num(abs(y).max(axis=1), posinf=0))[-16:]
        check = ExactRows(entries, boxes, points[0], 128, seed, workers, largest)
        # A target at a singularity has no value.
        errors, sizes = (
            column_norms(np.nan_to_num(a, posinf=0, neginf=0))
            for a in (check.differences(columns, vectors, rows, y), y)
        )
        if (errors <= rtol * np.maximum(sizes, column_norms(vectors) / scale / n**0.5)).all():
            return y
    return None
