"""A matrix times a few vectors, at the speed of memory.

GEMM first packs the matrix, and for two vectors takes 2.5 times as long as GEMV does for one.
A complex product is a real one with twice the vectors, on the matrix seen as pairs of reals.
"""

cimport cython
from libc.stdlib cimport calloc, free

ctypedef fused scalar:
    float
    double
    cython.floatcomplex
    cython.doublecomplex

cdef extern from "thin_product.h" nogil:
    void hss_by_columns_float(const void*, Py_ssize_t, Py_ssize_t, Py_ssize_t, void*, void*, Py_ssize_t)
    void hss_by_columns_double(const void*, Py_ssize_t, Py_ssize_t, Py_ssize_t, void*, void*, Py_ssize_t)
    void hss_by_rows_float(const void*, Py_ssize_t, Py_ssize_t, Py_ssize_t, void*, void*, Py_ssize_t)
    void hss_by_rows_double(const void*, Py_ssize_t, Py_ssize_t, Py_ssize_t, void*, void*, Py_ssize_t)

THIN = 4  # the most vectors for which it is faster than GEMM


def add_thin_product(scalar[:, :] out, const scalar[:, :] a, const scalar[:, :] x):
    """out += a x. Either the rows or the columns of a must be contiguous."""
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], k = x.shape[1], i, c
    cdef bint by_columns = a.strides[0] == sizeof(scalar)
    if out.shape[0] != m or x.shape[0] != n or out.shape[1] != k:
        raise ValueError("the shapes do not match")
    if not (m and n and k):
        return
    if not (by_columns or a.strides[1] == sizeof(scalar)):
        raise ValueError("the matrix must be contiguous along one axis")
    # Room for the real vectors, whose number is even.
    cdef Py_ssize_t p = 2 * k if scalar is cython.floatcomplex or scalar is cython.doublecomplex else k + k % 2
    cdef scalar* vectors = <scalar*>calloc(p * (m + n), sizeof(scalar))
    if vectors == NULL:
        raise MemoryError
    cdef scalar* sums = vectors + p * n
    cdef Py_ssize_t step = a.strides[1 if by_columns else 0]
    with nogil:
        if scalar is float or scalar is double:
            for c in range(k):
                for i in range(n):
                    vectors[c * n + i] = x[i, c]
            multiply(<scalar*>&a[0, 0], m, n, step, by_columns, vectors, sums, p)
            for c in range(k):
                for i in range(m):
                    out[i, c] += sums[c * m + i]
        elif scalar is cython.floatcomplex:
            add_complex(<float*>vectors, <float*>sums, <float*>&a[0, 0], m, n, k, step, by_columns,
                        <char*>&x[0, 0], x.strides, <char*>&out[0, 0], out.strides)
        else:
            add_complex(<double*>vectors, <double*>sums, <double*>&a[0, 0], m, n, k, step, by_columns,
                        <char*>&x[0, 0], x.strides, <char*>&out[0, 0], out.strides)
        free(vectors)


cdef void multiply(cython.floating* a, Py_ssize_t m, Py_ssize_t n, Py_ssize_t step, bint by_columns,
                   cython.floating* x, cython.floating* y, Py_ssize_t p) noexcept nogil:
    """`step` is in bytes."""
    step //= <Py_ssize_t>sizeof(cython.floating)
    if cython.floating is float:
        if by_columns:
            hss_by_columns_float(a, m, n, step, x, y, p)
        else:
            hss_by_rows_float(a, n, m, step, x, y, p)
    elif by_columns:
        hss_by_columns_double(a, m, n, step, x, y, p)
    else:
        hss_by_rows_double(a, n, m, step, x, y, p)


cdef void add_complex(cython.floating* vectors, cython.floating* sums, cython.floating* a,
                      Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, Py_ssize_t step, bint by_columns,
                      char* x, Py_ssize_t* x_strides, char* out, Py_ssize_t* out_strides) noexcept nogil:
    """By columns, a x = a Re x + i a Im x. By rows, its two parts are two real dot products."""
    cdef Py_ssize_t i, c, u, v
    cdef cython.floating* z
    for c in range(k):
        for i in range(n):
            z = <cython.floating*>(x + i * x_strides[0] + c * x_strides[1])
            if by_columns:
                vectors[2 * c * n + i], vectors[(2 * c + 1) * n + i] = z[0], z[1]
            else:
                u, v = 4 * c * n + 2 * i, (4 * c + 2) * n + 2 * i
                vectors[u], vectors[u + 1], vectors[v], vectors[v + 1] = z[0], -z[1], z[1], z[0]
    if by_columns:
        multiply(a, 2 * m, n, step, True, vectors, sums, 2 * k)
    else:
        multiply(a, m, 2 * n, step, False, vectors, sums, 2 * k)
    for c in range(k):
        for i in range(m):
            z = <cython.floating*>(out + i * out_strides[0] + c * out_strides[1])
            if by_columns:
                u, v = 4 * c * m + 2 * i, (4 * c + 2) * m + 2 * i
                z[0] += sums[u] - sums[v + 1]
                z[1] += sums[u + 1] + sums[v]
            else:
                z[0] += sums[2 * c * m + i]
                z[1] += sums[(2 * c + 1) * m + i]
