"""A file that HDF5 can write to, and still close, when the disk is full."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._types import Array


class Draft(io.FileIO):
    """A file that notes its first error instead of raising it.

    HDF5 cannot close a file after a failed write, and may crash when the process exits.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._noting_errors():
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            return super().truncate(size)
        return size or 0

    def check(self) -> None:
        if self.error is not None:
            raise self.error

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error

    def put(self, address: int, data: Array) -> None:
        self.seek(address)
        self.write(data.data)
        self.check()
