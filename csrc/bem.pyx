"""Potentials of flat triangles of unit density, in Fortran order, with the GIL released.

`targets` is m x 3 and `corners` n x 3 x 3. Targets within `near` panel radii of a centroid are
integrated in closed form, the others by an expansion.
"""

import numpy as np
from scipy.special import roots_sh_jacobi, roots_sh_legendre


cdef extern from "bem_columns.h" nogil:
    enum: NODES
    ctypedef struct Complex:
        double re, im
    void laplace_column(Py_ssize_t m, const double *x, const double *corners, double near,
                        double *out)
    void helmholtz_column(Py_ssize_t m, const double *x, const double *corners, double near,
                          Complex k, double dipole, double coupling, const double *rule,
                          double *out)
    void burton_miller_column(Py_ssize_t m, const double *x, const double *directions,
                              const double *couplings, const double *corners, const double *ab,
                              double near, Complex k, const double *rule, double *out)


cdef _collapsed_gauss_rule(order):
    """Three rows of barycentric coordinates, and a row of weights."""
    s, s_weights = roots_sh_jacobi(order, 2, 2)
    t, t_weights = roots_sh_legendre(order)
    s, t = np.meshgrid(s, t, indexing="ij")
    return np.array([1 - s, s * t, s * (1 - t), 2 * np.outer(s_weights, t_weights)]).reshape(4, -1)


cdef const double[:, ::1] RULE = _collapsed_gauss_rule(round(NODES ** 0.5))


cdef _coordinates(targets, const double[:, :, ::1] corners):
    if targets.shape[1:] != (3,) or corners.shape[1] != 3 or corners.shape[2] != 3:
        raise ValueError("targets must be m x 3 and corners n x 3 x 3")
    return np.ascontiguousarray(targets.T)


def single_layer(targets, const double[:, :, ::1] corners, double near=8):
    """The Laplace single layer."""
    cdef const double[:, ::1] x = _coordinates(targets, corners)
    cdef Py_ssize_t j, m = x.shape[1], n = corners.shape[0]
    block = np.empty((n, m))
    cdef double[:, ::1] out = block
    with nogil:
        for j in range(n):
            laplace_column(m, &x[0, 0], &corners[j, 0, 0], near, &out[j, 0])
    return block.T


def combined_layer(targets, const double[:, :, ::1] corners, wavenumber, coupling, double near=8,
                   dipole=1.0):
    """Helmholtz's `dipole` D - i `coupling` S. Both are real, and one number or one a panel."""
    cdef const double[:, ::1] x = _coordinates(targets, corners)
    cdef Py_ssize_t j, m = x.shape[1], n = corners.shape[0]
    cdef const double[::1] a = np.full(n, dipole, float), eta = np.full(n, coupling, float)
    cdef const double *rule = &RULE[0, 0]
    cdef Complex k = Complex(wavenumber.real, wavenumber.imag)
    block = np.empty((n, m), np.complex128)
    cdef double[:, ::1] out = block.view(np.float64)
    with nogil:
        for j in range(n):
            helmholtz_column(m, &x[0, 0], &corners[j, 0, 0], near, k, a[j], eta[j], rule,
                             &out[j, 0])
    return block.T


def burton_miller(targets, directions, const double[::1] couplings,
                  const double[:, :, ::1] corners, weights, wavenumber, double near=8):
    """(direction . grad - i coupling) (a D + b S), where `weights` has a row (a, b) a panel."""
    cdef const double[:, ::1] x = _coordinates(targets, corners)
    cdef const double[:, ::1] along = _coordinates(directions, corners)
    cdef Py_ssize_t j, m = x.shape[1], n = corners.shape[0]
    if along.shape[1] != m or couplings.shape[0] != m or weights.shape != (n, 2):
        raise ValueError("each target needs a direction and a coupling, and each panel two weights")
    cdef const double[:, ::1] ab = np.ascontiguousarray(weights, np.complex128).view(np.float64)
    cdef const double *rule = &RULE[0, 0]
    cdef Complex k = Complex(wavenumber.real, wavenumber.imag)
    block = np.empty((n, m), np.complex128)
    cdef double[:, ::1] out = block.view(np.float64)
    with nogil:
        for j in range(n):
            burton_miller_column(m, &x[0, 0], &along[0, 0], &couplings[0], &corners[j, 0, 0],
                                 &ab[j, 0], near, k, rule, &out[j, 0])
    return block.T
