"""Write what a run produced. One output that fails costs none of the others."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._files import replacing
from .._parallel.rows import RowLayout, as_columns
from ..problems.bem import MaxwellProblem
from .files import on_first_rank, write_array, write_rows
from .job import Job
from .system import System

MOST_CURVES = 6


class Outputs:
    """Every rank calls each method. All write the solution and H, and rank 0 the rest."""

    def __init__(self, job: Job, paths: dict[str, Path]) -> None:
        self.job, self.paths = job, paths
        self.written: dict[str, str] = {}
        self.failed: dict[str, str] = {}

    def solution(self, system: System, x: np.ndarray) -> None:
        if "solution" in self.paths:
            with self._attempt("solution") as path:
                write_rows(path, x, self.job.rows(system), "x")
        if "solution" in self.failed:
            self._rescue(x, self.job.rows(system))

    def density(self, system: System, x: np.ndarray) -> np.ndarray:
        """The whole solution on rank 0, if it is to be shown on a mesh."""
        is_shown = self.paths.keys() & {
            "density",
            "density_plot",
            "far_field_plot",
            *system.surveys,
        }
        return on_first_rank(x, self.job.rows(system)) if is_shown else x

    def fields(self, system: System, density: np.ndarray) -> None:
        write = "write_current" if isinstance(system.bem, MaxwellProblem) else "write_density"
        self.on_root("density", lambda path: getattr(system.bem, write)(path, density))
        self.on_root("centroids", lambda path: write_array(path, system.bem.points, "centroids"))
        for key, places in system.surveys.items():
            if self.job.team.rank == 0:
                with self._attempt(key) as path:
                    values = getattr(system.bem, key)(density, places)
                    values = values.reshape(len(values), -1) if values.ndim > 2 else values
                    write_array(path, values, key)
                    if key == "field":
                        self._warn_of_points_inside(as_columns(values), places)

    def prediction(self, predict: Callable[[], np.ndarray]) -> None:
        if "prediction" in self.paths:
            with self._attempt("prediction") as path:
                values = predict()  # collective
                if self.job.team.rank == 0:
                    write_array(
                        path, values[:, 0] if values.shape[1] == 1 else values, "prediction"
                    )

    def matrix(self, H: Any) -> None:
        if "hss" in self.paths:
            with self._attempt("hss") as path:
                H.save(path)  # collective and atomic

    def pictures(
        self, system: System, result: Any, density: np.ndarray, phases: dict[str, Any]
    ) -> None:
        from .. import plot

        columns = as_columns(density)
        for name, draw in {
            "structure": lambda: plot.structure(result.H, title=self.job.config_path.stem),
            "phases": lambda: plot.phase_times(phases),
            "residuals": lambda: plot.residuals(result),
            "density": lambda: plot.surface(system.bem.mesh, _on_panels(system.bem, columns[:, 0])),
            "far_field": lambda: plot.far_field(system.bem, columns[:, :MOST_CURVES]),
        }.items():
            self.picture(f"{name}_plot", draw)

    def picture(self, key: str, draw: Callable[[], Any]) -> None:
        def save(path: Path) -> None:
            with replacing(path) as unfinished:
                draw().savefig(unfinished, format=path.suffix.lower()[1:])

        self.on_root(key, save)

    def record(self) -> dict[str, Any]:
        """The last entries of a report."""
        display = self.job.display
        return {
            "seconds": display.seconds | {"total": display.elapsed},
            "warnings": display.warnings,
            "outputs": self.written,
            "failed_outputs": self.failed,
        }

    def report(self, text: str) -> None:
        def write(path: Path) -> None:
            with replacing(path) as unfinished:
                unfinished.write_text(text, encoding="utf-8")

        self.on_root("report", write)

    def _warn_of_points_inside(self, field: np.ndarray, points: np.ndarray) -> None:
        if len(inside := np.flatnonzero(np.isnan(field).any(axis=1))):
            first = ", ".join(f"{x:.8g}" for x in points[inside[0]])
            self.job.display.warn(
                f"{len(inside):,} of the {len(points):,} points of output.field lie inside a body, "
                f"where there is no sound, and get NaN; the first is {first}"
            )

    def on_root(self, key: str, write: Callable[[Path], None]) -> None:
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

    def _rescue(self, x: np.ndarray, rows: RowLayout) -> None:
        """The solution's folder is gone or full: keep the solution wherever there is room."""
        for folder in (self.job.config_path.parent, Path(tempfile.gettempdir())):
            path = folder / f"hss-solution-{os.getpid()}.npy"
            path, is_taken = rows.team.broadcast((path, os.path.lexists(path)))
            with contextlib.suppress(OSError):
                if not is_taken:
                    write_rows(path, x, rows, "x")
                    self.written["solution"] = str(path)
                    self.job.display.complain(f"the solution is in {path} instead")
                    return


def _on_panels(problem: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(problem, MaxwellProblem):
        return np.linalg.norm(problem.surface_current(x), axis=1)
    values = np.zeros(len(problem.mesh), x.dtype)
    values[problem.panels] = x
    return values
