"""Multiply by the twiddle factors of a four-step FFT, which are formed from two short tables.

Entry j of row k is multiplied by w^(k j) = coarse[k, j // s] fine[k, j % s], where s is the width
of `fine`. Both arrays are indexed by vector, row and entry. `values` is interleaved complex.
`lines` is interleaved too, or else split: rows 2 k and 2 k + 1 are the real and imaginary parts.
"""

from cython cimport floating

cdef extern from "twiddles.h" nogil:
    void hss_turn_float32(void*, void*, bint, void*, const void*, const void*, Py_ssize_t, bint)
    void hss_turn_float64(void*, void*, bint, void*, const void*, const void*, Py_ssize_t, bint)


def turn(floating[:, :, :] lines, floating[:, :, ::1] values,
         const double complex[:, ::1] coarse, const double complex[:, ::1] fine, bint back):
    """From `lines` to `values`; or `back`, by the conjugate roots."""
    cdef Py_ssize_t v, k, i, at, count, rows = values.shape[1], length = values.shape[2] // 2
    cdef bint split = lines.shape[1] != rows
    cdef Py_ssize_t step = fine.shape[1], down = 1 + split, across = 2 - split
    cdef void* re
    cdef void* im
    cdef void* pairs
    if not (lines.shape[0] == values.shape[0] and lines.shape[1] == down * rows
            and lines.shape[2] == across * length):
        raise ValueError("the shapes do not match")
    if lines.shape[2] > 1 and lines.strides[2] != sizeof(floating):
        raise ValueError("each line must be contiguous")
    if not rows == coarse.shape[0] == fine.shape[0] or coarse.shape[1] * step < length:
        raise ValueError("the tables do not cover the rows")
    with nogil:
        for v in range(lines.shape[0] if length else 0):
            for k in range(rows):
                for i in range((length + step - 1) // step):
                    at, count = i * step, min(step, length - i * step)
                    re, im = &lines[v, down * k, across * at], &lines[v, down * k + split, across * at]
                    pairs = &values[v, k, 2 * at]
                    if floating is float:
                        hss_turn_float32(re, im, split, pairs, &coarse[k, i], &fine[k, 0], count, back)
                    else:
                        hss_turn_float64(re, im, split, pairs, &coarse[k, i], &fine[k, 0], count, back)
