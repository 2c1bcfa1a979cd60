"""A solved layer and the point sources beside it: their pressure, and their power."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ._fluid import Fluid, Places
from ._layer import Layer
from ._power import far_field_energy


@dataclass(frozen=True)
class Sound:
    """Pressures and powers are divided by rho c."""

    fluid: Fluid
    layer: Layer
    density: np.ndarray
    sources: Places
    strengths: np.ndarray  # of exp(i k r) / (4 pi r)

    def pressure(self, places: Places) -> np.ndarray:
        positions, strengths = self._heard()
        direct = places.signs * (self.layer.point_sources(positions, places.points) @ strengths)
        return self.layer.field(self.density, places) + direct

    def radiated_power(self) -> float:
        pattern = partial(self.layer.far_field_without_images, self.density)
        geometry, planes = self.fluid.space.surface.vertices, self.fluid.planes
        return far_field_energy(pattern, geometry, *self._heard(), planes, self.layer.k.real) / 2

    def absorbed_power(self, impedance: np.ndarray) -> float:
        """By the walls. In a room that is all that is fed in, and far less prone to cancel."""
        space, absorbs = self.fluid.space, np.isfinite(impedance) & (impedance.real != 0)
        on_walls = self.pressure(self.fluid.locate(space.points[absorbs]))
        conductances = space.surface.areas[absorbs] * (1 / impedance[absorbs]).real
        return float(conductances @ abs(on_walls) ** 2 / 2)

    def _heard(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sources.points[self.sources.in_fluid], self.strengths[self.sources.in_fluid]
