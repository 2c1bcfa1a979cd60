"""An array times a few vectors, in one pass over the array."""

cimport numpy as cnp

cnp.import_array()

include "thin_product.pxi"


def is_thin(cnp.ndarray x not None):
    """Whether these vectors are few enough for `add_thin_product` to be faster than GEMM."""
    return x.shape[1] <= hss_thin_columns(1 + cnp.PyArray_ISCOMPLEX(x))


def add_thin_product(cnp.ndarray out not None, cnp.ndarray a not None, cnp.ndarray x not None):
    """out += a x. Either the rows or the columns of a must be contiguous."""
    if not (out.dtype == a.dtype == x.dtype and a.dtype.char in "fdFD" and a.dtype.isnative):
        raise TypeError("the arrays must have one floating-point type")
    cdef int parts = 1 + cnp.PyArray_ISCOMPLEX(a)
    cdef Py_ssize_t real = cnp.PyArray_ITEMSIZE(a) // parts
    cdef Strided target = strided(out, real), matrix = strided(a, real), vectors = strided(x, real)
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], k = x.shape[1]
    cdef bint is_done
    if out.shape[0] != m or x.shape[0] != n or out.shape[1] != k:
        raise ValueError("the shapes do not match")
    if not (m and n and k):
        return
    if parts not in (matrix.down, matrix.right):
        raise ValueError("the matrix must be contiguous along one axis")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    with nogil:
        is_done = thin_product(real == 8, parts, m, n, k, 1, matrix, False, vectors, 1, target)
    if not is_done:
        raise MemoryError


cdef Strided strided(cnp.ndarray a, Py_ssize_t real) except *:
    """`real` is the size of a real number in bytes."""
    if a.ndim != 2 or not cnp.PyArray_ISALIGNED(a):
        raise ValueError("the arrays must be aligned, and have two dimensions")
    return Strided(cnp.PyArray_DATA(a), a.strides[0] // real, a.strides[1] // real)
