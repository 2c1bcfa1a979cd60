"""Sums into rows that may repeat. NumPy's add.at takes ten times as long on a 2-D array."""

cimport cython
from libc.stdint cimport int64_t

ctypedef fused scalar:
    float
    double
    cython.floatcomplex
    cython.doublecomplex


def add_to_rows(scalar[:, ::1] out, const int64_t[::1] rows, const scalar[:, ::1] values):
    """out[rows[i]] += values[i], for each i in turn."""
    cdef Py_ssize_t i, c
    if values.shape[0] != rows.shape[0] or values.shape[1] != out.shape[1]:
        raise ValueError("the shapes do not match")
    for i in range(rows.shape[0]):
        if not 0 <= rows[i] < out.shape[0]:
            raise IndexError("row outside the matrix")
        for c in range(out.shape[1]):
            out[rows[i], c] = out[rows[i], c] + values[i, c]
