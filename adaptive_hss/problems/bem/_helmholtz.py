"""Scattering and radiation of sound."""

from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.spatial.distance import cdist

from ..._arguments import choice
from ..._face import inner
from ..._native import bem, kernels
from .._arguments import COMPLEX, columns, damped_wavenumber, precision, vectors_in_space
from ._checks import too_close, too_few_panels
from ._distances import dot
from ._impedance import ImpedanceCondition
from ._mesh import Mesh
from ._problem import Problem
from ._projection import Projection
from ._surface import Surface
from ._topology import area_vectors

_EDGES_PER_WAVELENGTH = 5
_LAYERS = "auto", "combined"

# Barycentric nodes of the three-point rule of degree 2, whose weights are equal.
_NODES = (1 + 3 * np.eye(3)) / 6


class HelmholtzProblem(Problem):
    """Sound outside bodies whose surface is soft, hard or has an impedance.

    The scattered or radiated wave is the combined layer ``(D - i eta S) density``, with kernel
    ``exp(i k r) / (4 pi r)`` and time factor ``exp(-i omega t)``. On a soft surface this gives the
    equation of Brakhage and Werner, and on the others the transpose of Burton and Miller's. Each
    has one solution at every wavenumber, the resonances of the interior included. Well below the
    first resonance, hard and absorbing surfaces take ``-i eta S`` alone, which is more accurate.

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
    layer : {"auto", "combined"}
        "combined" keeps the double layer at every wavenumber. A density must be evaluated with the
        layer that it was solved for.

    Warns
    -----
    MeshWarning
        If the mesh is too coarse for the wavelength, a body, a gap or a thin wall, or if bodies
        touch, cross or lie inside each other.

    Examples
    --------
    A pulsating sphere has the surface pressure ``i k / (i k - 1)``:

    >>> import adaptive_hss as hss
    >>> from adaptive_hss.problems import bem
    >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0, boundary="hard")
    >>> density = hss.solve(ball.operator, ball.radiation_rhs(1), points=ball.points).x
    >>> print(f"{ball.field(density, ball.points).mean():.1f}")
    0.5-0.5j
    """

    def __init__(
        self,
        mesh: Mesh,
        wavenumber: complex,
        dtype: DTypeLike = np.complex128,
        *,
        boundary: Literal["soft", "hard"] = "soft",
        impedance: ArrayLike | None = None,
        layer: Literal["auto", "combined"] = "auto",
    ) -> None:
        super().__init__(mesh, precision(dtype, COMPLEX))
        self.wavenumber = k = damped_wavenumber(wavenumber)
        if mesh.faults:
            raise ValueError(
                f"scattering needs a closed surface, but the mesh is {' and '.join(mesh.faults)}; "
                "close its holes, and fuse bodies that touch by a Boolean union before meshing"
            )
        if choice("boundary", boundary, ("soft", "hard")) == "hard" and impedance is None:
            impedance = np.inf
        surface, is_combined = inner(mesh), choice("layer", layer, _LAYERS) == "combined"
        self._condition: ImpedanceCondition | None = None
        if impedance is None:
            # eta = k conditions the equation well, but must not vanish with k.
            radius = np.sqrt(mesh.areas.sum() / (4 * np.pi))
            self._coupling, self._has_dipoles = max(abs(k), 1 / radius), True
        else:
            # The hypersingular term is of order 1 / h, and the least accurate: let it not dominate.
            self._coupling = max(abs(k), 1 / np.sqrt(mesh.areas.mean()))
            # That term is in quadrature with the single layer, so its error moves the phase of the
            # pressure. At low k that swamps the small part that is in phase with the velocity and
            # carries the power. The term is needed only near a resonance.
            self._has_dipoles = is_combined or abs(k) > _lowest_resonance(surface) / 2
            self._condition = ImpedanceCondition(
                mesh, impedance, k, self._coupling, self._has_dipoles
            )
        self._check(surface)

    def _check(self, surface: Surface) -> None:
        wavelength, longest = 2 * np.pi / abs(self.wavenumber), surface.lengths.max()
        if wavelength < _EDGES_PER_WAVELENGTH * longest:
            self._warn(
                f"the mesh is too coarse: its longest edge is {longest:.3g} and the wavelength is "
                f"{wavelength:.3g}; refine it to 10 edges per wavelength, or check the units"
            )
        else:
            self._warn(*too_few_panels(surface))
        self._warn(*too_close(surface, self._condition is not None, self._winding))

    def _potential(self, targets: np.ndarray, corners: np.ndarray) -> np.ndarray:
        if self._has_dipoles:
            return bem.combined_layer(targets, corners, self.wavenumber, self._coupling)
        monopoles = targets, np.zeros_like(targets), np.full(len(targets), self._coupling)
        single = np.tile([0, 1], (len(corners), 1))
        return bem.burton_miller(*monopoles, corners, single, self.wavenumber)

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

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0, boundary="hard")
        >>> ball.point_source_rhs([[0, 0, 2], [3, 0, 0]]).shape
        (320, 2)
        """
        sources = vectors_in_space(positions, "positions")
        winding = self._winding(sources)
        if (abs(winding - winding.real.round()) > 1e-3).any():
            raise ValueError("a source lies on an edge or a vertex; move it off the surface")
        moved, on_surface = self._onto_surface(sources.reshape(-1, 3))
        if inside := np.count_nonzero((abs(winding) > 0.5) & ~on_surface):
            self._warn(f"{inside} of the sources lie inside a body, and are not heard outside")
        if self._condition is None:
            gaps = cdist(sources.reshape(-1, 3), self.points) / np.sqrt(self.mesh.areas)
            if gaps.min(initial=np.inf) < 1:
                self._warn(
                    "a source is nearer to the soft surface than the size of its panels, so its "
                    "field is not resolved; refine the mesh there"
                )
            return -self.point_source(sources, self.points).astype(self._dtype)
        waves = self._condition.applied_to_sources(moved)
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

        A point on the surface gets the pressure there, also on an edge or a vertex, and also if
        rounding has put it inside by up to a hundredth of a panel's size.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            Solutions of the collocation equations.
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray
            A row for each point, and a column for each column of `density`. It is NaN inside a
            body.

        Examples
        --------
        On a soft surface, the scattered wave cancels the incident one:

        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
        >>> density = hss.solve(ball.operator, ball.rhs([0, 0, 1]), points=ball.points).x
        >>> points = ball.points.round(4)
        >>> total = ball.field(density, points) + ball.plane_wave([0, 0, 1], points)
        >>> bool(abs(total).max() < 1e-3)
        True
        """
        where = vectors_in_space(points, "points")
        moved, on_surface = self._onto_surface(where.reshape(-1, 3))
        values, off = super().field(density, moved), np.flatnonzero(~on_surface)
        values[off[abs(self._winding(moved[off])) > 0.5]] = np.nan
        return values.reshape(where.shape[:-1] + values.shape[1:])

    @cached_property
    def _onto_surface(self) -> Projection:
        return Projection(inner(self.mesh))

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
        waves *= ((self._has_dipoles * k * areas @ directions.T + sizes[:, None]) / (4j * np.pi)).T
        return waves


def _lowest_resonance(surface: Surface) -> float:
    """A lower bound: no body resonates below the ball of its volume (Faber and Krahn)."""
    levers = surface.centroids - surface.centroids.mean(axis=0)
    volumes = np.bincount(surface.bodies, surface.areas * dot(levers, surface.normals)) / 3
    radius = np.cbrt(3 * abs(volumes).max() / (4 * np.pi))
    return np.pi / radius if radius else np.inf


def _unit_vectors(directions: ArrayLike) -> np.ndarray:
    vectors = vectors_in_space(directions, "directions")
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not lengths.all():
        raise ValueError("directions must not hold a zero vector")
    return vectors / lengths
