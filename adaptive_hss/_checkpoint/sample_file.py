"""Products of A with random vectors on disk: by rows, in the user's order.

So they depend neither on the tree nor on the number of ranks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .._parallel.rows import RowLayout
from .._storage import container
from .._storage.container import Stream
from .._storage.node_arrays import PIECE_ENTRIES
from .._types import Array

KIND = "samples"


@dataclass(frozen=True)
class Columns:
    """A R[:, start:stop] or A* R[:, start:stop], where `transform` says which matrix A is."""

    transform: str | None
    sketch: str
    adjoint: bool
    start: int
    stop: int

    @property
    def source(self) -> tuple[str | None, str, bool]:
        return self.transform, self.sketch, self.adjoint


@dataclass(frozen=True)
class SavedColumns:
    """Columns on the disk: the dataset products/`number` of the file at `path`."""

    columns: Columns
    path: Path
    number: int

    def read(self, rows: RowLayout, out: Array, first: int) -> None:
        """Collective: fill `out` with this rank's rows of the columns from `first` on."""
        team, width = rows.team, self.columns.stop - self.columns.start
        first -= self.columns.start
        with container.reading(team, self.path, KIND) as file, team.agreement(), file.checking():
            for span in _spans(rows.count, width):
                start, stop = ((rows.mine.start + row) * width for row in (span.start, span.stop))
                piece = file.read(f"products/{self.number}", out.dtype, start, stop)
                out[span] = piece.reshape(-1, width)[:, first : first + out.shape[1]]


def listed(path: Path, header: dict[str, Any]) -> list[SavedColumns]:
    return [SavedColumns(Columns(**record), path, i) for i, record in enumerate(header["products"])]


def write_samples(
    path: Path, rows: RowLayout, products: Sequence[tuple[Columns, Array]], **notes: Any
) -> list[SavedColumns]:
    header = {"products": [asdict(columns) for columns, _ in products], **notes}
    streams = {
        f"products/{number}": Stream(
            local.dtype, rows.n * local.shape[1], partial(_pieces, rows, local)
        )
        for number, (_, local) in enumerate(products)
    }
    container.write(rows.team, path, KIND, header, streams)
    return listed(path, header)


def _pieces(rows: RowLayout, local: Array) -> Iterator[tuple[int, Array]]:
    for span in _spans(rows.count, width := local.shape[1]):
        yield (rows.mine.start + span.start) * width, local[span]


def _spans(count: int, width: int) -> list[slice]:
    step = max(PIECE_ENTRIES // width, 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
