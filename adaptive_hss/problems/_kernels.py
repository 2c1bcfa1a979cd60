"""Kernel matrices on points, as Gaussian processes and radial basis functions need them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, DTypeLike

import adaptive_hss as hss

from .._native import kernels
from ._arguments import finite_array, positive, precision
from ._scales import Length, cloud_and_lengths

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]
Block = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of the points, I and J

# These Matérn kernels are a polynomial times exp(-t).
_MATERN_POLYNOMIALS = {0.5: (1, 0, 0), 1.5: (1, 1, 0), 2.5: (1, 1, 1 / 3)}
# Beyond it, the Bessel function overflows where the kernel still differs from its series at 0.
_LARGEST_NU = 50


def kernel_matrix(
    points: ArrayLike,
    kernel: str | Kernel = "gaussian",
    length_scale: Length = 1.0,
    nu: float = 1.5,
    variance: float = 1.0,
    shift: ArrayLike = 0.0,
    *,
    dtype: DTypeLike | None = None,
    symmetry: Literal["symmetric", "hermitian", "general"] | None = None,
    thread_safe: bool = False,
    smooth: bool | Literal["trusted"] = False,
) -> hss.MatrixFree:
    """The matrix ``variance * kernel(points[i], points[j]) + diag(shift)``, never stored.

    Pass the points to `compress` or `solve` too, as ``points=``.

    Parameters
    ----------
    points : array_like, shape (n, dim) or (n,)
        An axis may hold dates or durations. Dates count from the earliest, for a callable too.
    kernel : "gaussian", "matern" or callable
        With r the distance in length scales, the Gaussian is ``exp(-r**2 / 2)``, and the Matérn
        kernel is ``t**nu K_nu(t)``, scaled to 1 at 0, with ``t = sqrt(2 nu) r``. A callable
        receives points divided by `length_scale`, as arrays X of shape (p, dim) and Y of shape
        (q, dim), and returns the block of shape (p, q).
    length_scale : float, or one for each axis
        For an axis of times it is a duration, such as ``numpy.timedelta64(3, "h")``.
    nu : float
        Smoothness of the Matérn kernel, at most 50. The values 0.5, 1.5 and 2.5 are much faster
        than others.
    variance : float
        Multiplies the kernel.
    shift : scalar, or one for each point
        Added to the diagonal: the variance of the noise in a Gaussian process.
    dtype : dtype, optional
        Of the matrix; double precision by default. Distances are always taken in double.
    symmetry, thread_safe, smooth
        Describe a callable `kernel`, as for `MatrixFree`.

    Returns
    -------
    MatrixFree
    """
    cloud, lengths = cloud_and_lengths(points, length_scale)
    scale = 1 / lengths
    variance, diagonal = positive(variance, "variance"), finite_array(shift, "shift", real=False)
    if diagonal.shape not in ((), (len(cloud),)):
        raise ValueError(
            f"shift must be one number, or one for each of the {len(cloud)} points, "
            f"not an array of shape {diagonal.shape}"
        )
    if callable(kernel):
        block: Block = partial(_on_points, partial(_user_block, kernel, scale, variance))
    else:
        block = _built_in(kernel, scale, nu, variance)
        symmetry, thread_safe, smooth = "symmetric", True, "trusted"

    first = np.zeros(1, np.int64)
    natural = np.result_type(block(cloud, first, first), diagonal)
    entry_type = precision(natural if dtype is None else dtype)
    if natural.kind == "c" and entry_type.kind != "c":
        raise TypeError(f"the kernel or the shift is complex, so dtype cannot be {entry_type}")

    shifts = np.broadcast_to(diagonal.copy(), len(cloud)) if diagonal.any() else None
    entries = partial(_entries, block, cloud, shifts, entry_type)
    return hss.MatrixFree(
        len(cloud),
        entry_type,
        entries=entries,
        symmetry=symmetry,
        thread_safe=thread_safe,
        smooth=smooth,
        points=(cloud - cloud[0]) * scale if smooth else None,
        parameters=[
            cloud,
            lengths,
            variance,
            np.broadcast_to(diagonal.copy(), len(cloud)),
            nu if kernel == "matern" else 0,
        ],
    )


def _entries(
    block: Block,
    cloud: np.ndarray,
    shifts: np.ndarray | None,
    dtype: np.dtype,
    I: np.ndarray,
    J: np.ndarray,
) -> np.ndarray:
    values = block(cloud, I, J).astype(dtype, casting="same_kind", copy=False)
    if shifts is not None:  # by index, not by distance: two points may coincide
        rows, columns = kernels.equal_indices(I, J)
        if len(rows):
            values[rows, columns] += shifts[I[rows]]
    return values


def _built_in(name: str, scale: np.ndarray, nu: float, variance: float) -> Block:
    if not isinstance(name, str) or name not in ("gaussian", "matern"):
        raise ValueError(f'kernel must be "gaussian", "matern" or a function, not {name!r}')
    if name == "gaussian":
        return partial(
            kernels.decaying, scale=scale / math.sqrt(2), squared=True, polynomial=(variance, 0, 0)
        )
    if positive(nu, "nu") > _LARGEST_NU:
        raise ValueError(f'nu must be at most {_LARGEST_NU}, not {nu}; its limit is "gaussian"')
    scale = scale * math.sqrt(2 * nu)
    if nu not in _MATERN_POLYNOMIALS:
        return partial(_on_points, partial(_bessel_block, nu, scale, variance))
    polynomial = [variance * coefficient for coefficient in _MATERN_POLYNOMIALS[nu]]
    return partial(kernels.decaying, scale=scale, squared=False, polynomial=polynomial)


def _on_points(kernel: Kernel, cloud: np.ndarray, I: np.ndarray, J: np.ndarray) -> np.ndarray:
    return kernel(cloud[I], cloud[J])


def _bessel_block(
    nu: float, scale: np.ndarray, variance: float, X: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    steps = (np.subtract.outer(x, y) * factor for x, y, factor in zip(X.T, Y.T, scale, strict=True))
    t = np.sqrt(sum(step**2 for step in steps)).clip(max=1e3)  # K_nu is zero from there on
    bessel = scipy.special.kv(nu, t)
    at_origin = np.isinf(bessel)
    bessel[at_origin] = 0
    values = 2 / math.gamma(nu) * bessel * (t / 2) ** nu
    values[at_origin] = 1 - t[at_origin] ** 2 / (4 * max(nu - 1, 1))
    return variance * values


def _user_block(
    kernel: Kernel, scale: np.ndarray, variance: float, X: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    values = np.asarray(kernel(X * scale, Y * scale))
    if values.shape != (len(X), len(Y)):
        raise ValueError(
            f"kernel(X, Y) must return one value for each pair of rows, shape {(len(X), len(Y))}, "
            f"but returned shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError("kernel(X, Y) returned NaN or infinity; is it defined at distance zero?")
    return variance * values
