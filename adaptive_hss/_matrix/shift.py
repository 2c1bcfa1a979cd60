"""A shift as users give it: one number, or a vector in any layout."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._hss.shifted import Shift, shifted_type
from .._parallel.rows import RowLayout
from .._parallel.vectors import accept, home_team
from .._types import DType


def accept_shift(shift: Any, rows: RowLayout, dtype: DType) -> Shift:
    """Collective. A vector comes back as this rank's `rows`, and must fit into `dtype`.

    It is kept in double precision, which a b in double needs even if A is in single.
    """
    team, is_distributed = rows.team, home_team(shift) is not None
    with team.agreement():
        if not is_distributed:
            shift = arguments.numeric_array("shift", shift, None)
            shift = shift if shift.ndim else arguments.scalar("shift", shift)
    team.require_same(real_shift=isinstance(shift, float), complex_shift=isinstance(shift, complex))
    if isinstance(shift, float | complex):
        return shift
    shape = tuple(shift.global_shape) if is_distributed else shift.shape
    with team.agreement():
        if shape not in ((rows.n,), (rows.n, 1)):
            raise ValueError(
                f"shift must be one number, or a vector with one for each of the {rows.n} rows, "
                f"but has shape {shape}"
            )
    own = accept("shift", shift, rows).local[:, 0]
    narrowed = shifted_type(arguments.real_dtype(dtype), own)
    with team.agreement():
        if abs(arguments.finite("shift", own)).max(initial=0) > np.finfo(narrowed).max:
            raise ValueError(f"shift has a number that is too large for {narrowed}")
    return own.astype(shifted_type(np.dtype(float), own))
