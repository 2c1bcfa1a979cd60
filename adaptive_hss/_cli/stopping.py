"""SIGTERM and SIGUSR1 in a run with a checkpoint, outside the compression, which has its own."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._checkpoint.signals import STOPPED, handling
from .._parallel.team import Team


class Stopping:
    def __init__(self, team: Team) -> None:
        self._team, self._deferring, self._deferred = team, False, 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        with handling(self._stop):
            yield

    def defer(self) -> None:
        """The results are at hand: write them, whatever signal comes."""
        self._deferring = True

    def resume(self) -> None:
        """Collective: more work follows, so act on a signal that any rank has deferred."""
        self._deferring = False
        if number := int(self._team.max(self._deferred)):
            self._say(number)
            raise SystemExit(STOPPED)

    def _stop(self, number: int, frame: Any) -> None:
        """All that is worth keeping is in the checkpoint already."""
        if self._deferring:
            self._deferred = number
            return
        self._say(number)
        if self._team.size > 1:
            os._exit(STOPPED)  # MPI_Finalize would wait for ranks that wait for this one
        raise SystemExit(STOPPED)

    def _say(self, number: int) -> None:
        line = (
            f"{signal.Signals(number).name}: stopped; the same command goes on from the checkpoint"
        )
        if self._team.rank == 0:
            with suppress(OSError):
                os.write(2, f"{line}\n".encode())  # print is not safe within a handler
