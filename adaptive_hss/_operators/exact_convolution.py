"""The residual b - T x of a Toeplitz matrix in extra precision, on one rank.

T and x are each split into two slices of short integers and a remainder (after Ozaki, Ogita, Oishi
and Rump). The FFT convolves such integers with an error below 1/2, so rounding makes the leading
products exact. Only the others carry roundoff, and they are smaller by two slices' bits.
"""

import math

import numpy as np
import scipy.fft

from .._types import Array

SPARE_BITS = 8  # for the roundoff of the FFTs


def residual(diagonals: Array, x: Array, b: Array, shift: complex) -> Array:
    """Of T + shift I, whose entry (i, j) is diagonals[n - 1 + i - j], in double precision."""
    n, is_real = len(x), np.result_type(diagonals, x, shift).kind == "f"
    bits, length = (53 - SPARE_BITS - n.bit_length()) // 2, scipy.fft.next_fast_len(2 * n, is_real)
    fft, ifft = (np.fft.rfft, np.fft.irfft) if is_real else (np.fft.fft, np.fft.ifft)
    shifted = diagonals.astype(np.result_type(diagonals, shift, np.float64))
    shifted[n - 1] += shift
    x = x.astype(np.result_type(x, np.float64), copy=False)
    (T, T_unit), (X, x_unit) = _slices(shifted[None], bits), _slices(x.T, bits)
    T, X, step = fft(T, length), fft(X, length), 2.0**-bits
    rest = T[0] * X[2] + T[2] * X[0] + (T[1] + step * T[2]) * (X[1] + step * X[2])
    products = ifft([T[0] * X[0], T[0] * X[1] + T[1] * X[0], rest], length)[..., n - 1 : 2 * n - 1]
    unit = T_unit * x_unit
    # The leading product nearly cancels b, so these differences are exact or nearly so.
    r = (b.T / unit - np.rint(products[0])) - step * np.rint(products[1])
    return ((r - step**2 * products[2]) * unit).T


def _slices(rows: Array, bits: int) -> tuple[Array, Array]:
    """S and a power of two for each row, with row = unit (S_0 + S_1 / 2^bits + S_2 / 4^bits)."""
    unit = np.exp2(np.frexp(abs(rows).max(axis=1, keepdims=True))[1] - float(bits))
    first = np.rint(rest := rows / unit)
    second = np.rint(rest := (rest - first) * math.ldexp(1, bits))
    return np.array([first, second, (rest - second) * math.ldexp(1, bits)]), unit
