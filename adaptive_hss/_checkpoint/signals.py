"""Note a request to stop, for the ranks to act on together."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from .._parallel.team import Team

STOPPED = 75  # EX_TEMPFAIL of sysexits.h: try again later
_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)


@contextmanager
def handling(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Send both requests to stop to `handler`, if this is the thread that can."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {s: signal.signal(s, handler) for s in _SIGNALS if in_main_thread}
    try:
        yield
    finally:
        for number, former in previous.items():
            signal.signal(number, signal.SIG_DFL if former is None else former)


class StopRequest:
    """The handler only sets a flag, which the ranks poll together.

    Writing is collective, and a signal may reach the ranks at different times, or only one of them.
    """

    def __init__(self, team: Team) -> None:
        self._team, self._received = team, 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        with handling(self._note):
            yield
        if self._received:  # after the last poll, so it belongs to whoever listens next
            late, self._received = self._received, 0
            signal.raise_signal(late)

    def poll(self) -> bool:
        """Collective: whether any rank has had a signal."""
        return self._team.sum(self._received) > 0

    def stop(self, message: str) -> NoReturn:
        self._received = 0
        self._say(message)
        raise SystemExit(STOPPED)

    def _note(self, number: int, frame: Any) -> None:
        if not self._received:
            self._say(f"{signal.Signals(number).name}: stopping after the current step")
        self._received = number

    def _say(self, line: str) -> None:
        if self._team.rank == 0:
            with suppress(OSError):
                os.write(2, f"{line}\n".encode())  # print is not safe within a handler
