"""The sound of a body or in a room, over a range of frequencies and in SI units."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

import adaptive_hss as hss

from ..._parallel.team import Team
from ..._warnings import warn
from .._arguments import positive, vectors_in_space
from ._assembly import matrix
from ._checks import too_coarse_for_sweep
from ._drive import ByGroup, Drive, linings, point_sources
from ._fluid import Fluid
from ._layer import Layer
from ._mesh import Mesh
from ._panels import surface_of
from ._sound import Sound
from ._surface import MeshWarning
from ._sweep import CheckpointPath, frequencies, sweep
from ._tables import aligned, write_csv
from ._topology import position

REFERENCE_PRESSURE = 20e-6  # pascals, as a root mean square
_POINTS_SHOWN = 6


@dataclass(frozen=True, repr=False, eq=False)
class FrequencyResponse:
    """What `frequency_response` returns. It prints as a table of powers and levels.

    Attributes
    ----------
    hertz : ndarray, shape (frequencies,)
    points : ndarray, shape (p, 3)
    pressure : ndarray, shape (frequencies, p)
        Complex peak amplitudes in pascals, for the time factor ``exp(-i omega t)``. They include
        the direct sound of the sources, and are NaN where there is no fluid.
    power : ndarray, shape (frequencies,)
        Watts, as a mean over time: what escapes to infinity, or what a room's walls absorb. With
        planes, it is that on the mesh's side.
    residuals, converged : ndarray, shape (frequencies,)
        Of each solve.

    Examples
    --------
    >>> from adaptive_hss.problems import bem
    >>> r = bem.frequency_response(bem.sphere_mesh(320, 0.1), [100, 200], [1, 0, 0], velocity=1e-3)
    >>> r.pressure.shape, r.power.shape
    ((2, 1), (2,))
    """

    hertz: np.ndarray
    points: np.ndarray
    pressure: np.ndarray
    power: np.ndarray
    residuals: np.ndarray
    converged: np.ndarray

    @property
    def level(self) -> np.ndarray:
        """The sound pressure level in dB: the root mean square of `pressure`, over 20 uPa."""
        with np.errstate(divide="ignore"):
            return 20 * np.log10(abs(self.pressure) / (np.sqrt(2) * REFERENCE_PRESSURE))

    def __repr__(self) -> str:
        levels = self.level[:, :_POINTS_SHOWN]
        header = ["Hz", "watts", *(f"dB at point {j + 1}" for j in range(levels.shape[1]))]
        rows = zip(self.hertz, self.power, levels, strict=True)
        return aligned(
            [header, *([f"{f:.6g}", f"{w:.4g}", *(f"{x:.2f}" for x in row)] for f, w, row in rows)]
        )

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each frequency: the power, and each point's level and pressure.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import pathlib
        >>> from adaptive_hss.problems import bem
        >>> r = bem.frequency_response(bem.sphere_mesh(320, 0.1), 100, [1, 0, 0], velocity=1e-3)
        >>> r.write_csv("response.csv")
        >>> pathlib.Path("response.csv").read_text().splitlines()[0]
        'hertz,watts,dB_1,pascals_real_1,pascals_imag_1'
        """
        parts = "dB", "pascals_real", "pascals_imag"
        header = [f"{part}_{j + 1}" for j in range(len(self.points)) for part in parts]
        values = np.stack([self.level, self.pressure.real, self.pressure.imag], axis=2)
        table = np.column_stack([self.hertz, self.power, values.reshape(len(values), -1)])
        write_csv(path, [["hertz", "watts", *header], *table.tolist()])


