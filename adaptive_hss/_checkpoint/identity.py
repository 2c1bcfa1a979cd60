"""What a checkpoint was made from: the settings, and the matrix.

The matrix is recognised in two ways. An exact checksum covers the numbers that define it, where
they are known: its entries, its factors, or a kernel's points and shifts. Fingerprints are a few
numbers u* A v, which are compared to roundoff. They are all that can be known of a callback, and
all that the checkpoints of earlier releases hold.
"""

from __future__ import annotations

import time
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._compression.options import Options
from .._hss.shifted import Shift, shifted_type
from .._operators.access import Access, Cost, Origin, Stored
from .._operators.readers import LocalReader
from .._operators.sketches import Uniform
from .._parallel.rows import RowLayout
from .._tree import Tree
from .._types import Array
from .checksum import checksum

PROBES = 8
SAME = 256  # tolerance, in units of roundoff: other ranks add up a product in another order
DIAGONAL_BLOCK = 64
READ_WHOLE = 2048  # rows, up to which all the entries of a callback are read
# Fields of `Options`. Checkpoints hold these names, and the values that users gave or left.
SETTINGS = (
    "rtol",
    "atol",
    "points",
    "tree",
    "leaf_size",
    "strategy",
    "criterion",
    "error_control",
    "sketch",
    "d0",
    "dd",
    "max_rank",
    "method",
)


class Identity:
    """Construction is collective. It reads A twice at most, and a large kernel in O(n) entries."""

    def __init__(self, A: Access, options: Options, more: Mapping[str, Any]) -> None:
        """`more` has the "caller", and may have its "shift" and other settings."""
        more = dict(more)
        self._shift = _shift_checksum(A, more.pop("shift", 0.0))
        given = {name: _plain(getattr(options, name)) for name in SETTINGS}
        self._settings = {"n": A.n, "dtype": A.dtype.name, **more, **given}
        self._settings["symmetry"] = A.symmetry
        # Earlier releases began to solve with a block-cyclic matrix at a tolerance of its own.
        was_finer = A.products is Origin.SCALAPACK and (more["caller"], options.rtol) == (
            "Solver",
            1e-6,
        )
        self._formerly = {"rtol": 1e-9} if was_finer else {}
        self._is_evaluated = A.cost is Cost.EVALUATED_PASS
        start = time.perf_counter()
        self._fingerprints = {
            "fingerprint": _of_strips(A) if self._is_evaluated else _of_product(A)
        }
        self.product_seconds = float(A.team.max(time.perf_counter() - start))
        if self._is_evaluated and A.array is None:
            self._fingerprints["diagonal"] = _of_diagonal_blocks(A)
            if A.n <= READ_WHOLE:
                self._fingerprints["product"] = _of_product(A)
        stored = A.stored()
        self._checksum = checksum(stored, A.team, A.workers) if stored else None
        self._parallelism = [A.team.size, int(A.team.max(A.workers.threads))]
        # Users' products may be approximate, and then depend on the number of ranks.
        approximate = A.products is Origin.USER
        self._tolerance = max(SAME * options.roundoff, options.rtol / 100 * approximate)
        self._may_be_recomputed = not (self._is_evaluated or approximate)

    def as_dict(self) -> dict[str, Any]:
        return {
            "settings": self._settings,
            "shift": self._shift,
            "checksum": self._checksum,
            "ranks_and_threads": self._parallelism,
            **{name: numbers.tolist() for name, numbers in self._fingerprints.items()},
        }

    def difference(self, kept: Mapping[str, Any]) -> str | None:
        """How a record from `as_dict` differs from this one, in words.

        Those of earlier releases have only the settings and the first fingerprint.
        """
        for name, value in self._settings.items():
            if (old := kept["settings"].get(name)) not in (value, self._formerly.get(name, value)):
                kind = "another matrix" if name in ("n", "dtype") else "other settings"
                return f"{kind} ({name} was {old!r}, and is now {value!r})"
        if kept.get("shift", self._shift) != self._shift:
            return "another matrix (with another shift)"
        for name in self._fingerprints.keys() & kept.keys():
            old, new = np.array(kept[name], float), self._fingerprints[name]
            if not (old.shape == new.shape and _norm(old - new) <= self._tolerance * _norm(old)):
                return "another matrix (of the same size, with other entries)"
        differs = self._checksum and kept.get("checksum") not in (None, self._checksum)
        if differs and not self._was_recomputed(kept):
            return "another matrix (of the same size, but the numbers that define it differ)"
        return None

    def _was_recomputed(self, kept: Mapping[str, Any]) -> bool:
        """Whether other ranks or threads explain the checksum, given that A v agrees to roundoff.

        Their order of summation changes the last bits all over a computed matrix, and so changes
        the sum of every class of rows. An edit of a few entries does not.
        """
        pairs = zip(kept["checksum"], self._checksum or (), strict=True)
        is_widespread = all(old != new for old, new in pairs)
        has_moved = kept["ranks_and_threads"] != self._parallelism
        return self._may_be_recomputed and has_moved and is_widespread


def _shift_checksum(A: Access, shift: Shift) -> list[int]:
    index = None
    if isinstance(shift, np.ndarray):  # checkpoints record a vector in the precision of A
        shift = shift.astype(shifted_type(np.finfo(A.dtype).dtype, shift))
        index = A.rows.index, np.arange(1)
    return checksum([Stored(np.reshape(shift, (-1, 1)), index)], A.team, A.workers)


def _of_product(A: Access) -> Array:
    U = _probes(A, A.rows.index, PROBES + 1)
    return _summed(A, U[:, 1:].T @ A.times(U[:, :1].astype(A.dtype))[:, 0])


def _of_strips(A: Access) -> Array:
    """From a few rows and columns, where a product would cost as much as the samples."""
    some = np.unique(np.linspace(0, A.n - 1, PROBES).astype(int))
    u = _probes(A, A.rows.index, 1)[:, 0]
    return _summed(A, np.append(A.strip(some) @ u, A.strip(some, transposed=True) @ u))


def _of_diagonal_blocks(A: Access) -> Array:
    """They hold what strips miss: each point's shift, and a singular kernel's self-terms."""
    assert isinstance(A.reader, LocalReader)
    numbers, share = np.zeros(PROBES, complex), RowLayout.even(A.team, -(-A.n // DIAGONAL_BLOCK))
    with A.team.agreement():
        for start in share.index * DIAGONAL_BLOCK:
            I = np.arange(start, min(start + DIAGONAL_BLOCK, A.n))
            U = _probes(A, I, PROBES + 1)
            numbers += U[:, 1:].T @ (A.reader.entries(I, I) @ U[:, 0])
    return _summed(A, numbers)


def _probes(A: Access, rows: Array, count: int) -> Array:
    """Rows of random vectors that depend on neither `rng` nor the ranks."""
    return Uniform(0, 0, PROBES + 1).draw(rows, np.dtype(float), A.workers, slice(count))


def _summed(A: Access, own: Array) -> Array:
    numbers = A.team.sum(own)
    return np.append(numbers.real, numbers.imag)


def _norm(a: Array) -> float:
    return float(norm(a, check_finite=False))


def _plain(value: Any) -> Any:
    """A setting as JSON keeps it."""
    if isinstance(value, Tree):
        value = np.append(value.size, value.left)
    if isinstance(value, np.ndarray):
        return f"an array with checksum {zlib.crc32(value.tobytes()):08x}"
    return value
