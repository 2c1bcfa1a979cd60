"""A dense stand-in for the paper's acoustic boundary-element matrix."""

import numpy as np
from numpy.typing import DTypeLike

from .._arguments import count
from .._native import kernels
from ._arguments import COMPLEX, positive, precision
from ._ordering import median_split_order

_PANEL_ENTRIES = 2**16


def helmholtz_sphere(
    n: int, wavenumber: float = 10.0, dtype: DTypeLike = np.complex128
) -> np.ndarray:
    """The Helmholtz single layer on the unit sphere, by one-point quadrature.

    This is a test matrix. To solve a scattering problem, use `bem.HelmholtzProblem`.

    Parameters
    ----------
    n : int
        Points of the Fibonacci lattice; each stands for a flat disc of area ``4 pi / n``.
    wavenumber : float
        ``2 pi`` over the wavelength.
    dtype : dtype
        complex64 or complex128.

    Returns
    -------
    ndarray, shape (n, n)
        Complex symmetric, with the points ordered by recursive bisection.

    Examples
    --------
    >>> from adaptive_hss.problems import helmholtz_sphere
    >>> A = helmholtz_sphere(100, wavenumber=2.0)
    >>> print(A.shape, A.dtype, (A == A.T).all())
    (100, 100) complex128 True
    """
    n, wavenumber = count("n", n), positive(wavenumber, "wavenumber")
    A = np.empty((n, n), precision(dtype, COMPLEX))
    points = _fibonacci_lattice(n)
    points = points[median_split_order(points)]
    targets = np.asfortranarray(points)
    step = max(_PANEL_ENTRIES // n, 1)
    for start in range(0, n, step):
        rows = slice(start, start + step)
        A[rows] = kernels.spherical_wave(targets, points[rows], wavenumber, 1 / n).T
    disc_radius = 2 / np.sqrt(n)
    A.flat[:: n + 1] = np.expm1(1j * wavenumber * disc_radius) / (2j * wavenumber)
    return A


def _fibonacci_lattice(n: int) -> np.ndarray:
    golden_angle = np.pi * (3 - np.sqrt(5))
    longitude = golden_angle * np.arange(n)
    height = 1 - np.arange(1, 2 * n, 2) / n
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), height])
