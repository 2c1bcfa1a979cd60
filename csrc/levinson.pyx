"""Levinson's recursion for the two end columns of a Toeplitz matrix's inverse, in level 1 BLAS."""

from scipy.linalg.cython_blas cimport daxpy, ddot, dscal, zaxpy, zdotu, zscal

import numpy as np

ctypedef fused scalar:
    double
    double complex

cdef int ONE = 1


cdef inline scalar dot(int n, scalar* x, scalar* y) noexcept nogil:
    cdef scalar total
    if scalar is double:
        total = ddot(&n, x, &ONE, y, &ONE)
    else:
        total = zdotu(&n, x, &ONE, y, &ONE)
    return total if abs(total) > 1e-100 else 0  # subnormal numbers would slow every later step


cdef inline void subtract(int n, scalar factor, scalar* x, scalar* y) noexcept nogil:
    factor = -factor
    if scalar is double:
        daxpy(&n, &factor, x, &ONE, y, &ONE)
    else:
        zaxpy(&n, &factor, x, &ONE, y, &ONE)


cdef inline void scale(int n, scalar factor, scalar* x) noexcept nogil:
    if scalar is double:
        dscal(&n, &factor, x, &ONE)
    else:
        zscal(&n, &factor, x, &ONE)


def end_columns(scalar[::1] row_through):
    """The entry (i, j) is row_through[n - 1 + j - i]. A singular leading block leaves no digit."""
    cdef int k, n = (row_through.shape[0] + 1) // 2
    if row_through.shape[0] % 2 == 0:
        raise ValueError("the number of diagonals must be odd")
    ends = np.zeros((2, n), np.asarray(row_through).dtype)
    cdef scalar[::1] first = ends[0], last = ends[1]  # `last` grows toward its start
    cdef scalar below, above
    with nogil:
        first[0] = last[n - 1] = 1 / row_through[n - 1]
        for k in range(1, n):
            below = dot(k, &row_through[n - 1 - k], &first[0])
            above = dot(k, &row_through[n], &last[n - k])
            subtract(k + 1, below, &last[n - 1 - k], &first[0])
            scale(k + 1, 1 / (1 - below * above), &first[0])
            subtract(k + 1, above, &first[0], &last[n - 1 - k])
    return ends
