"""Blocks of the built-in kernels, in Fortran order, with the GIL released."""

from cython cimport floating
from libc.math cimport M_PI, tan
from libc.stdint cimport int64_t
from libc.string cimport memset

import numpy as np


cdef extern from "kernel_points.h" nogil:
    void decaying_column(Py_ssize_t m, Py_ssize_t dim, const double *x, const double *y,
                         const double *scale, int squared, const double *p, double *out)
    void growing_column(Py_ssize_t m, Py_ssize_t dim, const double *x, const double *y,
                        const double *scale, int power, double offset, double weight, double *out)
    void wave_column(Py_ssize_t m, const double *x, const double *y, double k, double weight,
                     double *out)
    void add_plane_wave(Py_ssize_t m, const double *directions, const double *y, double k,
                        double damping, double weight, double *out)


def decaying(const double[:, ::1] points, const int64_t[:] I, const int64_t[:] J,
             const double[::1] scale, bint squared, polynomial):
    """p(t) exp(-t) for a quadratic p, with t = |scale (x - y)| or, if `squared`, its square."""
    cdef Py_ssize_t j, dim = points.shape[1], m = I.shape[0], n = J.shape[0]
    cdef double[3] p = polynomial
    block = np.empty((n, m))
    cdef double[:, ::1] out = block, x = by_coordinate(points, I, J, scale)
    with nogil:
        for j in range(n):
            decaying_column(m, dim, &x[0, 0], &points[J[j], 0], &scale[0], squared, p, &out[j, 0])
    return block.T


def growing(const double[:, ::1] points, const int64_t[:] I, const int64_t[:] J,
            const double[::1] scale, int power, double offset, double weight):
    """weight (offset + r^2)^(power / 2) with r = |scale (x - y)|; for power 2, weight r^2 log r."""
    cdef Py_ssize_t j, dim = points.shape[1], m = I.shape[0], n = J.shape[0]
    block = np.empty((n, m))
    cdef double[:, ::1] out = block, x = by_coordinate(points, I, J, scale)
    with nogil:
        for j in range(n):
            growing_column(m, dim, &x[0, 0], &points[J[j], 0], &scale[0], power, offset, weight,
                           &out[j, 0])
    return block.T


cdef double[:, ::1] by_coordinate(const double[:, ::1] points, const int64_t[:] I,
                                  const int64_t[:] J, const double[::1] scale):
    """Check the arguments of a radial kernel, and return the transpose of points[I]."""
    cdef Py_ssize_t i, axis
    if scale.shape[0] != points.shape[1]:
        raise ValueError("points and scale differ in dimension")
    if not (all_below(I, points.shape[0]) and all_below(J, points.shape[0])):
        raise IndexError("index outside the points")
    cdef double[:, ::1] x = np.empty((points.shape[1], I.shape[0]))
    for i in range(I.shape[0]):
        for axis in range(points.shape[1]):
            x[axis, i] = points[I[i], axis]
    return x


def spherical_wave(targets, const double[:, ::1] sources, double wavenumber, double weight):
    """weight exp(i k r) / r; not finite where a target is a source."""
    cdef const double[:, ::1] x = np.ascontiguousarray(targets.T)
    cdef Py_ssize_t j, m = x.shape[1], n = sources.shape[0]
    if x.shape[0] != 3 or sources.shape[1] != 3:
        raise ValueError("targets and sources must have three coordinates")
    block = np.empty((n, m), np.complex128)
    cdef double[:, ::1] out = block.view(np.float64)
    with nogil:
        for j in range(n):
            wave_column(m, &x[0, 0], &sources[j, 0], wavenumber, weight, &out[j, 0])
    return block.T


def mean_waves(directions, const double[:, :, ::1] points, double complex wavenumber):
    """For each direction d and each set of points y, the mean of exp(i k d . y)."""
    cdef const double[:, ::1] d = np.ascontiguousarray(directions.T)
    cdef Py_ssize_t j, q, m = d.shape[1], n = points.shape[0], count = points.shape[1]
    if d.shape[0] != 3 or points.shape[2] != 3:
        raise ValueError("directions and points must have three coordinates")
    block = np.zeros((n, m), np.complex128)
    cdef double[:, ::1] out = block.view(np.float64)
    with nogil:
        for j in range(n):
            for q in range(count):
                add_plane_wave(m, &d[0, 0], &points[j, q, 0], wavenumber.real, wavenumber.imag,
                               1.0 / count, &out[j, 0])
    return block.T


def equal_indices(const int64_t[:] I, const int64_t[:] J):
    """The positions i and j at which I[i] == J[j]. Most blocks have none, and cost next to nothing."""
    cdef unsigned char[8192] seen
    cdef Py_ssize_t i, j
    cdef list rows = [], columns = []
    memset(seen, 0, sizeof(seen))
    for i in range(I.shape[0]):
        seen[<size_t>I[i] % sizeof(seen)] = 1
    for j in range(J.shape[0]):
        for i in range(I.shape[0] if seen[<size_t>J[j] % sizeof(seen)] else 0):
            if I[i] == J[j]:
                rows.append(i)
                columns.append(j)
    return (np.array(rows), np.array(columns)) if rows else ((), ())


def cauchy_like(const floating[:, ::1] rows, const floating[:, ::1] columns, const int64_t[:] I,
                const int64_t[:] J, const double[::1] cotangents, int64_t n):
    """(s_i - s_j) (1 + i cot(pi (j - i) / n)) / 2n, with a table of the first cotangents.

    `rows` and `columns` hold s and the diagonal at I and J, as pairs of reals.
    """
    cdef Py_ssize_t p, q, offset, far
    cdef floating x, y, cotangent, factor = 0.5 / n
    if (rows.shape[0], columns.shape[0], rows.shape[1], columns.shape[1]) != (len(I), len(J), 4, 4):
        raise ValueError("the shapes do not match")
    if not (all_below(I, n) and all_below(J, n)):
        raise IndexError("index outside the matrix")
    block = np.empty((J.shape[0], 2 * I.shape[0]), np.float32 if floating is float else np.float64)
    cdef floating[:, ::1] out = block
    with nogil:
        for q in range(J.shape[0]):
            for p in range(I.shape[0]):
                offset = J[q] - I[p]
                offset -= n if 2 * offset > n else -n if 2 * offset < -n else 0
                far = -offset if offset < 0 else offset
                cotangent = cotangents[far] if far < cotangents.shape[0] else 1 / tan(M_PI / n * far)
                cotangent = -cotangent if offset < 0 else cotangent
                x, y = factor * (rows[p, 0] - columns[q, 0]), factor * (rows[p, 1] - columns[q, 1])
                out[q, 2 * p] = x - y * cotangent if offset else rows[p, 2]
                out[q, 2 * p + 1] = y + x * cotangent if offset else rows[p, 3]
    return block.view(np.complex64 if floating is float else np.complex128).T


cdef bint all_below(const int64_t[:] index, Py_ssize_t bound) noexcept:
    cdef Py_ssize_t i
    for i in range(index.shape[0]):
        if not 0 <= index[i] < bound:
            return False
    return True
