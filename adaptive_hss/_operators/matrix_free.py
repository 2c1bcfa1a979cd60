"""A matrix that is given by the user's callbacks."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from .. import _arguments as arguments
from .._parallel.blas import blas_threads
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices, Symmetry
from .access import Access, Cost, Origin, Stored
from .base import InputOperator
from .multiplier import Multiplier
from .panels import PanelMultiplier
from .points import as_points
from .readers import CollectiveEntries, CollectiveReader, Entries, LocalReader, Reader
from .smooth.kernel import Smooth
from .tiles import TileMultiplier

PANEL_ENTRIES = 2**24  # of the vectors in one call of matmat


class MatrixFree(InputOperator):
    """A matrix given by its entries, by its products, or by both.

    Parameters
    ----------
    n : int
    dtype : float32, float64, complex64 or complex128
    matmat, rmatmat : callable, optional
        ``matmat(X)`` returns A X and ``rmatmat(X)`` returns A* X, for a 2-D X. Under MPI the
        ranks divide the columns. Without them, each product evaluates A tile by tile.
    entries : callable, optional
        ``entries(I, J)`` returns ``A[I][:, J]`` for two arrays of indices. Without entries, a
        compression takes about four times as many products.
    symmetry : {None, "symmetric", "hermitian", "general"}
        None leaves it to be detected, but only a declared symmetry makes `rmatmat` unnecessary.
        It also halves the entries that a product evaluates.
    thread_safe : bool
        Whether several threads may call `entries` at once. Otherwise every callback runs on
        the calling thread.
    rows : range, optional
        This rank's rows. With it, `matmat` and `rmatmat` are called on all ranks together, and
        take and return these rows only.
    collective_entries : callable, optional
        In place of `entries`, where reading needs all ranks. It is called on all of them
        together, once for each level, with this rank's list of pairs (I, J), which may be
        empty, and returns the list of their blocks.
    smooth : bool or "trusted"
        True declares that `entries` is a kernel which is smooth away from the diagonal. A large
        matrix then gets a fast product, which needs points. Results are still checked against
        all of A where that takes about a second. "trusted" spares most of these checks, for a
        kernel that is known to be an analytic function of its two points.
    points : array_like, shape (n, dim), optional
        Those of a smooth kernel, if they are not passed to `compress` or `solve`.
    parameters : list of array_like, optional
        The arrays and numbers that the callbacks depend on. A `Checkpoint` is refused if any of
        them has changed; without them it can compare only a sample of the entries.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> x = np.arange(3.0)
    >>> A = hss.MatrixFree(3, float, entries=lambda I, J: abs(x[I, None] - x[J]), parameters=[x])
    >>> A @ np.ones(3)
    array([3., 2., 3.])
    """

    def __init__(
        self,
        n: int,
        dtype: DTypeLike,
        matmat: Callable[[Array], Array] | None = None,
        rmatmat: Callable[[Array], Array] | None = None,
        entries: Entries | None = None,
        *,
        symmetry: Symmetry | None = None,
        thread_safe: bool = False,
        rows: range | None = None,
        collective_entries: CollectiveEntries | None = None,
        smooth: bool | Literal["trusted"] = False,
        points: Any = None,
        parameters: Sequence[Any] = (),
    ) -> None:
        super().__init__(arguments.working_dtype("dtype", dtype), (arguments.count("n", n),) * 2)
        self._symmetry = arguments.choice("symmetry", symmetry, arguments.SYMMETRIES)
        self._thread_safe, self._rows = bool(thread_safe), rows
        callbacks = {
            "matmat": matmat,
            "rmatmat": rmatmat,
            "entries": entries,
            "collective_entries": collective_entries,
        }
        self._callbacks: dict[str, Any] = {k: f for k, f in callbacks.items() if f is not None}
        for name, callback in self._callbacks.items():
            if not callable(callback):
                raise TypeError(f"{name} must be callable, not {type(callback).__name__}")
        if entries is not None and collective_entries is not None:
            raise TypeError("give entries or collective_entries, not both")
        if not self._callbacks:
            raise TypeError("give entries, or matmat, or both")
        if matmat is None and not (rmatmat is rows is collective_entries is None):
            raise TypeError("rmatmat, rows and collective_entries each need matmat")
        if matmat is not None and rmatmat is None and symmetry in (None, "general"):
            raise TypeError("matmat needs its adjoint, rmatmat, or a declared symmetry")
        if rows is not None and not (isinstance(rows, range) and rows.step == 1):
            raise TypeError(f"rows must be a range of consecutive rows, not {rows!r}")
        if isinstance(smooth, str) and smooth != "trusted":
            raise ValueError(f'smooth must be True, False or "trusted", not {smooth!r}')
        if smooth and (entries is None or matmat is not None):
            raise TypeError("smooth=True builds a product from entries: give those, and no matmat")
        if points is not None and not smooth:
            raise TypeError("points needs smooth=True; otherwise pass them to compress or solve")
        self._smooth = smooth
        self._points = None if points is None else as_points(points, n).copy()
        if not isinstance(parameters, list | tuple):
            raise TypeError(f"parameters must be a list, not {type(parameters).__name__}")
        arrays = [arguments.numeric_array("each of parameters", p, None) for p in parameters]
        self._parameters = arrays if self._points is None else [*arrays, self._points]

    def _entries(self, I: Indices, J: Indices) -> Array:
        if "collective_entries" in self._callbacks:
            return self._collective_entries([(I, J)])[0]
        if "entries" not in self._callbacks:
            raise TypeError(
                "this MatrixFree was given no entries; multiply by unit vectors instead"
            )
        return self._checked("entries", self._borrowed_entries(I, J), (len(I), len(J)))

    def _stored(self) -> list[Stored]:
        return [Stored(a if a.ndim == 2 else a.reshape(-1, 1)) for a in self._parameters]

    def _borrowed_entries(self, I: Indices, J: Indices) -> Array:
        """Neither copied nor searched for NaN, which would cost as much as a cheap kernel."""
        block = self._callbacks["entries"](I.copy(), J.copy())
        return self._shaped("entries", block, (len(I), len(J))).astype(self.dtype, copy=False)

    def _collective_entries(self, pairs: list[tuple[Indices, Indices]]) -> Sequence[Array]:
        blocks = list(
            self._callbacks["collective_entries"]([(I.copy(), J.copy()) for I, J in pairs])
        )
        if len(blocks) != len(pairs):
            raise ValueError(f"collective_entries gave {len(blocks)} blocks for {len(pairs)} pairs")
        return [
            self._checked("collective_entries", block, (len(I), len(J)))
            for block, (I, J) in zip(blocks, pairs, strict=True)
        ]

    def _product(self, name: str, x: Array) -> Array:
        if name not in self._callbacks:  # the declared symmetry gives the adjoint
            if self._symmetry == "hermitian":
                return self._product("matmat", x)
            return self._product("matmat", x.conj()).conj()
        return self._checked(name, self._callbacks[name](x.astype(self.dtype)), x.shape)

    def _checked(self, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        array = np.array(self._shaped(name, value, shape), self.dtype)  # a buffer may be reused
        if not np.isfinite(array).all():
            raise ValueError(f"{name} returned NaN or infinity")
        return array

    def _shaped(self, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"{name} returned {type(value).__name__}, not an array of numbers")
        if array.shape != shape:
            raise ValueError(f"{name} returned shape {array.shape} where {shape} was expected")
        if array.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(f"{name} returned complex values, but dtype is {self.dtype}")
        return array

    def _access(self, team: Team, workers: Workers) -> Access:
        reader: Reader | None = None
        if "entries" in self._callbacks:
            reader = LocalReader(self._entries, self.dtype, team, workers, self._thread_safe)
        elif "collective_entries" in self._callbacks:
            agreed = team.collective_agreement()(self._collective_entries)
            reader = CollectiveReader(agreed, self.dtype, team)
        fast = "matmat" in self._callbacks
        offer = (Cost.PER_COLUMN, Origin.USER) if fast else (Cost.EVALUATED_PASS, Origin.NUMPY)
        multiplier = self._multiplier(team, workers)
        kernel = Smooth(
            self._borrowed_entries, self._thread_safe, self._points, self._smooth == "trusted"
        )
        return Access(
            self.dtype,
            multiplier,
            reader,
            workers,
            self._symmetry,
            *offer,
            smooth=kernel if self._smooth else None,
            stored=self._stored,
        )

    def _multiplier(self, team: Team, workers: Workers) -> Multiplier:
        rows = RowLayout.even(team, self.shape[0])

        def tile(I: slice, J: slice) -> Array:
            return self._entries(np.arange(I.start, I.stop), np.arange(J.start, J.stop))

        product = self._product
        if self._rows is not None:
            product = team.collective_agreement()(product)

        def apply(x: Array, y: Array | None, z: Array | None) -> None:
            with blas_threads(workers.threads):
                for name, out in (("matmat", y), ("rmatmat", z)):
                    if out is not None:
                        out[...] = product(name, x)

        if "matmat" not in self._callbacks:
            return TileMultiplier(rows, workers, tile, False, self._thread_safe, self._symmetry)
        panel = min(max(PANEL_ENTRIES // rows.n, 4), 256) * team.size
        if self._rows is None:
            return PanelMultiplier(rows, workers, apply, panel, whole_columns=True)
        return PanelMultiplier(self._users_rows(team), workers, apply, panel)

    def _users_rows(self, team: Team) -> RowLayout:
        assert self._rows is not None
        starts, counts = team.joined(np.array([[self._rows.start, len(self._rows)]])).T
        offsets = np.append(0, np.cumsum(counts))
        if (starts != offsets[:-1])[counts > 0].any() or offsets[-1] != self.shape[0]:
            ranges = list(map(range, starts, starts + counts))
            raise ValueError(
                f"rows must cover range({self.shape[0]}) in the order of comm's ranks: {ranges}"
            )
        return RowLayout(team, offsets)