def frequency_response(
    mesh: Mesh,
    hertz: ArrayLike,
    points: ArrayLike,
    velocity: ByGroup = None,
    *,
    along: Mapping[str, ArrayLike] | None = None,
    impedance: ByGroup = None,
    sources: ArrayLike | None = None,
    volume_velocity: ArrayLike | None = None,
    speed: float = 343.0,
    density: float = 1.2,
    region: Literal["exterior", "interior"] = "exterior",
    planes: Mapping[str, str] | None = None,
    rtol: float = 1e-6,
    progress: bool | Callable[[str], None] = False,
    checkpoint: CheckpointPath = None,
    **keywords: Any,
) -> FrequencyResponse:
    """The pressure at some points, and the power, of vibrating surfaces and point sources.

    A surface is hard unless it has an impedance, and an open one is a thin screen. Amplitudes are
    peak values, and may be complex, with the time factor ``exp(-i omega t)``.

    Parameters
    ----------
    mesh : Mesh
        In metres.
    hertz : array_like, shape (frequencies,)
    points : array_like, shape (p, 3) or (3,)
        The microphones.
    velocity : dict or number, optional
        In m/s, along the normal into the fluid: for groups of the mesh by name, or for all of it.
        Each value is one number, or one for each frequency. A screen moves as a whole, along the
        normals of the mesh.
    along : dict, optional
        For some of those groups, a direction in which they move rigidly instead, as a cone does.
    impedance : dict or number, optional
        In Pa s/m, and given like `velocity`. ``density * speed`` absorbs a head-on wave, and 0 is
        soft.
    sources : array_like, shape (m, 3) or (3,), optional
        The positions of point sources.
    volume_velocity : array_like, shape (), (m,) or (frequencies, m)
        Of the sources, in m^3/s.
    speed, density : float
        Of the fluid, in m/s and kg/m^3. The defaults are those of air.
    region : {"exterior", "interior"}
        Whether the fluid is outside the bodies, or inside a room.
    planes : dict, optional
        For any of "x", "y" and "z", whether the plane on which that coordinate is 0 is "hard" or
        "soft". A plane of symmetry is hard. Panels that lie in a hard plane may vibrate or absorb,
        as a piston in an infinite baffle does; in a room they need a group of their own. A point
        behind a plane hears the mirror image.
    rtol : float
        The residual of each solve.
    progress : bool or callable
        Print a line for each frequency, or pass it to this function.
    checkpoint : path or Checkpoint, optional
        A folder that keeps each finished frequency. A later call with the same inputs skips those.
    **keywords
        Those of `solve`, such as `comm`, `threads` and `method`.

    Returns
    -------
    FrequencyResponse

    Warns
    -----
    MeshWarning
        From which frequency on the mesh is too coarse, and of points where there is no fluid.

    Examples
    --------
    A ball of radius 10 cm pulsates at 1 mm/s, and is heard at 1 m:

    >>> from adaptive_hss.problems import bem
    >>> r = bem.frequency_response(bem.sphere_mesh(720, 0.1), [100, 400], [1, 0, 0], velocity=1e-3)
    >>> r.level.round().ravel()
    array([48., 59.])
    """
    surface, hertz = surface_of(mesh), frequencies(hertz)
    rho_c = positive(density, "density") * positive(speed, "speed")
    wavenumbers, points = 2 * np.pi * hertz / speed, vectors_in_space(points, "points")
    points = points.reshape(-1, 3)
    fluid = Fluid(surface, planes, region, linings(surface, velocity, impedance).values())
    drive = Drive(surface, fluid, len(hertz), velocity, along, impedance, rho_c)
    positions, volume_velocities = point_sources(sources, volume_velocity, len(hertz))
    if not (len(positions) or drive.moves):
        raise ValueError("nothing makes a sound: give a velocity, or sources")
    microphones, monopoles = fluid.locate(points), fluid.locate_sources(positions)
    _warn_of_the_mesh(fluid, hertz, speed, points[~microphones.in_fluid])

    def solve(number: int) -> tuple[np.ndarray, hss.Result]:
        """With pressures over rho c."""
        k, v, Q = wavenumbers[number], drive.velocity(number), volume_velocities[number]
        layer = Layer(fluid, k, Z := drive.impedance(number))
        strengths = -1j * k * Q * monopoles.in_fluid
        b = layer.radiation_rhs(v) + layer.point_source_rhs(monopoles) @ strengths
        A = matrix(fluid.space, layer.kernel, fluid.planes, complex)
        result = hss.solve(A, b, rtol, points=fluid.space.points, **keywords)
        sound = Sound(fluid, layer, result.x, monopoles, strengths * monopoles.signs)
        power = sound.absorbed_power(Z) if fluid.is_interior else sound.radiated_power()
        return rho_c * np.append(sound.pressure(microphones), power), result

    def inputs(number: int) -> list[Any]:
        shape = surface.vertices, surface.triangles, fluid.planes.signs, fluid.is_interior
        excitation = drive.velocity(number), drive.impedance(number), volume_velocities[number]
        return [*shape, *excitation, positions, points, wavenumbers[number], rho_c, rtol]

    done = sweep(hertz, solve, inputs, checkpoint, progress, Team.of(keywords.get("comm")))
    return FrequencyResponse(hertz, points, done.values[:, :-1], done.values[:, -1].real, *done[1:])


def _warn_of_the_mesh(fluid: Fluid, hertz: np.ndarray, speed: float, unheard: np.ndarray) -> None:
    for complaint in too_coarse_for_sweep(fluid.space.surface, hertz, speed):
        warn(complaint, MeshWarning)
    for complaint in fluid.complaints(2 * np.pi * hertz.min() / speed, walls_matter=True):
        warn(complaint, MeshWarning)
    if len(unheard):
        where = "outside the room or inside an obstacle" if fluid.is_interior else "inside a body"
        warn(
            f"{len(unheard)} of the points lie {where}, and get NaN; the first is "
            f"{position(unheard[0])}",
            MeshWarning,
        )
