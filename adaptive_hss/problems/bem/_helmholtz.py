"""Scattering and radiation of sound."""

import warnings
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.spatial.distance import cdist

from ..._arguments import choice
from ..._native import bem, kernels
from ..._warnings import warn
from .._arguments import COMPLEX, columns, damped_wavenumber, precision, vectors_in_space
from ._impedance import ImpedanceCondition
from ._mesh import Mesh, MeshWarning
from ._problem import Problem
from ._topology import area_vectors, edge_lengths

_EDGES_PER_WAVELENGTH = 5

# Barycentric nodes of the three-point rule of degree 2, whose weights are equal.
_NODES = (1 + 3 * np.eye(3)) / 6


class HelmholtzProblem(Problem):
    """Sound outside bodies whose surface is soft, hard or has an impedance.

    The scattered or radiated wave is the combined layer ``(D - i eta S) density``, with kernel
    ``exp(i k r) / (4 pi r)`` and time factor ``exp(-i omega t)``. On a soft surface this gives the
    equation of Brakhage and Werner, and on the others the transpose of Burton and Miller's. Each
    has one solution at every wavenumber, the resonances of the interior included.

    Parameters
    ----------
    mesh : Mesh
        The closed surface of one or more bodies.
    wavenumber : float or complex
        k, which is ``2 pi`` over the wavelength, in the mesh's unit of length. A positive
        imaginary part damps the waves.
    dtype : dtype
        Of the matrix: complex64 or complex128.
    boundary : {"soft", "hard"}
        Whether the total pressure p vanishes on the surface, or its normal derivative.
    impedance : complex, or array_like of shape (panels,), optional
        Z, divided by ``rho c``. It replaces `boundary` by ``dp/dn + i k p / Z = 0``, where n points
        into the fluid. A positive real part absorbs; 0 is soft and infinity is hard.
    """

    def __init__(
        self,
        mesh: Mesh,
        wavenumber: complex,
        dtype: DTypeLike = np.complex128,
        *,
        boundary: Literal["soft", "hard"] = "soft",
        impedance: ArrayLike | None = None,
    ) -> None:
        super().__init__(mesh, precision(dtype, COMPLEX))
        self.wavenumber = k = damped_wavenumber(wavenumber)
        if mesh.faults:
            raise ValueError(
                f"scattering needs a closed surface, but the mesh is {' and '.join(mesh.faults)}"
            )
        if choice("boundary", boundary, ("soft", "hard")) == "hard" and impedance is None:
            impedance = np.inf
        self._condition: ImpedanceCondition | None = None
        if impedance is None:
            # eta = k conditions the equation well, but must not vanish with k.
            radius = np.sqrt(mesh.areas.sum() / (4 * np.pi))
            self._coupling = max(abs(k), 1 / radius)
        else:
            # The hypersingular term is of order 1 / h, and the least accurate: let it not dominate.
            self._coupling = max(abs(k), 1 / np.sqrt(mesh.areas.mean()))
            self._condition = ImpedanceCondition(mesh, impedance, k, self._coupling)

        wavelength, longest = 2 * np.pi / abs(k), edge_lengths(self._corners).max()
        if wavelength < _EDGES_PER_WAVELENGTH * longest:
            warnings.warn(
                f"the mesh is too coarse: its longest edge is {longest:.3g} and the wavelength is "
                f"{wavelength:.3g}; refine it to 10 edges per wavelength, or check the units",
                MeshWarning,
                stacklevel=2,
            )
        else:
            self._warn_if_too_few_panels()

    def _potential(self, targets: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return bem.combined_layer(targets, corners, self.wavenumber, self._coupling)

    def _entries(self, I: np.ndarray, J: np.ndarray) -> np.ndarray:
        if self._condition is None:
            return super()._entries(I, J)
        return self._condition.entries(I, J).astype(self._dtype, copy=False)

    def rhs(self, directions: ArrayLike) -> np.ndarray:
        """The right-hand sides for plane waves ``exp(i k direction . x)``.

        Parameters
        ----------
        directions : array_like, shape (m, 3) or (3,)
            Where the waves travel to; their lengths do not matter.

        Returns
        -------
        ndarray, shape (panels, m) or (panels,)
        """
        waves = self.plane_wave(directions, self.points)
        if self._condition is not None:
            cosines = self.mesh.normals @ _unit_vectors(directions).T
            waves = self._condition.applied_to(waves, 1j * self.wavenumber * cosines * waves)
        return -waves.astype(self._dtype)

    def point_source_rhs(self, positions: ArrayLike) -> np.ndarray:
        """The right-hand sides for point sources ``exp(i k r) / (4 pi r)``.

        Parameters
        ----------
        positions : array_like, shape (m, 3) or (3,)

        Returns
        -------
        ndarray, shape (panels, m) or (panels,)
        """
        sources = vectors_in_space(positions, "positions")
        winding = self._winding(sources)
        if (abs(winding - winding.real.round()) > 1e-3).any():
            raise ValueError("a source lies on an edge or a vertex; move it off the surface")
        if inside := np.count_nonzero(abs(winding) > 0.5):
            warn(
                f"{inside} of the sources lie inside a body, and are not heard outside", MeshWarning
            )
        if self._condition is None:
            gaps = cdist(sources.reshape(-1, 3), self.points) / np.sqrt(self.mesh.areas)
            if gaps.min(initial=np.inf) < 1:
                warn(
                    "a source is nearer to the soft surface than the size of its panels, so its "
                    "field is not resolved; refine the mesh there",
                    MeshWarning,
                )
            return -self.point_source(sources, self.points).astype(self._dtype)
        waves = self._condition.applied_to_sources(sources.reshape(-1, 3))
        return -waves.reshape(len(self.mesh), *sources.shape[:-1]).astype(self._dtype)

    def radiation_rhs(self, normal_velocity: ArrayLike) -> np.ndarray:
        """The right-hand sides for a vibrating surface: ``dp/dn + i k p / Z = i k velocity``.

        Pressures come out divided by ``rho c``. For pascals, pass ``rho c`` times the velocity.

        Parameters
        ----------
        normal_velocity : complex, or array_like of shape (panels,) or (panels, m)
            Into the fluid; with an impedance, that of the wall behind the lining.

        Returns
        -------
        ndarray, shape (panels,) or (panels, m)
        """
        if self._condition is None:
            raise ValueError(
                'a soft surface has no velocity to prescribe: give boundary="hard" or an impedance'
            )
        if np.ndim(normal_velocity) == 0:
            normal_velocity = np.full(len(self.mesh), normal_velocity)
        slopes = 1j * self.wavenumber * columns(normal_velocity, "normal_velocity", len(self.mesh))
        return self._condition.applied_to(np.zeros_like(slopes), slopes).astype(self._dtype)

    def plane_wave(self, directions: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The incident waves of `rhs`. Add them to `field` for the total pressure.

        Parameters
        ----------
        directions : array_like, shape (m, 3) or (3,)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray
            A row for each point, and a column for each direction.
        """
        distances = vectors_in_space(points, "points") @ _unit_vectors(directions).T
        return np.exp(1j * self.wavenumber * distances)

    def point_source(self, positions: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The incident waves of `point_source_rhs`. Add them to `field` for the total pressure.

        Parameters
        ----------
        positions : array_like, shape (m, 3) or (3,)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray
            A row for each point, and a column for each source.
        """
        x, y = vectors_in_space(points, "points"), vectors_in_space(positions, "positions")
        r = cdist(x.reshape(-1, 3), y.reshape(-1, 3)).reshape(x.shape[:-1] + y.shape[:-1])
        if not r.all():
            raise ValueError("a source lies at a point where its wave is needed, and is infinite")
        return np.exp(1j * self.wavenumber * r) / (4 * np.pi * r)

    def field(self, density: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The scattered or radiated wave, without the incident one.

        At the problem's own `points`, it is the pressure on the surface.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            Solutions of the collocation equations.
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray
            A row for each point, and a column for each column of `density`. It is NaN inside a
            body, and on those edges and vertices where the layer has no limit from outside.
        """
        where = vectors_in_space(points, "points")
        values = super().field(density, where)
        values[abs(self._winding(where)) > 1e-3] = np.nan
        return values

    def _winding(self, where: np.ndarray) -> np.ndarray:
        """Gauss: the static double layer of density 1 is 0 outside, and -1 inside."""
        static = partial(bem.combined_layer, wavenumber=0, coupling=0)
        return self._superpose(static, np.ones(len(self.mesh)), where, rtol=1e-5)

    def far_field(self, density: ArrayLike, directions: ArrayLike) -> np.ndarray:
        """The pattern F, for which `field` tends to ``F exp(i k r) / r``.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            Solutions of the collocation equations.
        directions : array_like, shape (p, 3) or (3,)
            From the origin to the observers; their lengths do not matter.

        Returns
        -------
        ndarray
            A row for each direction, and a column for each column of `density`.
        """
        return self._superpose(self._pattern, density, _unit_vectors(directions), rtol=None)

    def _pattern(self, directions: np.ndarray, corners: np.ndarray) -> np.ndarray:
        k, areas = self.wavenumber, area_vectors(corners)
        waves = kernels.mean_waves(directions, _NODES @ corners, -k)
        sizes = self._coupling * np.linalg.norm(areas, axis=1)
        waves *= ((k * areas @ directions.T + sizes[:, None]) / (4j * np.pi)).T
        return waves


def _unit_vectors(directions: ArrayLike) -> np.ndarray:
    vectors = vectors_in_space(directions, "directions")
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not lengths.all():
        raise ValueError("directions must not hold a zero vector")
    return vectors / lengths
