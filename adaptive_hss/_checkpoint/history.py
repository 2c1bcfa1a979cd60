"""What a checkpoint's folder holds for one matrix. Everything here is collective."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from .._compression.resumption import ForeignCheckpoint, Stage
from .._hss.compressed import Compressed
from .._operators.access import Access
from .._storage import container, matrix_file
from .._types import Array
from . import sample_file
from .folder import Entry, Folder
from .identity import Identity
from .sample_file import Columns, SavedColumns


class History:
    """The newest file sets `seed`, `stage` and `widths`, and every new file records them."""

    def __init__(self, folder: Folder, A: Access, identity: Identity, seed: int) -> None:
        self.folder, self._A, self._identity = folder, A, identity
        self.seed = seed
        self.stage: Stage | None = None
        self.widths: dict[int, int] = {}  # of the sample blocks, by their first columns
        self.samples: list[SavedColumns] = []
        self._stages: dict[Entry, Stage] = {}
        entries = None
        with A.team.agreement():
            if A.team.rank == 0:
                folder.prepare()
                entries = folder.entries()
        if A.team.sum(int(not os.path.isdir(folder.path))):
            raise ValueError(f"the checkpoint's folder {folder.path} is not seen by all ranks")
        for entry in A.team.broadcast(entries):
            self._read_header(entry)

    def read_matrix(self) -> Compressed | None:
        """The stage's H, if it was finished."""
        for entry, stage in self._stages.items():
            if entry.kind == matrix_file.KIND and self.stage and stage.aim == self.stage.aim:
                with suppress(FileNotFoundError):  # removed since, so H is built again
                    return matrix_file.read(entry.path, self._A.team, self._A.workers)
        return None

    def read_samples(self, kept: SavedColumns, out: Array, first: int) -> bool:
        """Whether their file was still there. If not, it is forgotten."""
        try:
            kept.read(self._A.rows, out, first)
        except FileNotFoundError:
            self.samples = [other for other in self.samples if other.path != kept.path]
            return False
        return True

    def add_samples(self, stage: Stage, products: Sequence[tuple[Columns, Array]]) -> None:
        entry, note = self._next(sample_file.KIND), self._note(stage)
        self.samples += sample_file.write_samples(entry.path, self._A.rows, products, **note)
        self._stages[entry] = stage

    def add_matrix(self, stage: Stage, H: Compressed, keep_samples: bool) -> None:
        """Older files go only once the new one is on the disk."""
        entry = self._next(matrix_file.KIND)
        matrix_file.write(H, entry.path, **self._note(stage))
        useful = {
            old: its_stage
            for old, its_stage in self._stages.items()
            if keep_samples and (old.kind, its_stage.matrix) == (sample_file.KIND, stage.matrix)
        }
        superseded, self._stages = self._stages.keys() - useful, useful | {entry: stage}
        paths = {old.path for old in useful}
        self.samples = [kept for kept in self.samples if kept.path in paths]
        with self._A.team.agreement():
            if self._A.team.rank == 0:
                self.folder.remove(superseded)

    def _next(self, kind: str) -> Entry:
        return self.folder.entry(max((old.number for old in self._stages), default=0) + 1, kind)

    def _note(self, stage: Stage) -> dict[str, Any]:
        state = {"seed": self.seed, "stage": dataclasses.asdict(stage), "widths": self.widths}
        return {"checkpoint": self._identity.as_dict() | state}

    def _read_header(self, entry: Entry) -> None:
        with container.reading(self._A.team, entry.path, entry.kind) as file, file.checking():
            note = file.header["checkpoint"]
            difference = self._identity.difference(note)
            if difference is None:
                self.seed, self.stage = note["seed"], Stage(**note["stage"])
                self.widths = {int(start): width for start, width in note["widths"].items()}
                self._stages[entry] = self.stage
                if entry.kind == sample_file.KIND:
                    self.samples += sample_file.listed(entry.path, file.header)
                return
        raise ForeignCheckpoint(
            f"the checkpoint in {self.folder.path} is from {difference}. "
            "Delete it, or name another folder"
        )
