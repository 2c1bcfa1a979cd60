"""Boundary elements on triangle meshes: capacitance, sound and radio waves."""

from ._capacitance import CapacitanceMatrix, capacitance_matrix
from ._files import read_mesh
from ._helmholtz import HelmholtzProblem
from ._laplace import LaplaceProblem
from ._mesh import Mesh
from ._response import FrequencyResponse, frequency_response
from ._sphere import sphere_mesh
from ._surface import MeshWarning

__all__ = [
    "CapacitanceMatrix",
    "FrequencyResponse",
    "HelmholtzProblem",
    "LaplaceProblem",
    "Mesh",
    "MeshWarning",
    "capacitance_matrix",
    "frequency_response",
    "read_mesh",
    "sphere_mesh",
]
