"""The memory that H, its construction and its factors take on a rank, from sizes alone.

The checks before each step of a run add up the same terms as `--dry-run` does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._mapping import Mapping
from .._outline import Outline
from .._types import Array, DType, Reals


@dataclass(frozen=True)
class Footprint:
    """The arrays have an entry for each node, or each kind of node. All results are bytes."""

    m: Reals  # the rows of a basis
    k: Reals  # its columns
    is_leaf: Array
    held: Reals  # how many copies the rank keeps; a shared node's part is a fraction
    rows: int
    itemsize: int

    @classmethod
    def of(
        cls, mapping: Mapping, ranks: Array, dtype: DType, pending: Array | bool = True
    ) -> Footprint:
        """This rank's nodes, or those of them that are `pending`."""
        k, left = ranks.astype(float), mapping.tree.left
        m = np.where(left < 0, mapping.tree.size, k[left] + k[left + 1])
        held = (mapping.mine & pending & mapping.is_representative) / mapping.count
        return cls(m, np.minimum(k, m), left < 0, held, mapping.rows.count, dtype.itemsize)

    @classmethod
    def planned(
        cls, outline: Outline, k: Reals, ranks: int, dtype: DType, translation_invariant: bool
    ) -> Footprint:
        """An estimate for the most loaded of `ranks` processes, from each kind's HSS rank k."""
        m = np.where(outline.is_leaf, outline.size, k[outline.children].sum(axis=1))
        rows = int(np.diff(outline.divide(ranks)).max())
        held = outline.copies * rows / outline.n
        held = np.minimum(held, 1) if translation_invariant else held
        return cls(m, np.minimum(k, m), outline.is_leaf, held, rows, dtype.itemsize)

    def vectors(self, count: float) -> float:
        return count * self.rows * self.itemsize

    def generators(self, sides: int) -> float:
        blocks = np.where(self.is_leaf, self.m**2, sides * self.m**2 / 4)
        return self._total(sides * (self.m - self.k) * self.k + blocks)

    def samples(self, width: int, sides: int, total: int) -> float:
        """New columns, what a sweep makes of them, and its work space for `total` columns."""
        reduced = self._total(2 * sides * width * self.k * self.is_leaf)
        return self.vectors(1.5 * sides * width) + reduced + self._largest(6 * self.m * total)

    def verification(self, width: int) -> float:
        return self.vectors(4 * width)

    def ulv(self) -> float:
        return self._total((self.m - self.k) * (self.m + 2 * self.k)) + self._largest(4 * self.m**2)

    def cholesky(self) -> float:
        kept = (self.m - self.k) * (self.m + self.k + 1) / 2
        return self._total(kept) + self._largest(4 * self.m**2)

    def _total(self, entries: Reals) -> float:
        return float(entries @ self.held) * self.itemsize

    def _largest(self, entries: Reals) -> float:
        return float((entries * np.minimum(self.held, 1)).max()) * self.itemsize
