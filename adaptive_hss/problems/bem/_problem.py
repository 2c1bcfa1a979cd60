"""What the Laplace and Helmholtz problems share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

import adaptive_hss as hss

from ..._warnings import warn
from .._arguments import columns, vectors_in_space
from ._assembly import Kernel, matrix
from ._files import write_panel_values
from ._mesh import Mesh
from ._panels import Panels
from ._surface import MeshWarning


class Problem(ABC):
    def __init__(self, mesh: Mesh, space: Panels, kernel: Kernel, dtype: np.dtype) -> None:
        self.mesh, self._space, self._kernel, self._dtype = mesh, space, kernel, dtype

    def _warn(self, *complaints: str) -> None:
        for complaint in complaints:
            warn(complaint, MeshWarning)

    @abstractmethod
    def _field(self, density: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A row for each point."""

    @property
    def points(self) -> np.ndarray:
        """The collocation points, to pass to `compress` or `solve` as ``points=``."""
        return self._space.points

    @property
    def panels(self) -> np.ndarray:
        """The panel of the mesh that each unknown belongs to. Only a plane leaves any out."""
        return self._space.index.copy()

    @cached_property
    def operator(self) -> hss.MatrixFree:
        """The collocation matrix, whose entries are computed on demand."""
        return matrix(self._space, self._kernel, self._space.planes, self._dtype)

    def field(self, density: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The potential of `density`, however close the points are to the surface.

        Parameters
        ----------
        density : array_like, shape (panels,) or (panels, m)
            Solutions of the collocation equations.
        points : array_like, shape (p, 3) or (3,)

        Returns
        -------
        ndarray
            A row for each point, and a column for each column of `density`.

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.LaplaceProblem(bem.sphere_mesh(320))
        >>> charge = hss.solve(ball.operator, ball.rhs()).x
        >>> print(f"{ball.field(charge, [0, 0, 4]):.2f}")
        0.25
        """
        where = vectors_in_space(points, "points")
        values = self._field(self._checked(density), where.reshape(-1, 3))
        return values.reshape(where.shape[:-1] + values.shape[1:])

    def write_density(self, path: str | os.PathLike[str], density: ArrayLike) -> None:
        """Write the mesh as VTK, with the density as cell data.

        Parameters
        ----------
        path : path
            Ends in .vtu or .vtk.
        density : array_like, shape (panels,) or (panels, m)
            Stored as ``density``, or ``density_0``, ``density_1``, ... for columns; if complex,
            each in three arrays, whose names end in ``_real``, ``_imag`` and ``_abs``. A panel
            without an unknown gets 0.

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import bem
        >>> ball = bem.LaplaceProblem(bem.sphere_mesh(320))
        >>> ball.write_density("charge.vtu", hss.solve(ball.operator, ball.rhs()).x)
        """
        write_panel_values(path, self.mesh, self.panels, "density", self._checked(density))

    def _checked(self, density: ArrayLike) -> np.ndarray:
        return columns(density, "density", len(self._space))
