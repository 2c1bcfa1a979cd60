"""The condition ``a dp/dn + b p = 0`` of hard and absorbing surfaces, on the combined layer.

The matrix is the transpose of Burton and Miller's, collocated at the centroids and weighted by the
areas: row i is the mean of the condition over panel i, and column j gathers its density at centroid
j. So the far field converges at second order, as theirs does. Imposing the condition at centroid i
would lose an order, since a flat panel does not see the curvature. Without dipoles, the layer is a
single one, and the matrix is the transpose of that of Green's formula on the surface.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import numeric_array
from ..._native import bem
from ._surface import Surface


class ImpedanceCondition:
    """On the layer ``dipoles D - i monopoles S``, with a weight of each kind for each panel."""

    def __init__(
        self,
        surface: Surface,
        impedance: np.ndarray,
        k: complex,
        coupling: float,
        dipoles: np.ndarray,
        monopoles: np.ndarray,
    ) -> None:
        hard, areas = np.isinf(impedance), surface.areas
        Z = np.where(hard, 1, impedance)
        # This scale gives all rows one size, from Z = 0 to infinity.
        scale = abs(Z) + abs(k) / coupling
        self._a, self._b = np.where(hard, 1, Z / scale), np.where(hard, 0, 1j * k / scale)
        self._surface, self._k = surface, k

        self._dipoles = (dipoles * areas)[:, None] * surface.normals
        self._monopoles = monopoles * areas
        # A source on the surface lies behind the condition. The compiled limit is from the front,
        # so the panels are turned over, which negates their double layer.
        self._turned = surface.corners[:, ::-1].copy()
        self._weights = np.column_stack([-self._a, self._b]) / areas[:, None]

    def kernel(self, I: np.ndarray, J: np.ndarray, mirror: np.ndarray) -> np.ndarray:
        sources = self._surface.centroids[J] * mirror, self._dipoles[J] * mirror, self._monopoles[J]
        return bem.burton_miller(*sources, self._turned[I], self._weights[I], self._k).T

    def applied_to(self, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """For waves with these values and normal derivatives, in a row for each panel."""
        return (self._a * slopes.T + self._b * values.T).T

    def applied_to_sources(self, positions: np.ndarray) -> np.ndarray:
        """For point sources: means over the panels, which stay right for a source close by."""
        monopoles = positions, np.zeros_like(positions), np.ones(len(positions))
        from_the_front = self._surface.corners, self._weights * [-1, 1]
        return 1j * bem.burton_miller(*monopoles, *from_the_front, self._k).T


def checked_impedance(impedance: ArrayLike, panels: int) -> np.ndarray:
    Z = numeric_array("impedance", impedance, None)
    if Z.dtype.kind not in "iufc":
        raise TypeError(f"impedance must hold numbers, not {Z.dtype}")
    if Z.shape not in ((), (panels,)):
        raise ValueError(
            f"impedance must be one number, or one for each of {panels} panels, "
            f"not of shape {Z.shape}"
        )
    if np.isnan(Z).any():
        raise ValueError("impedance must not be NaN")
    if (Z.real < 0).any():
        raise ValueError(
            f"impedance has the real part {Z.real.min():g}: a negative one would amplify the "
            "sound, and the problem may have no solution; a surface that absorbs has a positive one"
        )
    return np.broadcast_to(Z.astype(complex), panels)
