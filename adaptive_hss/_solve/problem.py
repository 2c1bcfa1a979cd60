"""All that the choice of a method depends on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import _arguments as arguments
from .._compression.compressor import Compressor
from .._compression.options import Options
from .._compression.resumption import Journal
from .._matrix.matrix import HSSMatrix
from .._operators.access import Access, Origin
from .._operators.smooth.kernel import Kernel
from .._tree import Tree
from .._types import Array, DType
from .column_basis import ColumnBasis
from .system import System


class Workload(NamedTuple):
    """The right-hand sides, where all of them are known beforehand."""

    columns: int
    rtol: float
    dtype: DType | None = None  # of x
    reports_H: bool = False  # whether the caller will look at H
    basis: ColumnBasis | None = None  # of the right-hand sides; `columns` then counts its own

    @property
    def has_seen_b(self) -> bool:
        """Then `basis` is final. The command knows only the number of columns beforehand."""
        return self.dtype is not None


class Tolerance(NamedTuple):
    rtol: float
    is_single: bool = False  # whether H has single precision, for an A in double
    is_rough: bool = False  # whether it may be too coarse for one step of refinement to contract


class Extent(NamedTuple):
    """A's own figures, unless a dry run plans for a larger matrix or for other ranks."""

    n: int
    processes: int
    is_array: bool
    tree: Tree | None = None  # of the larger matrix
    workload: Workload | None = None  # for the memory alone


@dataclass(frozen=True)
class Problem:
    """What was asked for, and what earlier attempts have found out."""

    system: System
    options: Options
    extent: Extent
    is_solve: bool  # otherwise H itself is the result, and must stand for A as it is
    workload: Workload | None = None
    solves: int = 0  # that are foreseen without a workload; 0 if the factors are wanted anyway
    kernel: Kernel | None = None  # if A is smooth
    points: Array | None = None  # a smooth kernel's own, in its own metric, or else the user's
    journal: Journal | None = None  # of a checkpoint
    tolerance: Tolerance | None = None  # of the next H; None leaves it to the method
    H: HSSMatrix | None = None  # given by the user, and not yet tried
    compressor: Compressor | None = None  # of the last attempt, with its samples
    interior: Problem | None = None  # that of A alone, if the matrix is bordered
    extension: Any = None  # a method that has the factors of A already, and is not yet tried
    failed: Mapping[Any, str] = field(default_factory=dict)  # methods, and why
    # What a method has worked out for its `cost`, and will need again to `prepare`.
    memo: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def A(self) -> Access:
        """Scaled, and with any fast product."""
        return self.system.A

    @property
    def is_stored(self) -> bool:
        """Whether an earlier attempt has formed A as an array."""
        return self.system.exact.array is not None and self.system.memo.get("stored", False)

    @property
    def working_dtype(self) -> DType:
        """That of A, in the precision of x if that is higher."""
        A, x = self.A, self.workload and self.workload.dtype
        if x is None or x == A.dtype or A.products is Origin.USER:
            return A.dtype
        return np.result_type(A.dtype, arguments.real_dtype(x))

    @property
    def factor_dtype(self) -> DType:
        """The same for A + diag(shift)."""
        return np.result_type(self.working_dtype, self.system.dtype)

    @property
    def columns(self) -> int:
        return self.workload.columns if self.workload else 1

    @property
    def foreseen_solves(self) -> int:
        return 1 if self.workload else self.solves

    @property
    def n(self) -> int:
        return self.extent.n
