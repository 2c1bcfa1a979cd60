"""The power in a far field, at a cost that depends on the size of the body alone.

About the body's centre, its pattern has a degree of about k times its radius. Its images and the
point sources may be much farther away. Their phase exp(-i k x . d) is then replaced by its Legendre
series up to the degree of the rest of the integrand, since the later terms integrate to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial.distance import cdist
from scipy.special import spherical_jn

from ._planes import Planes


def far_field_energy(
    pattern: Callable[[np.ndarray], np.ndarray],
    vertices: np.ndarray,
    sources: np.ndarray,
    strengths: np.ndarray,
    planes: Planes,
    k: float,
) -> float:
    """The integral of |F|^2 over the directions on the mesh's side of the planes.

    F is the sum of the body's `pattern`, the sources' exp(-i k x . y) / 4 pi, and their images.
    """
    centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    own = _degree(k * np.linalg.norm(vertices - centre, axis=1).max())
    of_images = min(2 * own, _degree(2 * k * np.linalg.norm(centre * planes.axes)))
    octants, weights = _sphere_rule(2 * own + of_images * bool(planes))
    x = octants.reshape(-1, 3)
    F = (pattern(x) * np.exp(1j * k * x @ centre)).reshape(octants.shape[:-1])

    def integral(values: np.ndarray, offset: np.ndarray, degree: int) -> complex:
        return np.sum(weights * values * _plane_wave(octants, k * offset, degree))

    def with_image(mirror: np.ndarray) -> np.ndarray:
        image, others = np.flip(F, tuple(np.flatnonzero(mirror < 0))), sources * mirror
        body = integral(F * image.conj(), centre - centre * mirror, of_images)
        mixed = np.array([integral(F, centre - y, own) for y in others])
        among_sources = np.sinc(k / np.pi * cdist(sources, others)) @ strengths
        return np.array(body + np.vdot(strengths, 2 * mixed + among_sources) / (4 * np.pi))

    return float(planes.sum(with_image).real)


def _degree(kr: float) -> int:
    """Beyond it, the spherical Bessel functions of kr have fallen by about four digits."""
    return math.ceil(kr + 3.5 * np.cbrt(kr)) + 2


def _sphere_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule in z times the midpoint rule around it, exact up to this degree.

    The nodes have shape (2, 2, 2, m, 3), so that a reflection flips one of the first three axes.
    """
    count = degree // 4 + 1
    z, weights = (half[count:] for half in legendre.leggauss(2 * count))
    angles, radii = (np.arange(count) + 0.5) * np.pi / (2 * count), np.sqrt(1 - z**2)
    octant = np.column_stack(
        [*(np.outer(radii, f(angles)).ravel() for f in (np.cos, np.sin)), z.repeat(count)]
    )
    signs = 1 - 2 * np.moveaxis(np.indices((2, 2, 2)), 0, -1)
    return signs[..., None, :] * octant, weights.repeat(count) * np.pi / (2 * count)


def _plane_wave(x: np.ndarray, kd: np.ndarray, degree: int) -> np.ndarray:
    """The Legendre series of exp(-i x . kd), up to this degree."""
    n, length = np.arange(degree + 1), np.linalg.norm(kd)
    terms = (2 * n + 1) * (-1j) ** n * spherical_jn(n, length)
    return legendre.legval(x @ kd / (length or 1), terms)
