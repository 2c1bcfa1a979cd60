"""Mie's series for a conducting unit sphere, in the wave x exp(i k z)."""

import numpy as np
from scipy.special import spherical_jn, spherical_yn


def coefficients(k):
    n = np.arange(1, int(k + 4 * np.cbrt(k)) + 8)
    j, dj = spherical_jn(n, k), spherical_jn(n, k, True)
    h, dh = j + 1j * spherical_yn(n, k), dj + 1j * spherical_yn(n, k, True)
    return n, (j + k * dj) / (h + k * dh), j / h


def far_field(k, directions):
    """The vector F in F exp(i k r) / r, for unit directions."""
    x, y, z = np.transpose(directions)
    phi = np.arctan2(y, x)
    before, pi, S1, S2 = 0 * z, 1 + 0 * z, 0j * z, 0j * z
    for n, a, b in zip(*coefficients(k), strict=True):
        tau, weight = n * z * pi - (n + 1) * before, (2 * n + 1) / (n * (n + 1))
        S1, S2 = S1 + weight * (a * pi + b * tau), S2 + weight * (a * tau + b * pi)
        before, pi = pi, ((2 * n + 1) * z * pi - (n + 1) * before) / n
    around = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
    down = np.cross(around, directions)
    return 1j / k * ((S2 * np.cos(phi))[:, None] * down - (S1 * np.sin(phi))[:, None] * around)
