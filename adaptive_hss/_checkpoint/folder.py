"""The files of a checkpoint. Each is whole and describes itself, so there is no index to lose."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .._files import UNFINISHED

_NAME = re.compile(r"checkpoint-(\d+)-(samples|matrix)\.h5")


@dataclass(frozen=True, order=True)
class Entry:
    number: int
    kind: str
    path: Path


@dataclass(frozen=True)
class Folder:
    path: Path

    def prepare(self) -> None:
        """Make the folder, drop what a killed job left half-written, and see that it is usable."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._remove_drafts()
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            cause = "it is not a folder" if self.path.is_file() else error.strerror
            raise ValueError(f"cannot keep a checkpoint in {self.path}: {cause}") from None

    def entries(self) -> list[Entry]:
        """Oldest first."""
        matches = {path: _NAME.fullmatch(path.name) for path in self.path.glob("checkpoint-*")}
        return sorted(Entry(int(m[1]), m[2], path) for path, m in matches.items() if m)

    def entry(self, number: int, kind: str) -> Entry:
        return Entry(number, kind, self.path / f"checkpoint-{number:04}-{kind}.h5")

    def frequency(self, digest: str) -> Path:
        """The results of one frequency of a sweep."""
        return self.path / f"checkpoint-{digest}-frequency.npy"

    def remove(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            entry.path.unlink(missing_ok=True)

    def clear(self) -> None:
        self.remove(self.entries())
        for path in self.path.glob(self.frequency("*").name):
            path.unlink(missing_ok=True)
        self._remove_drafts()
        with suppress(OSError):
            self.path.rmdir()

    def _remove_drafts(self) -> None:
        for draft in self.path.glob(f".checkpoint-*{UNFINISHED}"):
            draft.unlink(missing_ok=True)
