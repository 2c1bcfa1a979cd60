"""Boundary elements on triangle meshes: capacitance, sound and radio waves."""

from ._capacitance import CapacitanceMatrix, capacitance_matrix
from ._cross_section import CrossSection, cross_section
from ._files import read_mesh
from ._helmholtz import HelmholtzProblem
from ._laplace import LaplaceProblem
from ._maxwell import MaxwellProblem
from ._mesh import Mesh
from ._response import FrequencyResponse, frequency_response
from ._sphere import sphere_mesh
from ._surface import MeshWarning

__all__ = [
    "CapacitanceMatrix",
    "CrossSection",
    "FrequencyResponse",
    "HelmholtzProblem",
    "LaplaceProblem",
    "MaxwellProblem",
    "Mesh",
    "MeshWarning",
    "capacitance_matrix",
    "cross_section",
    "frequency_response",
    "read_mesh",
    "sphere_mesh",
]
