"""What the user sees: a live line on a terminal, plain flushed lines in a log."""

import contextlib
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

# Control codes but for tabs and newlines, and the marks that reverse the direction of text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str, encoding: str | None) -> str:
    """With escapes for what the encoding lacks, and for what a terminal would obey."""
    text = _CONTROLS.sub(lambda code: ascii(code[0])[1:-1], text)
    encoding = encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class Display:
    """Output of rank 0; on the other ranks it is silent."""

    def __init__(self, speaks: bool) -> None:
        self.speaks = speaks
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}
        self._start = time.perf_counter()
        self._console: Any = None
        self._status: Any = None
        self._title = ""
        self._encoding = getattr(sys.stdout, "encoding", None)  # a live line replaces the stream
        # Open MPI makes standard output a terminal even when it goes to a log, but not stderr.
        if speaks and sys.stdout.isatty() and sys.stderr.isatty():
            from rich.console import Console

            self._console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)

    def restart(self) -> None:
        """Keep times and warnings anew, for the next solve of a sweep."""
        self.warnings, self.seconds, self._start = [], {}, time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def line(self, text: str, style: str | None = None) -> None:
        text = printable(text, self._encoding)
        if self._console:
            self._console.print(text, style=style)
        elif self.speaks:
            try:
                print(text, flush=True)
            except OSError:  # a closed pipe or a full log must not cost the solution
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def progress(self, text: str) -> None:
        if self._status:
            from rich.text import Text

            self._status.update(
                Text.assemble(self._title, (f"  {printable(text, self._encoding)}", "dim"))
            )
        else:
            self.note(text)

    def note(self, text: str) -> None:
        """A detail of the current step that stays on the screen."""
        self.line(f"  {text}" if self._console else f"[{self.elapsed:7.1f} s]   {text}")

    @contextlib.contextmanager
    def step(self, name: str, title: str) -> Iterator[None]:
        """Announce a step of the run, and keep its wall time under `name`."""
        start, self._title = self.elapsed, title
        if self._console:
            spinner = "line" if self._console.options.ascii_only else "dots"
            try:
                with self._console.status(title, spinner=spinner) as self._status:
                    yield
            finally:
                self._status = None
            self.line(f"{title}: {self.elapsed - start:.2f} s", "dim")
        else:
            self.line(f"[{start:7.1f} s] {title}")
            yield
        self.seconds[name] = self.elapsed - start

    def table(self, rows: list[tuple[str, str]]) -> None:
        width = max(len(label) for label, _ in rows)
        for label, value in rows:
            self.line(f"  {label:<{width}}  {value}")

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            self.complain(f"warning: {text}")

    def complain(self, text: str) -> None:
        if self.speaks:
            with contextlib.suppress(OSError):
                print(printable(f"hss-solve: {text}", self._encoding), file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def catching_warnings(self) -> Iterator[None]:
        """Show each warning once and without its source line, and keep it for the report."""
        with warnings.catch_warnings():
            for category in (UserWarning, RuntimeWarning):
                warnings.simplefilter("always", category)
            warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
            yield
