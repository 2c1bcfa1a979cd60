"""What a checkpoint was made from: the settings, and a fingerprint of the matrix."""

from __future__ import annotations

import dataclasses
import time
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._compression.options import Options
from .._operators.access import Access, Cost, Origin
from .._operators.sketches import Uniform
from .._tree import Tree
from .._types import Array

PROBES = 8
SAME = 256  # in units of roundoff: other ranks add up a product in another order
_NOT_SETTINGS = ("seed", "roundoff", "progress", "checkpoint", "exact", "general", "ruled_out")


class Identity:
    """Construction is collective, and costs at most one product of A with a vector."""

    def __init__(self, A: Access, options: Options, more: Mapping[str, Any]) -> None:
        names = [f.name for f in dataclasses.fields(options) if f.name not in _NOT_SETTINGS]
        given = {name: _plain(getattr(options, name)) for name in names}
        self._settings = {"n": A.n, "dtype": A.dtype.name, **more, **given}
        self._settings["symmetry"] = A.symmetry
        # Earlier releases began to solve with a block-cyclic matrix at a tolerance of its own.
        was_finer = A.products is Origin.SCALAPACK and (more["caller"], options.rtol) == (
            "Solver",
            1e-6,
        )
        self._formerly = {"rtol": 1e-9} if was_finer else {}
        start = time.perf_counter()
        self._fingerprint = _fingerprint(A)
        self.product_seconds = float(A.team.max(time.perf_counter() - start))
        # Users' products may be approximate, and then depend on the number of ranks.
        approximate = A.products is Origin.USER
        self._tolerance = max(SAME * options.roundoff, options.rtol / 100 * approximate)

    def as_dict(self) -> dict[str, Any]:
        return {"settings": self._settings, "fingerprint": self._fingerprint.tolist()}

    def difference(self, kept: Mapping[str, Any]) -> str | None:
        """How a record from `as_dict` differs from this one, in words."""
        for name, value in self._settings.items():
            if (old := kept["settings"].get(name)) not in (value, self._formerly.get(name, value)):
                kind = "another matrix" if name in ("n", "dtype") else "other settings"
                return f"{kind} ({name} was {old!r}, and is now {value!r})"
        old, new = np.array(kept["fingerprint"], float), self._fingerprint
        same = old.shape == new.shape and _norm(old - new) <= self._tolerance * _norm(old)
        return None if same else "another matrix (of the same size, with other entries)"


def _fingerprint(A: Access) -> Array:
    """A few numbers u* A v, for vectors that depend on neither `rng` nor the ranks."""
    vectors, rows = Uniform(0, 0, PROBES + 1), A.rows
    if A.cost is Cost.EVALUATED_PASS:
        # A product would cost as much as the samples. Any point or parameter shows in a row.
        some = np.unique(np.linspace(0, A.n - 1, PROBES).astype(int))
        u = vectors.draw(rows.index, np.dtype(float), A.workers, slice(1))[:, 0]
        numbers = A.team.sum(np.append(A.strip(some) @ u, A.strip(some, transposed=True) @ u))
    else:
        U = vectors.draw(rows.index, np.dtype(float), A.workers)
        numbers = A.team.sum(U[:, 1:].T @ A.times(U[:, :1].astype(A.dtype))[:, 0])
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
