"""The radar cross section of a conductor, over angles and frequencies."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

import adaptive_hss as hss

from ..._arguments import choice
from ..._parallel.team import Team
from ..._warnings import warn
from .._arguments import finite_array
from ._checks import too_coarse_for_sweep
from ._efie import EFIE, Conductor
from ._mesh import Mesh
from ._panels import conducting_panels, surface_of
from ._planes import AXES, Planes
from ._surface import MeshWarning
from ._sweep import CheckpointPath, frequencies, sweep
from ._tables import aligned, write_csv

_POLARIZATIONS = ("theta", "phi")


@dataclass(frozen=True, repr=False, eq=False)
class CrossSection:
    """What `cross_section` returns. It prints as a table of its range at each frequency.

    Attributes
    ----------
    hertz : ndarray, shape (frequencies,)
    theta, phi : ndarray, shape (p,)
        The directions of the receiver, in degrees.
    amplitude : ndarray, shape (frequencies, p, 2)
        The components of the far field F along the unit vectors of theta and phi, in metres.
    residuals, converged : ndarray, shape (frequencies,)
        Of each solve.

    Examples
    --------
    >>> from adaptive_hss.problems import bem
    >>> bem.cross_section(bem.sphere_mesh(320, 0.05), [1e9, 1.1e9], [0, 45, 90], 0).dbsm.shape
    (2, 3)
    """

    hertz: np.ndarray
    theta: np.ndarray
    phi: np.ndarray
    amplitude: np.ndarray
    residuals: np.ndarray
    converged: np.ndarray

    @property
    def square_metres(self) -> np.ndarray:
        """``4 pi |F|^2`` of both polarizations together, frequencies by directions."""
        return 4 * np.pi * (abs(self.amplitude) ** 2).sum(axis=2)

    @property
    def dbsm(self) -> np.ndarray:
        """The same in decibels over one square metre."""
        return _decibels(self.square_metres)

    def __repr__(self) -> str:
        header = ["Hz", "least dBsm", "median", "largest", "at theta", "phi"]
        rows = [
            [f"{f:.6g}", *(f"{x:.2f}" for x in (row.min(), np.median(row), row.max()))]
            + [f"{angles[row.argmax()]:.6g}" for angles in (self.theta, self.phi)]
            for f, row in zip(self.hertz, self.dbsm, strict=True)
        ]
        return aligned([header, *rows])

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each frequency and direction: the total, and each polarization's part.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import pathlib
        >>> from adaptive_hss.problems import bem
        >>> bem.cross_section(bem.sphere_mesh(320, 0.05), 1e9, 90, 0).write_csv("rcs.csv")
        >>> pathlib.Path("rcs.csv").read_text().splitlines()[0]
        'hertz,theta,phi,dBsm,dBsm_theta,dBsm_phi,degrees_theta,degrees_phi'
        """
        places = np.broadcast_arrays(self.hertz[:, None], self.theta, self.phi, self.dbsm)
        parts = _decibels(4 * np.pi * abs(self.amplitude) ** 2), np.angle(self.amplitude, deg=True)
        table = np.dstack([*places, *parts])
        names = [f"{what}_{part}" for what in ("dBsm", "degrees") for part in _POLARIZATIONS]
        write_csv(path, [["hertz", "theta", "phi", "dBsm", *names], *table.reshape(-1, 8).tolist()])


