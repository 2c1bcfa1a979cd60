"""Multiply rows by roots of unity that are formed on the way, from two short tables.

Entry j of row k takes coarse[k, j // s] fine[k, j % s]. The rows are `real` + i `imaginary` for
each vector, and `values` holds the same entries with their two parts side by side.
"""

from cython cimport floating


def turn(floating[:, :, :] real, floating[:, :, :] imaginary, floating[:, :, ::1] values,
         const double complex[:, ::1] coarse, const double complex[:, ::1] fine, bint back):
    """From the rows to `values`; or `back`, by the conjugate roots."""
    cdef Py_ssize_t v, k, i, j, at, length = real.shape[2], step = fine.shape[1]
    cdef double c, s, x, y
    for i in range(3):
        if not real.shape[i] == imaginary.shape[i] == values.shape[i] // (1 + (i == 2)):
            raise ValueError("the shapes do not match")
    if not real.shape[1] == coarse.shape[0] == fine.shape[0] or coarse.shape[1] * step < length:
        raise ValueError("the tables do not cover the rows")
    with nogil:
        for v in range(real.shape[0]):
            for k in range(real.shape[1]):
                for i in range(coarse.shape[1]):
                    for j in range(min(step, length - i * step)):
                        at = i * step + j
                        c = coarse[k, i].real * fine[k, j].real - coarse[k, i].imag * fine[k, j].imag
                        s = coarse[k, i].real * fine[k, j].imag + coarse[k, i].imag * fine[k, j].real
                        if back:
                            x, y = values[v, k, 2 * at], values[v, k, 2 * at + 1]
                            real[v, k, at], imaginary[v, k, at] = x * c + y * s, y * c - x * s
                        else:
                            x, y = real[v, k, at], imaginary[v, k, at]
                            values[v, k, 2 * at] = x * c - y * s
                            values[v, k, 2 * at + 1] = y * c + x * s
