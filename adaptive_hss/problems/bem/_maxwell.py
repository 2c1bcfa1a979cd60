"""Scattering of radio waves by perfect conductors."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import adaptive_hss as hss

from ..._warnings import warn
from .._arguments import (
    COMPLEX,
    columns,
    finite_array,
    positive,
    precision,
    unit_vectors,
    vectors_in_space,
)
from ._checks import too_coarse
from ._efie import EFIE, Conductor
from ._files import write_panel_values
from ._mesh import Mesh
from ._panels import conducting_panels, surface_of
from ._surface import MeshWarning

_LARGEST_COSINE = 1e-3  # between a wave's direction and its polarization, as people round them


class MaxwellProblem:
    """The current on perfect conductors in free space, by the electric field integral equation.

    The unknowns are the currents across the edges of the mesh, in amperes (RWG functions), and
    the matrix is complex symmetric, in ohms. Fields are peak amplitudes in V/m and A/m, for the
    time factor ``exp(-i omega t)``. At a resonance of a closed body's interior the current is not
    unique, but the fields outside are.

    Parameters
    ----------
    mesh : Mesh
        Open or closed, of one or more bodies. Three or more panels may share an edge.
    wavenumber : float
        k, which is ``2 pi`` over the wavelength, in the mesh's unit of length.
    dtype : dtype
        Of the matrix: complex64 or complex128.
    planes : dict, optional
        For any of "x", "y" and "z", whether the plane on which that coordinate is 0 is a "ground",
        which conducts, or a plane of "symmetry", which is a magnetic wall. Current flows into a
        ground where a body stands on it. Incident waves include their reflections.

    Raises
    ------
    ValueError
        If k is so low that roundoff would swamp the current. The message names the limit.

    Warns
    -----
    MeshWarning
        If the mesh is too coarse for the wavelength, a body or a gap, or if bodies touch or cross.

    Examples
    --------
    At ka = 1, the radar cross section of a sphere is 3.6 times its shadow:

    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> from adaptive_hss.problems import bem
    >>> ball = bem.MaxwellProblem(bem.sphere_mesh(720), 1.0)
    >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
    >>> F = ball.far_field(current, [0, 0, -1])
    >>> print(f"{4 * np.linalg.norm(F) ** 2:.1f}")
    3.6
    """

    def __init__(
        self,
        mesh: Mesh,
        wavenumber: float,
        dtype: DTypeLike = np.complex128,
        *,
        planes: Mapping[str, str] | None = None,
    ) -> None:
        conductor = Conductor(conducting_panels(surface_of(mesh), planes))
        self.mesh, self.wavenumber = mesh, positive(wavenumber, "wavenumber")
        self._dtype, self._efie = precision(dtype, COMPLEX), EFIE(conductor, self.wavenumber)
        if self.wavenumber < (lowest := conductor.lowest_wavenumber(self._dtype)):
            raise ValueError(
                f"the wavenumber {self.wavenumber:.3g} is below {lowest:.3g}, the lowest at which "
                f"the electric field equation keeps its digits on this mesh in {self._dtype}; "
                "check the units, take larger panels, or solve the static problem (LaplaceProblem)"
            )
        coarse = too_coarse(conductor.panels.surface, self.wavenumber)
        for complaint in *coarse, *conductor.complaints():
            warn(complaint, MeshWarning)

    @property
    def points(self) -> np.ndarray:
        """The middle of the edge of each unknown."""
        return self._efie.conductor.space.points.copy()

    @cached_property
    def operator(self) -> hss.MatrixFree:
        """The impedance matrix, whose entries are computed on demand. It knows its points."""
        return self._efie.matrix(self._dtype)

    def rhs(self, direction: ArrayLike, polarization: ArrayLike) -> np.ndarray:
        """The right-hand sides for plane waves ``polarization exp(i k direction . x)`` of 1 V/m.

        Parameters
        ----------
        direction : array_like, shape (3,) or (m, 3)
            Where the waves travel to.
        polarization : array_like, shape (3,) or (m, 3)
            The direction of the electric field, at right angles to that. It is complex for a
            circular wave. Lengths do not matter.

        Returns
        -------
        ndarray, shape (unknowns,) or (unknowns, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> ball.rhs([[0, 0, 1], [0, 1, 0]], [1, 0, 0]).shape
        (480, 2)
        """
        d, p, cases = _plane_waves(direction, polarization)
        return self._shaped(self._efie.plane_wave_rhs(d, p), cases)

    def dipole_rhs(self, position: ArrayLike, moment: ArrayLike) -> np.ndarray:
        """The right-hand sides for short electric dipoles, however near the surface they are.

        Parameters
        ----------
        position : array_like, shape (3,) or (m, 3)
        moment : array_like, shape (3,) or (m, 3)
            The current times the length, in A m. It may be complex.

        Returns
        -------
        ndarray, shape (unknowns,) or (unknowns, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> ball.dipole_rhs([0, 0, 2], [1e-3, 0, 0]).shape
        (480,)
        """
        y, p, cases = _paired(vectors_in_space(position, "position"), moment, "moment")
        return self._shaped(self._efie.dipole_rhs(y, p), cases)

    def _shaped(self, b: np.ndarray, cases: tuple[int, ...]) -> np.ndarray:
        return b.reshape(len(b), *cases).astype(self._dtype, copy=False)

    def far_field(self, current: ArrayLike, directions: ArrayLike) -> np.ndarray:
        """The vector F, for which the scattered electric field tends to ``F exp(i k r) / r``.

        For a wave of `rhs`, the radar cross section is ``4 pi |F|^2``.

        Parameters
        ----------
        current : array_like, shape (unknowns,) or (unknowns, m)
        directions : array_like, shape (p, 3) or (3,)
            From the origin to the observers.

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)
            Without the first axis for a single direction.

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
        >>> abs(ball.far_field(current, [0, 0, -1])).round(1)
        array([0.9, 0. , 0. ])
        """
        d, (x, cases) = unit_vectors(directions, "directions"), self._columns(current)
        return self._efie.far_field(x, d.reshape(-1, 3)).reshape(d.shape + cases)

    def field(self, current: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The scattered electric field, without the incident one.

        Within about a panel's size of the surface, it shows that the charge is constant on panels.

        Parameters
        ----------
        current : array_like, shape (unknowns,) or (unknowns, m)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)

        Examples
        --------
        Inside a closed body, it cancels the incident wave:

        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
        >>> print(f"{ball.field(current, [0, 0, 0])[0].real:.2f}")
        -1.00
        """
        return self._near_field(current, points, magnetic=False)

    def magnetic_field(self, current: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The scattered magnetic field, in A/m.

        Parameters
        ----------
        current : array_like, shape (unknowns,) or (unknowns, m)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
        >>> print(f"{376.73 * ball.magnetic_field(current, [0, 0, 0])[1].real:.2f}")
        -1.00
        """
        return self._near_field(current, points, magnetic=True)

    def _near_field(self, current: ArrayLike, points: ArrayLike, magnetic: bool) -> np.ndarray:
        where, (x, cases) = vectors_in_space(points, "points"), self._columns(current)
        return self._efie.field(x, where.reshape(-1, 3), magnetic).reshape(where.shape + cases)

    def plane_wave(
        self, direction: ArrayLike, polarization: ArrayLike, points: ArrayLike
    ) -> np.ndarray:
        """The incident electric field of `rhs`. Add it to `field` for the total.

        Parameters
        ----------
        direction, polarization : array_like, shape (3,) or (m, 3)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> ball.plane_wave([0, 0, 1], [1, 0, 0], [2, 0, 0]).real
        array([1., 0., 0.])
        """
        x, (d, p, cases) = vectors_in_space(points, "points"), _plane_waves(direction, polarization)
        return self._efie.plane_waves(d, p, x.reshape(-1, 3)).reshape(x.shape + cases)

    def dipole(self, position: ArrayLike, moment: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The incident electric field of `dipole_rhs`. Add it to `field` for the total.

        Parameters
        ----------
        position, moment : array_like, shape (3,) or (m, 3)
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> abs(ball.dipole([0, 0, 2], [1, 0, 0], [0, 0, 102])).round(2)
        array([0.3, 0. , 0. ])
        """
        x = vectors_in_space(points, "points")
        y, p, cases = _paired(vectors_in_space(position, "position"), moment, "moment")
        return self._efie.dipoles(y, p, x.reshape(-1, 3)).reshape(x.shape + cases)

    def dipole_far_field(
        self, position: ArrayLike, moment: ArrayLike, directions: ArrayLike
    ) -> np.ndarray:
        """The dipoles' own far field. Add it to `far_field` for the pattern of an antenna.

        Parameters
        ----------
        position, moment : array_like, shape (3,) or (m, 3)
        directions : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray, shape (p, 3) or (p, 3, m)

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> abs(ball.dipole_far_field([0, 0, 2], [1, 0, 0], [0, 0, 1])).round()
        array([30.,  0.,  0.])
        """
        d = unit_vectors(directions, "directions")
        y, p, cases = _paired(vectors_in_space(position, "position"), moment, "moment")
        return self._efie.dipole_far_field(y, p, d.reshape(-1, 3)).reshape(d.shape + cases)

    def surface_current(self, current: ArrayLike) -> np.ndarray:
        """The current density at the centroids of the mesh, in A/m.

        On an open surface it is the sum over both sides. Panels in a ground plane get 0.

        Parameters
        ----------
        current : array_like, shape (unknowns,) or (unknowns, m)

        Returns
        -------
        ndarray, shape (panels, 3) or (panels, 3, m)

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
        >>> ball.surface_current(current).shape
        (320, 3)
        """
        conductor, (x, cases) = self._efie.conductor, self._columns(current)
        values = np.zeros((len(self.mesh), 3, x.shape[1]), complex)
        values[conductor.panels.index] = conductor.at_centroids(x)
        return values.reshape(len(values), 3, *cases)

    def write_current(self, path: str | os.PathLike[str], current: ArrayLike) -> None:
        """Write the mesh as VTK, for ParaView, with `surface_current` as cell data.

        Parameters
        ----------
        path : path
            Ends in .vtu or .vtk.
        current : array_like, shape (unknowns,) or (unknowns, m)
            Stored as the vectors ``current_real`` and ``current_imag``, and the length
            ``current_abs``; for columns, as ``current_0_real`` and so on.

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.MaxwellProblem(bem.sphere_mesh(320), 1.0)
        >>> current = hss.solve(ball.operator, ball.rhs([0, 0, 1], [1, 0, 0])).x
        >>> ball.write_current("current.vtu", current)
        """
        values, panels = self.surface_current(current), np.arange(len(self.mesh))
        write_panel_values(path, self.mesh, panels, "current", values, are_vectors=True)

    def _columns(self, current: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
        x = columns(current, "current", len(self._efie.conductor.space))
        return x.reshape(len(x), -1), x.shape[1:]


def _paired(
    first: np.ndarray, given: ArrayLike, name: str
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    """Rows of real vectors, as many of complex ones, and the shape of the cases: () or (m,)."""
    second = finite_array(given, name, real=False)
    if second.ndim not in (1, 2) or second.shape[-1] != 3:
        raise ValueError(f"{name} must have shape (3,) or (m, 3), not {second.shape}")
    if first.ndim == second.ndim and len(first) != len(second):
        raise ValueError(f"{name} has {len(second)} rows, but there are {len(first)} cases")
    first, second = np.broadcast_arrays(first, second)
    return first.reshape(-1, 3), second.reshape(-1, 3), first.shape[:-1]


def _plane_waves(
    direction: ArrayLike, polarization: ArrayLike
) -> tuple[np.ndarray, np.ndarray, tuple[int, ...]]:
    d, p, cases = _paired(unit_vectors(direction, "direction"), polarization, "polarization")
    along, lengths = (d * p).sum(axis=1), np.linalg.norm(p, axis=1)
    if (is_wrong := abs(along) >= _LARGEST_COSINE * lengths).any():
        i = is_wrong.argmax()
        raise ValueError(
            f"the polarization {p[i].round(4)} is not at right angles to the direction "
            f"{d[i].round(4)}, or is zero"
        )
    return d, (p - along[:, None] * d) / lengths[:, None], cases
