"""What follows if an entry depends only on the offset between two cells of a grid.

Each cell has p unknowns, which are numbered together. A block Toeplitz matrix has one axis; a
multilevel one has several, and p = 1. Every rank has the whole stencil.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._parallel.vectors import is_replicated
from .._types import Array, DType, Indices, Reals, Symmetry
from .panels import PanelMultiplier, column_multiplier


class Stencil:
    """`values` has shape (2 n1 - 1, ..., p, p), and `values[i - j + n - 1]` is block (i, j)."""

    def __init__(self, values: Array, mask: Array | None = None) -> None:
        self.values, self.mask, self.dtype = np.ascontiguousarray(values), mask, values.dtype
        self.grid, self.p = tuple((m + 1) // 2 for m in values.shape[:-2]), values.shape[-1]
        self.n = self.p * int(np.prod(self.grid) if mask is None else mask.sum())
        self._products: dict[DType, GridCirculant] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Stencil, (self.values, self.mask)

    @property
    def cells(self) -> Indices:
        """The place in the grid of each cell that is kept."""
        return np.argwhere(np.ones(self.grid, bool) if self.mask is None else self.mask)

    @functools.cached_property
    def symmetry(self) -> Symmetry:
        transposed = np.flip(self.values, tuple(range(len(self.grid)))).swapaxes(-1, -2)
        if np.array_equal(self.values, transposed.conj()):
            return "hermitian"
        return "symmetric" if np.array_equal(self.values, transposed) else "general"

    def entries(self, I: Indices, J: Indices) -> Array:
        of_rows, of_columns = self._places
        return self.values.take(of_columns[J, None] + of_rows[I]).T

    @functools.cached_property
    def _places(self) -> tuple[Indices, Indices]:
        """The place of entry (i, j) in `values` is the sum of a row's and a column's."""
        p, channels, lengths = self.p, np.arange(self.p), self.values.shape[:-2]
        offsets = p * p * np.ravel_multi_index(tuple(self.cells.T), lengths)[:, None]
        centre = p * p * (int(np.prod(lengths)) // 2)
        return (centre + offsets + p * channels).ravel(), (channels - offsets).ravel()

    def multiplier(self, team: Team, workers: Workers) -> PanelMultiplier:
        """Collective. Ranks and threads divide the columns."""
        if not is_replicated(self.values.reshape(-1, self.p), team):
            raise ValueError("A differs between ranks; each needs all of it")

        def apply(x: Array, y: Array | None, z: Array | None) -> None:
            for out, adjoint in (y, False), (z, True):
                if out is not None:
                    out[...] = self._product(out.dtype)(x, adjoint)

        return column_multiplier(RowLayout.even(team, self.n), workers, apply)

    def _product(self, operand: DType) -> GridCirculant:
        """A is a part of a circulant of twice its size along each axis."""
        if (dtype := np.result_type(self.dtype, operand)) not in self._products:
            self._products[dtype] = self._circulant(self.values.astype(dtype), 2)
        return self._products[dtype]

    def nearest_circulant(self, shift: complex) -> GridCirculant:
        """T. Chan's, for the whole grid. It is positive definite if that grid's matrix is."""
        values = self.values.astype(np.result_type(self.values, shift))
        for axis, n in enumerate(self.grid):
            np.moveaxis(values, axis, -1)[...] *= _fejer(n)
        values[tuple(n - 1 for n in self.grid)] += shift * np.eye(self.p, dtype=values.dtype)
        return self._circulant(values, 1)

    def _circulant(self, values: Array, stretch: int) -> GridCirculant:
        is_real = values.dtype.kind == "f"
        lengths = [scipy.fft.next_fast_len(stretch * (n - 1) + 1, is_real) for n in self.grid]
        for axis, (n, m) in enumerate(zip(self.grid, lengths, strict=True)):
            offsets = np.moveaxis(values, axis, 0)
            wrapped = np.zeros((m, *offsets.shape[1:]), values.dtype)
            wrapped[:n] = offsets[n - 1 :]
            wrapped[m - n + 1 :] += offsets[: n - 1]
            values = np.moveaxis(wrapped, 0, axis)
        fft = scipy.fft.rfftn if is_real else scipy.fft.fftn
        return GridCirculant(self, lengths, fft(values, axes=range(len(lengths))), is_real)


@dataclass(frozen=True)
class GridCirculant:
    """A block circulant on a grid of these `lengths`, restricted to the cells of a stencil."""

    stencil: Stencil
    lengths: list[int]
    spectrum: Array  # a p x p block for each frequency
    is_real: bool  # then the last axis has only half its frequencies

    def __call__(self, x: Array, adjoint: bool = False) -> Array:
        grid, mask, p = self.stencil.grid, self.stencil.mask, self.stencil.p
        dtype, last = (self.spectrum.real if self.is_real else self.spectrum).dtype, len(grid)
        if mask is None:
            u = x.T.reshape(-1, *grid, p).astype(dtype, copy=False)
        else:
            u = np.zeros((x.shape[1], *grid, p), dtype)
            for field, column in zip(u, x.T, strict=True):
                field[..., 0][mask] = column
        # One axis at a time, so that no transform runs over padding that is zero or not wanted.
        u = (scipy.fft.rfft if self.is_real else scipy.fft.fft)(u, self.lengths[-1], last)
        for axis in range(last - 1, 0, -1):
            u = scipy.fft.fft(u, self.lengths[axis - 1], axis, overwrite_x=True)
        u = block_products(self.spectrum, u, adjoint)
        for axis in range(1, last):
            u = scipy.fft.ifft(u, None, axis, overwrite_x=True)
            u = u[(slice(None),) * axis + (slice(grid[axis - 1]),)]
        u = (scipy.fft.irfft if self.is_real else scipy.fft.ifft)(u, self.lengths[-1], last)
        u = u[..., : grid[-1], :]
        if mask is None:
            return u.reshape(len(u), -1).T
        return np.array([field[..., 0][mask] for field in u]).T


def block_products(blocks: Array, u: Array, adjoint: bool = False) -> Array:
    """Each p x p block, or its adjoint, times the vectors at its place. `u` lists them first."""
    blocks = blocks.swapaxes(-1, -2).conj() if adjoint else blocks
    if blocks.shape[-1] == 1:
        return blocks[..., 0] * u
    return np.moveaxis(blocks @ np.moveaxis(u, 0, -1), -1, 0)


def _fejer(n: int) -> Reals:
    return 1 - abs(np.arange(1 - n, n)) / n