def cross_section(
    mesh: Mesh,
    hertz: ArrayLike,
    theta: ArrayLike,
    phi: ArrayLike,
    *,
    incidence: ArrayLike | None = None,
    polarization: Literal["theta", "phi"] = "theta",
    planes: Mapping[str, str] | None = None,
    rtol: float = 1e-4,
    progress: bool | Callable[[str], None] = False,
    checkpoint: CheckpointPath = None,
    **keywords: Any,
) -> CrossSection:
    """The monostatic or bistatic radar cross section of perfect conductors.

    Parameters
    ----------
    mesh : Mesh
        In metres.
    hertz : array_like, shape (frequencies,)
    theta, phi : array_like
        Where the receiver is, in degrees: theta from the z axis, and phi from x toward y. Each is
        one number, or both list as many.
    incidence : (theta, phi), optional
        Where the transmitter is. By default it is at the receiver, which is monostatic.
    polarization : {"theta", "phi"}
        Of the transmitter's electric field: vertical or horizontal.
    planes : dict, optional
        As for `MaxwellProblem`.
    rtol : float
        The residual of each solve.
    progress, checkpoint
        As for `frequency_response`.
    **keywords
        Those of `solve`, such as `comm`, `threads` and `method`.

    Returns
    -------
    CrossSection

    Examples
    --------
    A ball of radius 5 cm, at 1 GHz:

    >>> from adaptive_hss.problems import bem
    >>> bem.cross_section(bem.sphere_mesh(720, 0.05), 1e9, theta=90, phi=[0, 45]).dbsm.round(1)
    array([[-15.5, -15.5]])
    """
    surface, hertz, angles = surface_of(mesh), frequencies(hertz), _angles(theta, phi)
    conductor, receiver = Conductor(conducting_panels(surface, planes)), _frames(*angles)
    transmitter = receiver if incidence is None else _frames(*_transmitter(incidence))
    sent = _POLARIZATIONS.index(choice("polarization", polarization, _POLARIZATIONS))
    _check_frequencies(conductor, hertz)
    _warn_below_ground(conductor.planes, planes or {}, np.vstack([receiver[0], transmitter[0]]))

    def solve(number: int) -> tuple[np.ndarray, hss.Result]:
        efie = EFIE(conductor, 2 * np.pi * hertz[number] / speed_of_light)
        b = efie.plane_wave_rhs(-transmitter[0], transmitter[1 + sent])
        result = hss.solve(efie.matrix(complex), b, rtol, **keywords)
        if incidence is not None:
            F = efie.far_field(result.x, receiver[0])[..., 0]
            return np.einsum("pi,cpi->pc", F, receiver[1:]).ravel(), result
        # By reciprocity, the wave that an antenna would send also measures what it receives.
        tests = [
            b if c == sent else efie.plane_wave_rhs(-receiver[0], receiver[1 + c]) for c in (0, 1)
        ]
        received = np.column_stack([np.einsum("ip,ip->p", test, result.x) for test in tests])
        return efie.radiation_factor * received.ravel(), result

    def inputs(number: int) -> list[Any]:
        shape = surface.vertices, surface.triangles, conductor.planes.signs
        return [*shape, receiver, transmitter, sent, hertz[number], rtol]

    done = sweep(hertz, solve, inputs, checkpoint, progress, Team.of(keywords.get("comm")))
    return CrossSection(hertz, *angles, done.values.reshape(len(hertz), -1, 2), *done[1:])


def _check_frequencies(conductor: Conductor, hertz: np.ndarray) -> None:
    lowest = conductor.lowest_wavenumber(np.dtype(complex)) * speed_of_light / (2 * np.pi)
    if hertz.min() < lowest:
        raise ValueError(
            f"{hertz.min():.3g} Hz is below {lowest:.3g} Hz, the lowest at which the electric "
            "field equation keeps its digits on this mesh; check the units, or take larger panels"
        )
    coarse = too_coarse_for_sweep(conductor.panels.surface, hertz, speed_of_light)
    for complaint in *coarse, *conductor.complaints():
        warn(complaint, MeshWarning)


def _warn_below_ground(planes: Planes, kinds: Mapping[str, str], directions: np.ndarray) -> None:
    is_ground = [kinds.get(axis) == "ground" for axis in AXES]
    if (planes.is_behind(directions.round(12)) & is_ground).any():
        warn("some directions lie below the ground, and are mirrored in it", MeshWarning)


def _angles(theta: ArrayLike, phi: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.atleast_1d(finite_array(theta, "theta"), finite_array(phi, "phi"))
    if a.ndim > 1 or b.ndim > 1 or min(len(a), len(b)) not in (1, max(len(a), len(b), 1)):
        raise ValueError(
            "theta and phi must each be one angle, or both list as many, but have shapes "
            f"{a.shape} and {b.shape}; for a grid, ravel those of numpy.meshgrid"
        )
    return a + 0 * b, b + 0 * a


def _transmitter(incidence: ArrayLike) -> np.ndarray:
    angles = finite_array(incidence, "incidence")
    if angles.shape != (2,):
        raise ValueError(f"incidence must be (theta, phi) in degrees, not of shape {angles.shape}")
    return angles[:, None]


def _frames(theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The unit vectors of r, theta and phi, of shape (3, p, 3)."""
    t, p = np.radians(theta), np.radians(phi)
    outward = np.column_stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)])
    around = np.column_stack([-np.sin(p), np.cos(p), 0 * p])
    return np.array([outward, np.cross(around, outward), around])


def _decibels(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(values)
