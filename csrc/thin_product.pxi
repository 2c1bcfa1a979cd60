# A matrix times a few vectors, without the packing of GEMM. See thin_product.h.

cdef extern from "thin_product.h" nogil:
    ctypedef struct Strided "hss_strided":
        void* data
        Py_ssize_t down
        Py_ssize_t right

    int hss_thin_columns(int parts)
    bint hss_thin_product_float(int, Py_ssize_t, Py_ssize_t, Py_ssize_t, float, Strided, float,
                                Strided, float, Strided)
    bint hss_thin_product_double(int, Py_ssize_t, Py_ssize_t, Py_ssize_t, double, Strided, double,
                                 Strided, double, Strided)


cdef inline bint thin_product(bint is_double, int parts, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
                              double alpha, Strided a, bint conjugate, Strided x, double beta,
                              Strided out) noexcept nogil:
    """out = alpha a x + beta out, unless memory is lacking."""
    cdef int sign = -1 if conjugate else 1
    if is_double:
        return hss_thin_product_double(parts, m, n, k, alpha, a, sign, x, beta, out)
    return hss_thin_product_float(parts, m, n, k, <float>alpha, a, sign, x, <float>beta, out)
