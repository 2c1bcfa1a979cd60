"""Boundary elements on triangle meshes: one constant per panel, collocated at the centroids."""

from ._files import read_mesh
from ._helmholtz import HelmholtzProblem
from ._laplace import LaplaceProblem
from ._mesh import Mesh
from ._sphere import sphere_mesh
from ._surface import MeshWarning

__all__ = ["HelmholtzProblem", "LaplaceProblem", "Mesh", "MeshWarning", "read_mesh", "sphere_mesh"]
