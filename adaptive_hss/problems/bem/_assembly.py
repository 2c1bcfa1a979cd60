"""A space, a kernel and its images make a matrix, and a field."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, Protocol

import numpy as np
from numpy.typing import DTypeLike

import adaptive_hss as hss

from ._planes import Planes

# kernel(I, J, mirror) is a new block: what the reflected unknowns J give to the rows I.
Kernel = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Space(Protocol):
    """Functions on a surface, such as a constant on each panel."""

    @property
    def points(self) -> np.ndarray:
        """The middle of each function's support."""


def matrix(
    space: Space,
    kernel: Kernel,
    planes: Planes,
    dtype: DTypeLike,
    symmetry: Literal["general", "symmetric"] = "general",
) -> hss.MatrixFree:
    """The square matrix, whose entries are computed on demand."""
    return hss.MatrixFree(
        len(space.points),
        dtype,
        entries=partial(_entries, kernel, planes, dtype),
        symmetry=symmetry,
        thread_safe=True,
        smooth="trusted",
        points=space.points,
    )


def superposition(
    space: Space,
    kernel: Kernel,
    planes: Planes,
    dtype: DTypeLike,
    targets: np.ndarray,
    weights: np.ndarray,
    rtol: float | None,
) -> np.ndarray:
    """The weighted sum of the kernel's columns, with a row for each target.

    With `rtol` the sum may be fast, and the targets must be points on the mesh's side.
    """
    sums = hss.RectangularKernel(
        partial(_entries, kernel, planes, dtype),
        targets,
        space.points,
        dtype,
        rtol=rtol,
        exact=rtol is None,
        thread_safe=True,
    )
    return sums @ weights


def _entries(
    kernel: Kernel, planes: Planes, dtype: DTypeLike, I: np.ndarray, J: np.ndarray
) -> np.ndarray:
    return planes.sum(partial(kernel, I, J)).astype(dtype, copy=False)
