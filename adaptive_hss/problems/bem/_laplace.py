"""The charge on conductors at given potentials."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._native import bem
from .._arguments import REAL, columns, finite_array, precision
from ._checks import too_close, too_few_panels
from ._mesh import Mesh
from ._panels import conducting_panels, surface_of
from ._problem import Problem
from ._topology import position


class LaplaceProblem(Problem):
    """The Dirichlet problem for Laplace's equation, as a single layer with kernel 1 / (4 pi r).

    The density is the surface charge divided by the permittivity.

    Parameters
    ----------
    mesh : Mesh
        It may be open or non-manifold, as thin plates and fins are.
    dtype : dtype
        Of the matrix: float32 or float64.
    planes : dict, optional
        For any of "x", "y" and "z", what the plane is on which that coordinate is 0: a "ground"
        at potential 0, or a plane of "symmetry". The mesh must lie on one side, and charges are
        those of that side. Panels in a ground plane are part of it, and carry no unknown.

    Warns
    -----
    MeshWarning
        If the mesh is too coarse for a body or for a gap, or if bodies touch or cross.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> from adaptive_hss.problems import bem
    >>> ball = bem.LaplaceProblem(bem.sphere_mesh(320))
    >>> charge = hss.solve(ball.operator, ball.rhs(), points=ball.points).x
    >>> print(f"{ball.capacitance(charge):.1f}")
    12.4
    """

    def __init__(
        self, mesh: Mesh, dtype: DTypeLike = np.float64, *, planes: Mapping[str, str] | None = None
    ) -> None:
        space = conducting_panels(surface_of(mesh), planes)
        self._potential = partial(_single_layer, space.surface.corners)
        super().__init__(mesh, space, space.collocated(self._potential), precision(dtype, REAL))
        self._warn(*too_few_panels(space.surface), *too_close(space.surface, walls_matter=False))
        self._warn(*space.too_close_to_planes())

    def _field(self, density: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._space.field(self._potential, float, density, points)

    def rhs(self, potential: ArrayLike = 1.0) -> np.ndarray:
        """The right-hand side for a potential on the surface.

        Parameters
        ----------
        potential : float, or array_like of shape (panels,) or (panels, m)
            One value for the whole surface, or the values at the mesh's centroids.

        Returns
        -------
        ndarray
            A row for each unknown.

        Warns
        -----
        MeshWarning
            If a panel that touches a ground plane is given a potential.

        Examples
        --------
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.LaplaceProblem(bem.sphere_mesh(320))
        >>> ball.rhs(5.0)[:2]
        array([5., 5.])
        """
        values = finite_array(potential, "potential")
        if values.ndim == 0:
            values = np.full(len(self.mesh), values)
        values = columns(values, "potential", len(self.mesh))[self.panels]
        surface, is_ground = self._space.surface, np.array(self._space.planes.signs) < 0
        # A potential that falls to 0 at the plane, as that of a uniform field, is no short circuit.
        touches = (surface.corners[..., is_ground] == 0).any(axis=(1, 2))
        sizes = abs(values).reshape(len(values), -1)
        if (is_shorted := touches & (sizes > sizes.max(axis=0) / 2).any(axis=1)).any():
            self._warn(
                f"a conductor at a potential touches the ground plane near "
                f"{position(self.points[is_shorted.argmax()])}: that is a short circuit, and its "
                "charge grows without bound as the mesh is refined"
            )
        return values.astype(self._dtype)

    def capacitance(self, density: ArrayLike, potential: float = 1.0) -> float | np.ndarray:
        """The capacitance divided by the permittivity: ``4 pi radius`` for a sphere.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            The solution for ``rhs(potential)``; each column gives one figure.
        potential : float
            The conductor's potential.

        Returns
        -------
        float, or an ndarray with one for each column

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.LaplaceProblem(bem.sphere_mesh(320))
        >>> charge = hss.solve(ball.operator, ball.rhs(5.0)).x
        >>> print(f"{ball.capacitance(charge, 5.0):.1f}")
        12.4
        """
        voltage = finite_array(potential, "potential")
        if voltage.ndim or voltage == 0:
            raise ValueError("potential must be one number other than zero")
        return self._space.surface.areas @ self._checked(density) / voltage


def _single_layer(corners: np.ndarray, targets: np.ndarray, J: np.ndarray) -> np.ndarray:
    return bem.single_layer(targets, corners.take(J, axis=0))
