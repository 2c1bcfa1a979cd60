"""Named sets of panels. They may overlap, and need not cover the surface."""

from collections.abc import Collection, Mapping
from typing import NoReturn

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

_MOST_LISTED = 40


class Groups(dict[str, np.ndarray]):
    """Each name with the indices of its panels, in ascending order."""

    def __missing__(self, name: str) -> NoReturn:
        known = f"its groups are {listed(self)}" if self else "it has no groups"
        raise UnknownGroupError(f"the mesh has no group {name!r}; {known}")


class UnknownGroupError(KeyError, ValueError):
    """A missing key to those who index the groups, and a bad value to those who pass a name."""

    __str__ = ValueError.__str__  # KeyError would quote the message


def checked(groups: Mapping[str, ArrayLike], count: int) -> Groups:
    """From indices or boolean masks of `count` triangles."""
    if not isinstance(groups, Mapping):
        raise TypeError(
            f"groups must map names to indices of triangles, not be {type(groups).__name__}"
        )
    return Groups({name: _indices(name, members, count) for name, members in groups.items()})


def _indices(name: str, members: ArrayLike, count: int) -> np.ndarray:
    if not isinstance(name, str):
        raise TypeError(f"the name of a group must be a string, not {name!r}")
    indices = np.atleast_1d([*members] if isinstance(members, set | frozenset) else members)
    if indices.ndim != 1:
        raise ValueError(f"group {name!r} must list indices, not have shape {indices.shape}")
    if indices.dtype == bool:
        if len(indices) != count:
            raise ValueError(f"group {name!r} has a mask of {len(indices)} for {count} triangles")
        return np.flatnonzero(indices)
    if len(indices) and indices.dtype.kind not in "iu":
        raise TypeError(f"group {name!r} must hold integers or booleans, not {indices.dtype}")
    if len(indices) and (indices.min() < 0 or indices.max() >= count):
        raise ValueError(
            f"group {name!r} names triangles {indices.min()} to {indices.max()}, "
            f"but the triangles are numbered 0 to {count - 1}"
        )
    return np.unique(indices).astype(np.intp)


def inherited(groups: Groups, old: np.ndarray, new: np.ndarray) -> Groups:
    """The groups of new panels, where each joins those of the old panels that share its label.

    `old` and `new` hold a label for each panel, from 0; an old panel without one has -1.
    """
    shape = max(old.max(), new.max()) + 1, len(new)
    heirs = scipy.sparse.csr_array((np.ones(len(new), bool), (new, np.arange(len(new)))), shape)
    labels = {name: old[members] for name, members in groups.items()}
    return Groups(
        (name, np.unique(heirs[own[own >= 0]].indices).astype(np.intp))
        for name, own in labels.items()
    )


def listed(names: Collection[str]) -> str:
    more = f", and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, [*names][:_MOST_LISTED])) + more
