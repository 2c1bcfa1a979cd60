"""Krylov processes, on many right-hand sides at once and on distributed rows.

Each column has its own Krylov space, but all of them share each product and each solve with the
preconditioner M. SciPy's solvers take neither blocks nor distributed vectors.
"""

from .bicgstab import BiCGSTAB
from .cg import ConjugateGradients
from .gmres import GMRES, gmres_cycle
from .minres import MINRES
from .process import KrylovProcess

__all__ = ["GMRES", "MINRES", "BiCGSTAB", "ConjugateGradients", "KrylovProcess", "gmres_cycle"]
