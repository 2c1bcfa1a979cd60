"""Random matrices whose entries depend on (seed, row, column) alone, and sparse sign products.

Any rank or thread can draw any part of such a matrix again, so it is neither stored nor sent.
"""

cimport cython
from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset
from scipy.special.cython_special cimport ndtri

import numpy as np

cdef extern from "sketch.h" nogil:
    enum: HSS_STRIP_BYTES
    uint64_t hss_random_bits(uint64_t key, uint64_t counter)
    void hss_uniform(uint64_t key, const int64_t* rows, Py_ssize_t count, double bound, double* out)
    void hss_scatter_single(const char* a, Py_ssize_t step, Py_ssize_t size, Py_ssize_t columns,
                            const int32_t* targets, const double* values, int nonzeros, char* strips)
    void hss_scatter_double(const char* a, Py_ssize_t step, Py_ssize_t size, Py_ssize_t columns,
                            const int32_t* targets, const double* values, int nonzeros, char* strips)

ctypedef fused scalar:
    float
    double
    float complex
    double complex

cdef enum:
    RUN = 512
    PACKED_COLUMNS = 64
    CELLS = 4096
    TAIL_CELLS = 64

cdef double[CELLS + 1] QUANTILES = [ndtri(cell / <double>CELLS) for cell in range(CELLS + 1)]


cdef inline double normal_quantile(double p) noexcept nogil:
    """Exact in the tails, and interpolated between them to within 2e-5, at a tenth of the cost."""
    cdef int cell = <int>(p * CELLS)
    if not TAIL_CELLS <= cell < CELLS - TAIL_CELLS:
        return ndtri(p)
    return QUANTILES[cell] + (p * CELLS - cell) * (QUANTILES[cell + 1] - QUANTILES[cell])


def fill(floating[:, :] out, uint64_t seed, const int64_t[::1] rows, int64_t first_column,
         bint gaussian):
    """Draw entries of mean 0 and variance 1, Gaussian or uniform, at these rows and columns."""
    cdef double[RUN] run
    cdef Py_ssize_t i, j, top, count, step = out.strides[0] // <Py_ssize_t>sizeof(floating)
    cdef floating* target  # through a pointer, the compiler vectorises a step of 1
    cdef uint64_t key
    if out.shape[0] != rows.shape[0]:
        raise ValueError("one index is needed for each row")
    with nogil:
        for j in range(out.shape[1]):
            key, top = hss_random_bits(seed, <uint64_t>first_column + <uint64_t>j), 0
            while top < rows.shape[0]:
                count = min(<Py_ssize_t>RUN, rows.shape[0] - top)
                hss_uniform(key, &rows[top], count, 0.5 if gaussian else sqrt(3), run)
                for i in range(count if gaussian else 0):
                    run[i] = normal_quantile(0.5 + run[i])
                target = &out[top, j]
                for i in range(count):
                    target[i * step] = <floating>run[i]
                top += count


def add_sparse_product(scalar[:, :] out, const scalar[:, :] a, const int32_t[:, ::1] targets,
                       const double[:, ::1] values):
    """out += a R, where row j of R holds values[j] in the columns targets[j]."""
    cdef Py_ssize_t height = HSS_STRIP_BYTES // sizeof(scalar), width = out.shape[1]
    cdef Py_ssize_t i, j, top = 0, left, rows, columns, step
    if (a.shape[0] != out.shape[0] or not a.shape[1] == targets.shape[0] == values.shape[0]
            or targets.shape[1] != values.shape[1]):
        raise ValueError("the shapes do not match")
    for j in range(targets.shape[0]):
        for i in range(targets.shape[1]):
            if not 0 <= targets[j, i] < width:
                raise IndexError("column outside the sketch")
    # A strip of out stays in cache while the matching strip of a streams past.
    cdef unsigned char[::1] memory = np.empty((width + PACKED_COLUMNS + 1) * HSS_STRIP_BYTES, "u1")
    cdef scalar* strips = <scalar*>((<size_t>&memory[0] + 63) & ~<size_t>63)
    cdef scalar* packed = strips + width * height
    cdef const char* source
    with nogil:
        while top < a.shape[0]:
            rows, left = min(height, a.shape[0] - top), 0
            memset(strips, 0, width * HSS_STRIP_BYTES)
            while left < a.shape[1]:
                if a.strides[0] == sizeof(scalar):
                    source, step, columns = <const char*>&a[top, 0], a.strides[1], a.shape[1]
                else:
                    source, step = <const char*>packed, HSS_STRIP_BYTES
                    columns = min(<Py_ssize_t>PACKED_COLUMNS, a.shape[1] - left)
                    for i in range(rows):
                        for j in range(columns):
                            packed[i + j * height] = a[top + i, left + j]
                if scalar is float or scalar is cython.floatcomplex:
                    hss_scatter_single(source, step, rows * sizeof(scalar), columns,
                                       &targets[left, 0], &values[left, 0], targets.shape[1],
                                       <char*>strips)
                else:
                    hss_scatter_double(source, step, rows * sizeof(scalar), columns,
                                       &targets[left, 0], &values[left, 0], targets.shape[1],
                                       <char*>strips)
                left += columns
            for j in range(width):
                for i in range(rows):
                    out[top + i, j] = out[top + i, j] + strips[i + j * height]
            top += rows
