"""Scattering and radiation of sound."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.spatial.distance import cdist

from ..._arguments import choice
from .._arguments import (
    COMPLEX,
    columns,
    damped_wavenumber,
    precision,
    unit_vectors,
    vectors_in_space,
)
from ._checks import too_coarse
from ._fluid import Fluid
from ._impedance import checked_impedance
from ._layer import Layer
from ._mesh import Mesh
from ._panels import surface_of
from ._problem import Problem


class HelmholtzProblem(Problem):
    """Sound outside bodies, or in a room, whose surface is soft, hard or has an impedance.

    The scattered or radiated wave is the combined layer ``(D - i eta S) density``, with kernel
    ``exp(i k r) / (4 pi r)`` and time factor ``exp(-i omega t)``. On a soft surface this gives the
    equation of Brakhage and Werner, and on the others the transpose of Burton and Miller's. Each
    has one solution at every wavenumber, the resonances of the interior included. Well below the
    first resonance, hard and absorbing surfaces take ``-i eta S`` alone, which is more accurate.
    So do the walls of a room, at every wavenumber. An open surface is a thin hard screen, and
    takes the double layer alone.

    Parameters
    ----------
    mesh : Mesh
        The closed surface of one or more bodies, and any screens. A plane can close a body.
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
    region : {"exterior", "interior"}
        Where the fluid is. A body inside a room is an obstacle.
    planes : dict, optional
        For any of "x", "y" and "z", whether the plane on which that coordinate is 0 is "hard" or
        "soft". The mesh must lie on one side. Incident waves include their reflections. Panels
        that close a body or a room in a plane carry no unknown; see `panels`.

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
        region: Literal["exterior", "interior"] = "exterior",
        planes: Mapping[str, str] | None = None,
    ) -> None:
        self._fluid = fluid = Fluid(surface_of(mesh), planes, region)
        self.wavenumber = k = damped_wavenumber(wavenumber)
        if choice("boundary", boundary, ("soft", "hard")) == "hard" and impedance is None:
            impedance = np.inf
        self._is_soft = impedance is None
        Z = None if impedance is None else checked_impedance(impedance, len(mesh))
        is_combined = choice("layer", layer, ("auto", "combined")) == "combined"
        self._layer = Layer(fluid, k, None if Z is None else Z[fluid.space.index], is_combined)
        super().__init__(mesh, fluid.space, self._layer.kernel, precision(dtype, COMPLEX))
        self._warn(*too_coarse(fluid.space.surface, k))
        self._warn(*fluid.complaints(k, walls_matter=not self._is_soft))
        if fluid.is_interior and Z is not None:
            left_out = np.setdiff1d(np.delete(Z, self.panels), Z[self.panels])
            if np.isfinite(left_out).any():
                self._warn(
                    "a room's panels in a plane take the plane's condition, not their impedance; "
                    "drop that plane, or name their group in frequency_response"
                )

    def _field(self, density: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._layer.field(density, self._fluid.locate(points))

    def rhs(self, directions: ArrayLike) -> np.ndarray:
        """The right-hand sides for plane waves ``exp(i k direction . x)``.

        Parameters
        ----------
        directions : array_like, shape (m, 3) or (3,)
            Where the waves travel to; their lengths do not matter.

        Returns
        -------
        ndarray, shape (panels, m) or (panels,)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
        >>> ball.rhs([[0, 0, 1], [1, 0, 0]]).shape
        (320, 2)
        """
        vectors = unit_vectors(directions, "directions")
        return self._shaped(self._layer.plane_wave_rhs(vectors.reshape(-1, 3)), vectors)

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
        places = self._fluid.locate_sources(sources.reshape(-1, 3))
        if self._is_soft:
            gaps = cdist(places.points, self.points) / np.sqrt(self._space.surface.areas)
            if gaps.min(initial=np.inf) < 1:
                self._warn(
                    "a source is nearer to the soft surface than the size of its panels, so its "
                    "field is not resolved; refine the mesh there"
                )
            places = places._replace(points=self._space.planes.fold(sources.reshape(-1, 3))[0])
        return self._shaped(self._layer.point_source_rhs(places), sources)

    def _shaped(self, b: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return b.reshape(len(b), *vectors.shape[:-1]).astype(self._dtype)

    def radiation_rhs(self, normal_velocity: ArrayLike) -> np.ndarray:
        """The right-hand sides for a vibrating surface: ``dp/dn + i k p / Z = i k velocity``.

        Pressures come out divided by ``rho c``. For pascals, pass ``rho c`` times the velocity.

        Parameters
        ----------
        normal_velocity : complex, or array_like of shape (panels,) or (panels, m)
            Into the fluid; with an impedance, that of the wall behind the lining. A screen moves
            as a whole, along the normals of the mesh.

        Returns
        -------
        ndarray, shape (panels,) or (panels, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0, boundary="hard")
        >>> ball.radiation_rhs(1e-3 * ball.mesh.normals[:, 2]).shape
        (320,)
        """
        if self._is_soft:
            raise ValueError(
                'a soft surface has no velocity to prescribe: give boundary="hard" or an impedance'
            )
        if np.ndim(normal_velocity) == 0:
            normal_velocity = np.full(len(self.mesh), normal_velocity)
        velocity = columns(normal_velocity, "normal_velocity", len(self.mesh))
        return self._layer.radiation_rhs(velocity[self.panels]).astype(self._dtype)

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

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
        >>> print(f"{ball.plane_wave([0, 0, 1], [0, 0, 2]):.2f}")
        -0.42+0.91j
        """
        x, vectors = vectors_in_space(points, "points"), unit_vectors(directions, "directions")
        return self._layer.plane_waves(vectors, x)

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

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
        >>> print(f"{abs(ball.point_source([0, 0, 2], [0, 0, 3])):.4f}")
        0.0796
        """
        x, y = vectors_in_space(points, "points"), vectors_in_space(positions, "positions")
        waves = self._layer.point_sources(y.reshape(-1, 3), x.reshape(-1, 3))
        return waves.reshape(x.shape[:-1] + y.shape[:-1])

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
            body, and outside a room. Behind a plane it is the even or odd mirror image.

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
        return super().field(density, points)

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

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.HelmholtzProblem(bem.sphere_mesh(320), 1.0)
        >>> density = hss.solve(ball.operator, ball.rhs([0, 0, 1])).x
        >>> print(f"{abs(ball.far_field(density, [0, 0, 1])):.1f}")
        1.4
        """
        if self._fluid.is_interior:
            raise ValueError('a room has no far field: that needs region="exterior"')
        vectors = unit_vectors(directions, "directions")
        values = self._layer.far_field(self._checked(density), vectors.reshape(-1, 3))
        return values.reshape(vectors.shape[:-1] + values.shape[1:])
