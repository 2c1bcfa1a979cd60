"""Blocks of the electric field integral equation on RWG functions, with the GIL released.

`corners` is t x 3 x 3. `rows` and `columns` hold the two halves of each function, as in
maxwell_block.h. The sources are reflected by `mirror`, which has a sign for each axis.
"""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "maxwell_block.h" nogil:
    ctypedef enum Quantity:
        IMPEDANCE, ELECTRIC, MAGNETIC
    ctypedef struct Complex:
        double re, im
    ctypedef struct Vector:
        double x, y, z
    ctypedef struct Side:
        const double *geometry
        Py_ssize_t count
        const int64_t *halves
        const int64_t *order
    bint add_block(Quantity quantity, const Side *rows, const Side *columns, Vector mirror,
                   double k, double size, Complex *out)


cdef class _Sorted:
    """Keeps the arrays behind a `Side` alive."""

    cdef const int64_t[::1] halves, order
    cdef Side side

    def __init__(self, const double[:, ::1] geometry, halves):
        if halves.shape[1:] != (2,):
            raise ValueError("each row and column needs two halves")
        flat = np.ascontiguousarray(halves, np.int64).ravel()
        self.halves, self.order = flat, flat.argsort().astype(np.int64, copy=False)
        cdef Py_ssize_t last = len(flat) - 1
        if self.halves[self.order[0]] < -1 or self.halves[self.order[last]] >= 3 * len(geometry):
            raise IndexError("a half belongs to no panel or point")
        self.side = Side(&geometry[0, 0], len(halves), &self.halves[0], &self.order[0])


cdef _block(Quantity quantity, targets, rows, corners, columns, mirror, double k, double size):
    if corners.shape[1:] != (3, 3):
        raise ValueError("corners must be t x 3 x 3")
    block = np.zeros((len(columns), len(rows)), np.complex128)
    if not block.size:
        return block.T
    cdef _Sorted I = _Sorted(targets, rows), J = _Sorted(corners.reshape(-1, 9), columns)
    cdef Vector signs = Vector(mirror[0], mirror[1], mirror[2])
    cdef double[:, ::1] out = block.view(np.float64)
    cdef bint has_memory
    with nogil:
        has_memory = add_block(quantity, &I.side, &J.side, signs, k, size, <Complex *> &out[0, 0])
    if not has_memory:
        raise MemoryError
    return block.T


def impedances(corners, rows, columns, mirror, double wavenumber, double wave_impedance):
    """Minus the electric field of each column's current, tested with each row's."""
    if len(rows) < min(len(columns), 16):  # the loops run down the columns
        return impedances(corners, columns, rows, mirror, wavenumber, wave_impedance).T
    panels = corners.reshape(-1, 9)
    return _block(IMPEDANCE, panels, rows, corners, columns, mirror, wavenumber, wave_impedance)


def fields(points, components, corners, columns, mirror, double wavenumber, double wave_impedance,
           bint magnetic):
    """E or H of each column's current. Row 3 t + i of all is component i at point t."""
    if points.shape[1:] != (3,):
        raise ValueError("points must be p x 3")
    rows = np.column_stack([components, np.full(len(components), -1)])
    if magnetic:
        return _block(MAGNETIC, points, rows, corners, columns, mirror, wavenumber, 1)
    return _block(ELECTRIC, points, rows, corners, columns, mirror, wavenumber, wave_impedance)
