"""Checks of the drivers' arguments; each returns the value in the form that the driver needs."""

import math
from numbers import Complex, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._arguments import numeric_array

REAL = ("float32", "float64")
COMPLEX = ("complex64", "complex128")


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def damped_wavenumber(value: Any) -> complex:
    """A float, unless it has an imaginary part."""
    if isinstance(value, bool) or not isinstance(value, Complex):
        raise TypeError(f"wavenumber must be a real or complex number, not {value!r}")
    k = complex(value)
    if k.imag == 0:
        return positive(k.real, "wavenumber")
    if not (0 <= k.real < math.inf and 0 < k.imag < math.inf):
        raise ValueError(
            f"wavenumber must be finite, and neither of its parts negative, not {k}; "
            "with the time factor exp(-i omega t), a positive imaginary part damps the wave"
        )
    return k


def precision(dtype: DTypeLike, allowed: tuple[str, ...] = REAL + COMPLEX) -> np.dtype:
    name = np.dtype(dtype).name
    if name not in allowed:
        raise TypeError(f"dtype must be {' or '.join(allowed)}, not {name}")
    return np.dtype(name)


def finite_array(values: ArrayLike, name: str, *, real: bool = True) -> np.ndarray:
    """A C-contiguous copy in double precision."""
    array = numeric_array(name, values, None)
    if array.dtype.kind not in ("iuf" if real else "iufc"):
        raise TypeError(f"{name} must hold {'real ' if real else ''}numbers, not {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, without NaN or infinity")
    return np.array(array, complex if array.dtype.kind == "c" else float, order="C")


def vectors_in_space(values: ArrayLike, name: str) -> np.ndarray:
    """One vector of length 3, or one in each row."""
    array = finite_array(values, name)
    if array.ndim not in (1, 2) or array.shape[-1] != 3:
        raise ValueError(f"{name} must have shape (3,) or (m, 3), not {array.shape}")
    return array


def columns(values: ArrayLike, name: str, rows: int) -> np.ndarray:
    """One vector of length `rows`, or one in each column."""
    array = finite_array(values, name, real=False)
    if array.ndim not in (1, 2) or len(array) != rows:
        raise ValueError(f"{name} must have shape ({rows},) or ({rows}, m), not {array.shape}")
    return array


def unit_vectors(value: ArrayLike, name: str) -> np.ndarray:
    vectors = vectors_in_space(value, name)
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not lengths.all():
        raise ValueError(f"{name} must not hold a zero vector")
    return vectors / lengths
