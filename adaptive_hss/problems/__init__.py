"""Matrices to compress: kernels on points, boundary elements (`bem`) and the paper's problems."""

from . import bem
from ._kernels import kernel_matrix
from ._low_rank import low_rank_update
from ._polynomials import polynomial_tail
from ._schur import poisson_schur
from ._sphere_lattice import helmholtz_sphere
from ._toeplitz import qchem_toeplitz, simple_toeplitz

__all__ = [
    "bem",
    "helmholtz_sphere",
    "kernel_matrix",
    "low_rank_update",
    "poisson_schur",
    "polynomial_tail",
    "qchem_toeplitz",
    "simple_toeplitz",
]
