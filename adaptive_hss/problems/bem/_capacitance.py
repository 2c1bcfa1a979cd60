"""Maxwell's capacitance matrix."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import epsilon_0

import adaptive_hss as hss

from ..._warnings import warn
from .._arguments import positive
from ._conductors import Conductors, label_panels
from ._groups import listed
from ._laplace import LaplaceProblem
from ._mesh import Mesh
from ._panels import surface_of
from ._surface import MeshWarning
from ._tables import aligned, write_csv

_UNITS = {"F": 1.0, "mF": 1e-3, "uF": 1e-6, "nF": 1e-9, "pF": 1e-12, "fF": 1e-15, "aF": 1e-18}


@dataclass(frozen=True, repr=False, eq=False)
class CapacitanceMatrix:
    """Entry (i, j) is the charge on conductor i, with j at 1 V and all others at 0 V.

    So the mutual terms are negative, and the sum of a row is that conductor's capacitance to the
    ground or to infinity. It prints as a table, converts by `numpy.asarray`, and is indexed by
    names or numbers.

    Attributes
    ----------
    farads : ndarray, shape (conductors, conductors)
    names : list of str
    result : Result
        Of the solve. Its `x` is the charge density over the permittivity, in V/m.

    Examples
    --------
    >>> from adaptive_hss.problems import bem
    >>> C = bem.capacitance_matrix(bem.sphere_mesh(720))
    >>> C.names, f"{C['body 1', 'body 1']:.2e}"
    (['body 1'], '1.11e-10')
    """

    farads: np.ndarray
    names: list[str]
    result: hss.Result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.farads, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        for name in parts:
            if isinstance(name, str) and name not in self.names:
                raise KeyError(f"no conductor is called {name!r}; they are {listed(self.names)}")
        return self.farads[tuple(self.names.index(p) if isinstance(p, str) else p for p in parts)]

    def __repr__(self) -> str:
        largest = abs(self.farads).max()
        unit = next((name for name, size in _UNITS.items() if largest >= size), "aF")
        rows = zip(self.names, self.farads / _UNITS[unit], strict=True)
        return aligned([[unit, *self.names], *([a, *(f"{c:.4g}" for c in row)] for a, row in rows)])

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the matrix in farads, with the names in the first row and column.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import pathlib
        >>> from adaptive_hss.problems import bem
        >>> bem.capacitance_matrix(bem.sphere_mesh(320)).write_csv("C.csv")
        >>> pathlib.Path("C.csv").read_text().splitlines()[0]
        'farads,body 1'
        """
        rows = zip(self.names, self.farads.tolist(), strict=True)
        write_csv(path, [["farads", *self.names], *([name, *row] for name, row in rows)])


def capacitance_matrix(
    mesh: Mesh,
    planes: Mapping[str, str] | None = None,
    *,
    permittivity: float | None = None,
    conductors: Conductors = None,
    rtol: float = 1e-4,
    **keywords: Any,
) -> CapacitanceMatrix:
    """The capacitances among conductors in one uniform medium, in farads.

    Parameters
    ----------
    mesh : Mesh
        In metres. A conductor may be open, as a thin plate is.
    planes : dict, optional
        For any of "x", "y" and "z", whether the plane on which that coordinate is 0 is a "ground"
        or a plane of "symmetry". With the latter, the charges are those of the meshed side alone.
    permittivity : float, optional
        Relative. By default it is the mesh's, which is 1 unless a FastCap list states another.
    conductors : "bodies", list of str, or dict, optional
        By default each group of the mesh is a conductor. A list names the groups that are, and a
        mapping gives each conductor its list of groups. Every connected body that remains is one
        too, called "body 1", "body 2" and so on. "bodies" ignores the groups.
    rtol : float
        The residual of the solve. The capacitances have several digits more.
    **keywords
        Those of `solve`, such as `comm`, `threads` and `progress`.

    Returns
    -------
    CapacitanceMatrix
        It is symmetric, as the mean of the computed matrix and its transpose.

    Warns
    -----
    MeshWarning
        If conductors touch each other or the ground, or the mesh is too coarse for a gap.

    Examples
    --------
    Two balls of radius 1 cm, whose centres are 3 cm apart:

    >>> import numpy as np
    >>> from adaptive_hss.problems import bem
    >>> ball = bem.sphere_mesh(720, radius=0.01)
    >>> vertices = np.vstack([ball.vertices, ball.vertices + [0.03, 0, 0]])
    >>> triangles = np.vstack([ball.triangles, ball.triangles + len(ball.vertices)])
    >>> mesh = bem.Mesh(vertices, triangles, groups={"a": range(720), "b": range(720, 1440)})
    >>> bem.capacitance_matrix(mesh)
    pF        a        b
    a     1.265  -0.4268
    b   -0.4268    1.265
    """
    names, labels = label_panels(surface_of(mesh), conductors)
    relative = positive(mesh.permittivity if permittivity is None else permittivity, "permittivity")
    problem = LaplaceProblem(mesh, planes=planes)
    kept = np.unique(labels[problem.panels])
    if grounded := [name for label, name in enumerate(names) if label not in kept]:
        warn(f"left out, as part of the ground plane: {listed(grounded)}", MeshWarning)
    potentials = problem.rhs(1.0 * (labels[:, None] == kept))
    result = hss.solve(problem.operator, potentials, rtol, points=problem.points, **keywords)
    charges = relative * epsilon_0 * (potentials.T * mesh.areas[problem.panels]) @ result.x
    return CapacitanceMatrix((charges + charges.T) / 2, [names[label] for label in kept], result)
