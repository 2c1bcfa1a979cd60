"""Solve large dense linear systems by adaptive randomized HSS compression.

Names are imported on first use, so that ``hss-solve --help`` need not load NumPy.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from ._version import __version__ as __version__

if _TYPE_CHECKING:
    from ._checkpoint.checkpoint import Checkpoint as Checkpoint
    from ._cluster_tree import ClusterTree as ClusterTree
    from ._matrix.factorization import Factorization as Factorization
    from ._matrix.matrix import HSSMatrix as HSSMatrix
    from ._matrix.matrix import load as load
    from ._operators.binding import multiply as multiply
    from ._operators.block_toeplitz import BlockToeplitz as BlockToeplitz
    from ._operators.bordered import Bordered as Bordered
    from ._operators.low_rank import LowRankUpdate as LowRankUpdate
    from ._operators.matrix_free import MatrixFree as MatrixFree
    from ._operators.multilevel_toeplitz import MultilevelToeplitz as MultilevelToeplitz
    from ._operators.rectangular_kernel import RectangularKernel as RectangularKernel
    from ._operators.toeplitz import Toeplitz as Toeplitz
    from ._parallel.grid import ProcessGrid as ProcessGrid
    from ._parallel.matrix import DistributedMatrix as DistributedMatrix
    from ._parallel.row_block import RowBlock as RowBlock
    from ._solve.compress import compress as compress
    from ._solve.functions import plan as plan
    from ._solve.functions import solve as solve
    from ._solve.result import Result as Result
    from ._solve.solver import Solver as Solver
    from ._solve.toeplitz import solve_toeplitz as solve_toeplitz
    from ._warnings import AccuracyWarning as AccuracyWarning
    from ._warnings import CompressionWarning as CompressionWarning

_HOMES = {
    "AccuracyWarning": "_warnings",
    "BlockToeplitz": "_operators.block_toeplitz",
    "Bordered": "_operators.bordered",
    "Checkpoint": "_checkpoint.checkpoint",
    "ClusterTree": "_cluster_tree",
    "CompressionWarning": "_warnings",
    "DistributedMatrix": "_parallel.matrix",
    "Factorization": "_matrix.factorization",
    "HSSMatrix": "_matrix.matrix",
    "LowRankUpdate": "_operators.low_rank",
    "MatrixFree": "_operators.matrix_free",
    "MultilevelToeplitz": "_operators.multilevel_toeplitz",
    "ProcessGrid": "_parallel.grid",
    "RectangularKernel": "_operators.rectangular_kernel",
    "Result": "_solve.result",
    "RowBlock": "_parallel.row_block",
    "Solver": "_solve.solver",
    "Toeplitz": "_operators.toeplitz",
    "compress": "_solve.compress",
    "load": "_matrix.matrix",
    "multiply": "_operators.binding",
    "plan": "_solve.functions",
    "solve": "_solve.functions",
    "solve_toeplitz": "_solve.toeplitz",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
