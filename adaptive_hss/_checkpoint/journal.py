"""Resume by replay: a new job runs the same algorithm, and reads the products that were kept.

Given its seed, a compression asks for the same columns of A R again. So no state of the nodes
is saved, and a resumed compression ends as an unbroken one would.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._compression.failure import Failure
from .._compression.options import Options
from .._compression.resumption import Stage
from .._hss.compressed import Compressed
from .._operators.access import Access, Origin
from .._operators.multiplier import Product
from .._operators.sketches import Sketch, SparseSign
from .._parallel.memory import available_bytes
from .._types import Array
from .._warnings import warn
from .folder import Folder
from .history import History
from .identity import Identity
from .sample_file import Columns, SavedColumns
from .signals import StopRequest

FEWEST_COLUMNS = (
    16  # for each rank in one call of a user's matmat, even if that passes the interval
)


class Journal:
    """The checkpoint of one call of `compress`, or of one `Solver`. See the protocol."""

    def __init__(
        self,
        folder: Folder,
        interval: float,
        A: Access,
        options: Options,
        **settings: Any,
    ) -> None:
        self._team, self._progress = A.team, options.progress
        self._interval = A.team.broadcast(interval)
        self._may_tighten = settings["caller"] == "Solver"
        self._identity = Identity(A, options, settings)
        self._history = History(folder, A, self._identity, options.seed)
        self.seed, self.latest = self._history.seed, self._history.stage
        first = (kept.columns for kept in self._history.samples if kept.columns.start == 0)
        self.sketch = next((columns.sketch for columns in first), None)
        self._request = StopRequest(A.team)
        self._unwritten: dict[tuple[Sketch, bool], tuple[Columns, Array]] = {}
        self._written_at = time.monotonic()

    def compress(
        self, stage: Stage, build: Callable[[], Compressed | Failure]
    ) -> Compressed | Failure:
        history, self._stage = self._history, stage
        if history.stage is None or stage.matrix != history.stage.matrix:
            history.widths = {}
            self.drop_samples()
        history.stage = stage
        if (H := history.read_matrix()) is not None:
            self._progress("read the finished H from the checkpoint")
            return H
        with self._request.listening():
            built = build()
            if isinstance(built, Compressed):
                write = partial(history.add_matrix, stage, built, self._may_tighten)
                self._stop_or_continue("H", self._try_to_write(write))
        return built

    def drop_samples(self) -> None:
        self._unwritten.clear()

    def width(self, start: int, wanted: int) -> int:
        return self._history.widths.setdefault(start, wanted)

    def multiply(self, A: Access, products: Sequence[Product]) -> None:
        rests = [rest for product in products if (rest := self._read_known(product))]
        if not rests:
            return
        self._write_if_due(0.0)
        if A.multiplier.panel is not None:
            width = self._step_width(A, A.multiplier.panel)
            steps = [[(rest, part)] for rest in rests for part in _parts(_sketch(rest), width)]
        else:
            steps = [[(rest, slice(0, _sketch(rest).width)) for rest in rests]]
        for step in steps:
            start = time.monotonic()
            A.multiplier.run([_part_of(product, part) for product, part in step])
            for product, part in step:
                self._queue_for_writing(product, part)
            self._write_if_due(time.monotonic() - start, check_memory=step is steps[-1])

    def _step_width(self, A: Access, panel: int) -> int:
        if A.products is not Origin.USER:
            return panel
        affordable = min(self._interval / self._identity.product_seconds, panel)
        return min(max(int(affordable), FEWEST_COLUMNS) * A.team.size, panel)

    def _columns(self, sketch: Sketch, adjoint: bool) -> Columns:
        stop = sketch.start + sketch.width
        return Columns(self._stage.matrix, sketch.name, adjoint, sketch.start, stop)

    def _read_known(self, product: Product) -> Product | None:
        """Fill in the leading columns that were kept, and return the product that is left."""
        sketch, done = _sketch(product), 0
        while done < sketch.width:
            rest = _part_of(product, slice(done, sketch.width))
            found = [(self._find(_sketch(rest), adjoint), out) for adjoint, out in _sides(rest)]
            sources = [(kept, out) for kept, out in found if kept is not None]
            if len(sources) < len(found):
                break
            first = sketch.start + done
            count = min(sketch.width - done, *(kept.columns.stop - first for kept, _ in sources))
            read = self._history.read_samples
            if all(read(kept, out[:, :count], first) for kept, out in sources):
                done += count
        if done:
            self._progress(f"read {done} of {sketch.width} columns from the checkpoint")
        return _part_of(product, slice(done, sketch.width)) if done < sketch.width else None

    def _find(self, sketch: Sketch, adjoint: bool) -> SavedColumns | None:
        wanted = self._columns(sketch, adjoint)
        for kept in self._history.samples:
            has = kept.columns
            overlaps = has.source == wanted.source and has.start <= wanted.start < has.stop
            if has == wanted or (overlaps and _is_divisible(sketch)):
                return kept
        return None

    def _queue_for_writing(self, product: Product, part: slice) -> None:
        """Remember new columns, joined to those before them that also wait to be written."""
        sketch = _sketch(product)
        for adjoint, out in _sides(product):
            if self._team.sum(int(not np.isfinite(out[:, part]).all())):
                raise ValueError("A contains NaN or infinity, or its products overflow")
            earlier = self._unwritten.get((sketch, adjoint))
            span = slice(earlier[0].start - sketch.start if earlier else part.start, part.stop)
            columns = self._columns(_sketch(_part_of(product, span)), adjoint)
            self._unwritten[sketch, adjoint] = columns, out[:, span]

    def _write_if_due(self, next_seconds: float, check_memory: bool = False) -> None:
        """Write if another step as long as the last would put more than the interval at risk."""
        due = time.monotonic() - self._written_at + next_seconds >= self._interval
        if check_memory:  # unwritten samples may be a second copy, beside that in the tree's order
            held = sum(array.nbytes for _, array in self._unwritten.values())
            due |= held > available_bytes(self._team) / 4
        stopping, failure = self._request.poll(), None
        if self._unwritten and (stopping or self._team.sum(int(due))):
            products = list(self._unwritten.values())
            failure = self._try_to_write(lambda: self._history.add_samples(self._stage, products))
            if failure is None:
                self._unwritten.clear()
        self._stop_or_continue("the samples", failure, stopping)

    def _try_to_write(self, write: Callable[[], None]) -> OSError | None:
        try:
            write()
        except OSError as error:
            return error
        finally:
            self._written_at = time.monotonic()
        return None

    def _stop_or_continue(
        self, what: str, failure: OSError | None, stopping: bool | None = None
    ) -> None:
        """A full disk does not end a job that can still finish without its checkpoint."""
        if self._request.poll() if stopping is None else stopping:
            if failure is not None:
                raise failure
            self._request.stop(f"stopped; {self._history.folder.path} holds the work so far")
        if failure is not None:
            warn(f"the checkpoint could not keep {what}: {failure}", RuntimeWarning)


def _sketch(product: Product) -> Sketch:
    assert isinstance(product.vectors, Sketch)
    return product.vectors


def _sides(product: Product) -> list[tuple[bool, Array]]:
    sides = (False, product.forward), (True, product.adjoint)
    return [(adjoint, out) for adjoint, out in sides if out is not None]


def _is_divisible(sketch: Sketch) -> bool:
    """The columns of a sparse sketch depend on its width."""
    return not isinstance(sketch, SparseSign)


def _parts(sketch: Sketch, width: int) -> list[slice]:
    width = width if _is_divisible(sketch) else sketch.width
    return [slice(i, min(i + width, sketch.width)) for i in range(0, sketch.width, width)]


def _part_of(product: Product, part: slice) -> Product:
    whole = _sketch(product)
    sketch = dataclasses.replace(
        whole, start=whole.start + part.start, width=part.stop - part.start
    )
    outs = (out if out is None else out[:, part] for out in (product.forward, product.adjoint))
    return Product(sketch, *outs)
