"""The charge on conductors at given potentials."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._face import inner
from ..._native import bem
from .._arguments import REAL, columns, finite_array, precision
from ._checks import too_close, too_few_panels
from ._mesh import Mesh
from ._problem import Problem


class LaplaceProblem(Problem):
    """The Dirichlet problem for Laplace's equation, as a single layer with kernel 1 / (4 pi r).

    The density is the surface charge divided by the permittivity.

    Parameters
    ----------
    mesh : Mesh
        It may be open or non-manifold, as thin plates and fins are.
    dtype : dtype
        Of the matrix: float32 or float64.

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

    def __init__(self, mesh: Mesh, dtype: DTypeLike = np.float64) -> None:
        super().__init__(mesh, precision(dtype, REAL))
        self._warn(*too_few_panels(inner(mesh)), *too_close(inner(mesh), walls_matter=False))

    def _potential(self, targets: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return bem.single_layer(targets, corners)

    def rhs(self, potential: ArrayLike = 1.0) -> np.ndarray:
        """The right-hand side for a potential on the surface.

        Parameters
        ----------
        potential : float, or array_like of shape (panels,) or (panels, m)
            One value for the whole surface, or the values at `points`.
        """
        values = finite_array(potential, "potential")
        if values.ndim == 0:
            values = np.full(len(self.mesh), values)
        return columns(values, "potential", len(self.mesh)).astype(self._dtype)

    def capacitance(self, density: ArrayLike, potential: float = 1.0) -> float | np.ndarray:
        """The capacitance divided by the permittivity: ``4 pi radius`` for a sphere.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            The solution for ``rhs(potential)``; each column gives one figure.
        potential : float
            The conductor's potential.
        """
        voltage = finite_array(potential, "potential")
        if voltage.ndim or voltage == 0:
            raise ValueError("potential must be one number other than zero")
        return self.mesh.areas @ columns(density, "density", len(self.mesh)) / voltage
