"""Write what a run produced. One output that fails costs none of the others."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._files import replacing
from .files import write_array
from .job import Job
from .system import System

MOST_CURVES = 6


class Outputs:
    """Every rank calls each method; rank 0 writes."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.paths = job.config.output.paths()
        self.written: dict[str, str] = {}
        self.failed: dict[str, str] = {}

    def solution(self, x: np.ndarray) -> None:
        self._on_root("solution", lambda path: write_array(path, x, "x"))
        if "solution" in self.failed:
            self._rescue(x)

    def fields(self, system: System, density: np.ndarray) -> None:
        self._on_root("density", lambda path: system.bem.write_density(path, density))
        self._on_root("centroids", lambda path: write_array(path, system.bem.points, "centroids"))
        for key, places in system.surveys.items():
            if self.job.team.rank == 0:
                with self._attempt(key) as path:
                    write_array(path, getattr(system.bem, key)(density, places), key)

    def matrix(self, H: Any) -> None:
        if "hss" in self.paths:
            with self._attempt("hss") as path:
                H.save(path)  # collective and atomic

    def pictures(self, system: System, result: Any, phases: dict[str, Any]) -> None:
        from .. import plot

        def save(draw: Callable[[], Any], path: Path) -> None:
            with replacing(path) as unfinished:
                draw().savefig(unfinished, format=path.suffix.lower()[1:])

        columns = result.x.reshape(system.n, -1)
        for name, draw in {
            "structure": lambda: plot.structure(result.H, title=self.job.config_path.stem),
            "phases": lambda: plot.phase_times(phases),
            "residuals": lambda: plot.residuals(result),
            "density": lambda: plot.surface(system.bem.mesh, columns[:, 0]),
            "far_field": lambda: plot.far_field(system.bem, columns[:, :MOST_CURVES]),
        }.items():
            self._on_root(f"{name}_plot", partial(save, draw))

    def report(self, text: str) -> None:
        def write(path: Path) -> None:
            with replacing(path) as unfinished:
                unfinished.write_text(text, encoding="utf-8")

        self._on_root("report", write)

    def _on_root(self, key: str, write: Callable[[Path], None]) -> None:
        if key in self.paths and self.job.team.rank == 0:
            with self._attempt(key) as path:
                write(path)

    @contextlib.contextmanager
    def _attempt(self, key: str) -> Iterator[Path]:
        path = self.paths[key]
        try:
            yield path
        except Exception as error:
            self.failed[key] = str(error) or type(error).__name__
            self.job.display.complain(f"error: {path} was not written: {self.failed[key]}")
        else:
            self.written[key] = str(path)

    def _rescue(self, x: np.ndarray) -> None:
        """The solution's folder is gone or full: keep the solution wherever there is room."""
        name = f"hss-solution-{os.getpid()}.npy"
        for folder in (self.job.config_path.parent, Path(tempfile.gettempdir())):
            with contextlib.suppress(OSError):
                if not (folder / name).exists():
                    write_array(folder / name, x, "x")
                    self.written["solution"] = str(folder / name)
                    self.job.display.complain(f"the solution is in {folder / name} instead")
                    return
