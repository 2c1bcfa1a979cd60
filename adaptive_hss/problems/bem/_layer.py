"""The layer potential ``dipoles D - i monopoles S`` that stands for the sound at one wavenumber.

panel                      dipoles   monopoles
of a body                  1         eta         no dipoles at low k, unless it is soft
of a room                  0         eta         its only resonances are the true ones
of a screen                1         0           the density is the jump in the pressure
a patch in a hard plane    0         eta         the image would cancel a dipole
a patch in a soft plane    1         0           and here a monopole
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ..._native import bem, kernels
from ._fluid import Fluid, Places
from ._impedance import ImpedanceCondition
from ._panels import NODES
from ._planes import Planes
from ._topology import position


class Layer:
    """Without an `impedance`, which has a value over rho c for each unknown, all is soft."""

    def __init__(
        self, fluid: Fluid, k: complex, impedance: np.ndarray | None, is_combined: bool = False
    ) -> None:
        self.k, self.space, self._planes = k, fluid.space, fluid.planes
        surface, in_soft_plane = fluid.space.surface, fluid.patch_signs < 0
        _require_hard_screens(fluid, impedance)
        if impedance is None and in_soft_plane.any():
            # Collocation could not tell the two sides of these panels apart.
            impedance = np.zeros(len(self.space))
        if impedance is None:
            # eta = k conditions the equation well, but must not vanish with k.
            radius = np.sqrt(surface.areas.sum() * len(self._planes.images) / (4 * np.pi))
            coupling, has_dipoles = max(abs(k), 1 / radius), True
        else:
            # The hypersingular term is of order 1 / h, and the least accurate: let it not dominate.
            coupling = max(abs(k), 1 / np.sqrt(surface.areas.mean()))
            # That term is in quadrature with the single layer, so its error moves the phase of the
            # pressure. At low k that swamps the small part that is in phase with the velocity and
            # carries the power. The term is needed only near a resonance.
            has_dipoles = is_combined or abs(k) > fluid.lowest_resonance / 2
        only_dipoles = fluid.is_screen | in_soft_plane
        self.dipoles = 1.0 * (only_dipoles | (fluid.is_body & has_dipoles))
        self.monopoles = coupling * ~only_dipoles
        self._condition: ImpedanceCondition | None = None
        if impedance is None:
            self.kernel = self.space.collocated(self._potential)
        else:
            weights = self.dipoles, self.monopoles
            self._condition = ImpedanceCondition(surface, impedance, k, coupling, *weights)
            self.kernel = self._condition.kernel

    def _potential(self, targets: np.ndarray, J: np.ndarray) -> np.ndarray:
        """On a panel itself, the limit from the fluid."""
        corners = self.space.surface.corners.take(J, axis=0)
        return bem.combined_layer(
            targets, corners, self.k, self.monopoles[J], dipole=self.dipoles[J]
        )

    def _pattern(self, directions: np.ndarray, J: np.ndarray) -> np.ndarray:
        surface, k = self.space.surface, self.k
        waves = kernels.mean_waves(directions, NODES @ surface.corners[J], -k)
        slopes = k * (self.dipoles[J, None] * surface.normals[J]) @ directions.T
        waves *= ((slopes + self.monopoles[J, None]) * (surface.areas[J, None] / (4j * np.pi))).T
        return waves

    def field(self, density: np.ndarray, places: Places) -> np.ndarray:
        values = self.space.field(self._potential, complex, density, places.points)
        return (np.where(places.in_fluid, places.signs, np.nan) * values.T).T

    def far_field(self, density: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.space.pattern(self._pattern, density, directions)

    def far_field_without_images(self, density: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return replace(self.space, planes=Planes()).pattern(self._pattern, density, directions)

    def plane_waves(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._planes.sum(lambda m: np.exp(1j * self.k * ((points * m) @ directions.T)))

    def point_sources(self, positions: np.ndarray, points: np.ndarray) -> np.ndarray:
        def wave(mirror: np.ndarray) -> np.ndarray:
            r = cdist(points, positions * mirror)
            if not r.all():
                raise ValueError(
                    "a source lies at a point where its wave is needed, and is infinite"
                )
            return np.exp(1j * self.k * r) / (4 * np.pi * r)

        return self._planes.sum(wave)

    def plane_wave_rhs(self, directions: np.ndarray) -> np.ndarray:
        def applied(mirror: np.ndarray) -> np.ndarray:
            waves = np.exp(1j * self.k * (self.space.points @ (directions * mirror).T))
            if self._condition is None:
                return waves
            cosines = self.space.surface.normals @ (directions * mirror).T
            return self._condition.applied_to(waves, 1j * self.k * cosines * waves)

        return -self._planes.sum(applied)

    def point_source_rhs(self, sources: Places) -> np.ndarray:
        if (condition := self._condition) is None:
            return -sources.signs * self.point_sources(sources.points, self.space.points)
        waves = self._planes.sum(lambda m: condition.applied_to_sources(sources.points * m))
        return -sources.signs * waves

    def radiation_rhs(self, velocity: np.ndarray) -> np.ndarray:
        assert self._condition is not None
        return self._condition.applied_to(np.zeros_like(velocity), 1j * self.k * velocity)


def _require_hard_screens(fluid: Fluid, impedance: np.ndarray | None) -> None:
    is_wrong = fluid.is_screen & (True if impedance is None else ~np.isinf(impedance))
    if is_wrong.any():
        where = position(fluid.space.points[is_wrong.argmax()])
        kind = "is soft" if impedance is None else "has an impedance"
        raise fluid.not_closed(unless=f" unless it is a hard screen (at {where} it {kind})")
