"""The electric field integral equation on RWG functions, in SI units and for exp(-i omega t).

With G = exp(i k r) / (4 pi r), a surface current J radiates E = i k Z (1 + grad div / k^2) G J.
Its tangential part must cancel the incident field. Galerkin's method makes the matrix complex
symmetric, and by reciprocity each right-hand side is the transpose of a way to observe the current.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike
from scipy.constants import epsilon_0, mu_0

import adaptive_hss as hss

from ..._native import kernels, maxwell
from ._assembly import matrix, superposition
from ._checks import too_close, too_few_panels
from ._panels import FIELD_RTOL, NODES, Panels
from ._rwg import RWG

WAVE_IMPEDANCE = float(np.sqrt(mu_0 / epsilon_0))  # of free space, in ohms
# The current's term is (k h)^2 of the charge's, so below k h = sqrt(eps) roundoff swamps it.
_LOWEST_KH_OVER_ROOT_EPS = 60
_WAVES_AT_A_TIME = 2**20


class Conductor:
    """The RWG functions on a perfect conductor, and all else that no frequency changes."""

    def __init__(self, panels: Panels) -> None:
        self.panels, self.planes, self.space = panels, panels.planes, RWG(panels)
        if not len(self.space):
            raise ValueError("no two panels share an edge, so no current can flow")
        self.nodes = (NODES @ self.space.corners).reshape(-1, 3)

    @cached_property
    def weights(self) -> list[scipy.sparse.csr_array]:
        """For each axis, the matrix that integrates values at the nodes against each function."""
        return [axis / len(NODES) for axis in self.space.at(NODES)]

    def complaints(self) -> Iterator[str]:
        yield from too_few_panels(self.panels.surface)
        yield from too_close(self.panels.surface, walls_matter=False)
        yield from self.panels.too_close_to_planes()

    def lowest_wavenumber(self, dtype: np.dtype) -> float:
        surface = self.panels.surface
        length = np.average(surface.lengths, weights=surface.areas)
        return float(_LOWEST_KH_OVER_ROOT_EPS * np.sqrt(np.finfo(dtype).eps) / length)

    def at_centroids(self, current: np.ndarray) -> np.ndarray:
        """In A/m, of shape (panels, 3, m)."""
        values = np.stack([axis.T @ current for axis in self.space.at(np.full((1, 3), 1 / 3))], 1)
        return values / self.panels.surface.areas[:, None, None]


class EFIE:
    """At one wavenumber. Currents have a column for each case, and vectors a row for each."""

    def __init__(self, conductor: Conductor, k: float) -> None:
        self.conductor, self.k = conductor, k
        self._space, self._planes = conductor.space, conductor.planes
        self.radiation_factor = 1j * k * WAVE_IMPEDANCE / (4 * np.pi)

    def matrix(self, dtype: DTypeLike) -> hss.MatrixFree:
        return matrix(self._space, self._impedances, self._planes, dtype, "symmetric")

    def _impedances(self, I: np.ndarray, J: np.ndarray, mirror: np.ndarray) -> np.ndarray:
        rows, columns = self._space.halves[I], self._space.halves[J]
        corners = self._space.corners
        return maxwell.impedances(corners, rows, columns, mirror, self.k, WAVE_IMPEDANCE)

    def _fields(
        self, points: np.ndarray, magnetic: bool, I: np.ndarray, J: np.ndarray, mirror: np.ndarray
    ) -> np.ndarray:
        """Row 3 t + i is component i at point t."""
        sources = self._space.corners, self._space.halves[J], mirror
        return maxwell.fields(points, I, *sources, self.k, WAVE_IMPEDANCE, magnetic)

    def _waves(self, directions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """exp(i k d . x), directions by nodes, for a few directions at a time."""
        nodes = self.conductor.nodes[:, None]
        step = max(_WAVES_AT_A_TIME // len(nodes), 1)
        for first in range(0, len(directions), step):
            part = slice(first, first + step)
            yield part, kernels.mean_waves(directions[part], nodes, self.k)

    def plane_wave_rhs(self, directions: np.ndarray, polarizations: np.ndarray) -> np.ndarray:
        def tested(mirror: np.ndarray) -> np.ndarray:
            b = np.zeros((len(self._space), len(directions)), complex, order="F")
            for part, waves in self._waves(directions * mirror):
                at_nodes, amplitudes = np.ascontiguousarray(waves.T), polarizations[part] * mirror
                for weights, amplitude in zip(self.conductor.weights, amplitudes.T, strict=True):
                    b[:, part] += (weights @ at_nodes) * amplitude
            return b

        return self._planes.sum(tested)

    def dipole_rhs(self, positions: np.ndarray, moments: np.ndarray) -> np.ndarray:
        everything, components = np.arange(len(self._space)), np.arange(3)
        b = np.empty((len(everything), len(positions)), complex, order="F")
        for column, position, moment in zip(b.T, positions, moments, strict=True):
            field = partial(self._fields, position[None].copy(), False, components, everything)
            column[:] = moment @ self._planes.sum(field)
        return b

    def field(self, current: np.ndarray, points: np.ndarray, magnetic: bool) -> np.ndarray:
        kernel = partial(self._fields, np.ascontiguousarray(points), magnetic)
        rtol = None if self._planes.is_behind(points).any() else FIELD_RTOL
        targets = points.repeat(3, axis=0)
        values = superposition(self._space, kernel, self._planes, complex, targets, current, rtol)
        return values.reshape(len(points), 3, -1)

    def far_field(self, current: np.ndarray, directions: np.ndarray) -> np.ndarray:
        at_nodes = np.hstack([weights.T @ current for weights in self.conductor.weights])

        def transform(mirror: np.ndarray) -> np.ndarray:
            parts = [waves @ at_nodes for _, waves in self._waves(-directions * mirror)]
            return np.vstack(parts).reshape(len(directions), 3, -1) * mirror[:, None]

        return self._radiated(self._planes.sum(transform), directions)

    def _radiated(self, transform: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The far field of a current with this Fourier transform, of shape (p, 3, m)."""
        d = directions[:, :, None]
        return self.radiation_factor * (transform - d * (d * transform).sum(axis=1, keepdims=True))

    def plane_waves(
        self, directions: np.ndarray, polarizations: np.ndarray, points: np.ndarray
    ) -> np.ndarray:
        def wave(mirror: np.ndarray) -> np.ndarray:
            phases = np.exp(1j * self.k * points @ (directions * mirror).T)
            return phases[:, None] * (polarizations * mirror).T

        return self._planes.sum(wave)

    def dipoles(self, positions: np.ndarray, moments: np.ndarray, points: np.ndarray) -> np.ndarray:
        def wave(mirror: np.ndarray) -> np.ndarray:
            rays, p = points[:, :, None] - (positions * mirror).T, (moments * mirror).T
            r = np.linalg.norm(rays, axis=1, keepdims=True)
            if not r.all():
                raise ValueError("a dipole lies at a point where its field is needed")
            radial, t = rays * (rays * p).sum(axis=1, keepdims=True) / r**2, self.k * r
            shape = p - radial + (3 * radial - p) * (1 / t**2 - 1j / t)
            return self.radiation_factor * np.exp(1j * t) / r * shape

        return self._planes.sum(wave)

    def dipole_far_field(
        self, positions: np.ndarray, moments: np.ndarray, directions: np.ndarray
    ) -> np.ndarray:
        return self._radiated(self.plane_waves(-positions, moments, directions), directions)
