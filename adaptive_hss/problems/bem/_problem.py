"""What the Laplace and Helmholtz problems share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

import adaptive_hss as hss

from ..._face import inner
from ..._operators.smooth.rectangular import exact_sum, smooth_sum
from ..._parallel.threads import Workers, default_threads
from ..._warnings import warn
from .._arguments import columns, vectors_in_space
from ._files import write_cell_data
from ._mesh import Mesh
from ._surface import MeshWarning

# A function of m targets and the corners of n panels, whose value is an m x n block.
Influence = Callable[[np.ndarray, np.ndarray], np.ndarray]

_FIELD_RTOL = 1e-7  # a hundredth of the error in the integrals


class Problem(ABC):
    def __init__(self, mesh: Mesh, dtype: np.dtype) -> None:
        if not isinstance(mesh, Mesh):
            raise TypeError(
                f"mesh must come from read_mesh, sphere_mesh or Mesh, not be {type(mesh).__name__}"
            )
        self.mesh, self._corners, self._dtype = mesh, inner(mesh).corners, dtype

    def _warn(self, *complaints: str) -> None:
        for complaint in complaints:
            warn(complaint, MeshWarning)

    @abstractmethod
    def _potential(self, targets: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """The field of each panel at unit density; on the panel itself, its limit from outside."""

    @property
    def points(self) -> np.ndarray:
        """The collocation points, to pass to `compress` or `solve` as ``points=``."""
        return self.mesh.centroids

    @cached_property
    def operator(self) -> hss.MatrixFree:
        """The collocation matrix, whose entries are computed on demand."""
        return hss.MatrixFree(
            len(self.mesh),
            self._dtype,
            entries=self._entries,
            symmetry="general",
            thread_safe=True,
            smooth="trusted",
            points=self.points,
        )

    def _entries(self, I: np.ndarray, J: np.ndarray) -> np.ndarray:
        block = self._potential(self.points.take(I, axis=0), self._corners.take(J, axis=0))
        return block.astype(self._dtype, copy=False)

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
        """
        return self._superpose(
            self._potential, density, vectors_in_space(points, "points"), _FIELD_RTOL
        )

    def write_density(self, path: str | os.PathLike[str], density: ArrayLike) -> None:
        """Write the mesh as VTK, with the density as cell data.

        Parameters
        ----------
        path : path
            Ends in .vtu or .vtk.
        density : array_like, shape (panels,) or (panels, m)
            Stored as ``density``, or ``density_0``, ``density_1``, ... for columns; if complex,
            each in three arrays, whose names end in ``_real``, ``_imag`` and ``_abs``.
        """
        values = columns(density, "density", len(self.mesh))
        data = {"density": values}
        if values.ndim == 2:
            data = {f"density_{j}": column for j, column in enumerate(values.T)}
        if np.iscomplexobj(values):
            data = {
                f"{name}_{part}": getattr(np, part)(column)
                for name, column in data.items()
                for part in ("real", "imag", "abs")
            }
        write_cell_data(path, self.mesh, data)

    def _superpose(
        self, influence: Influence, density: ArrayLike, where: np.ndarray, rtol: float | None
    ) -> np.ndarray:
        """The sum over the panels. With `rtol`, `where` holds points, and the sum may be fast."""
        weights, targets = columns(density, "density", len(self.mesh)), where.reshape(-1, 3)
        x, workers = weights.reshape(len(weights), -1), Workers(default_threads())

        def entries(I: np.ndarray, J: np.ndarray) -> np.ndarray:
            return influence(targets.take(I, axis=0), self._corners.take(J, axis=0))

        if rtol is None:
            sums = exact_sum(entries, len(targets), x, workers)
        else:
            dtype = np.result_type(self._dtype, float)
            sums = smooth_sum(entries, dtype, targets, self.points, x, rtol, workers)
        return sums.reshape(where.shape[:-1] + weights.shape[1:])
