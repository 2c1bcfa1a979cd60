"""One solve after another over frequencies, with progress, and a record to go on from."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import adaptive_hss as hss

from ..._checkpoint.folder import Folder
from ..._compression.options import reporter
from ..._files import replacing
from ..._parallel.team import Team
from .._arguments import finite_array

CheckpointPath = hss.Checkpoint | str | os.PathLike[str] | None


class Sweep(NamedTuple):
    values: np.ndarray  # a row for each frequency
    residuals: np.ndarray
    converged: np.ndarray


def frequencies(hertz: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(finite_array(hertz, "hertz"))
    if values.ndim != 1 or not len(values) or values.min() <= 0:
        raise ValueError("hertz must be one positive frequency, or a list of them")
    return values


def sweep(
    hertz: np.ndarray,
    solve: Callable[[int], tuple[np.ndarray, hss.Result]],
    inputs: Callable[[int], Iterable[Any]],
    checkpoint: CheckpointPath,
    progress: bool | Callable[[str], None],
    team: Team,
) -> Sweep:
    """Collective. `solve` gives a vector for the number of a frequency, and depends on `inputs`."""
    say, folder, rows = reporter(progress, team), None, []
    with team.agreement():
        if checkpoint is not None and team.rank == 0:
            folder = checkpoint.path if isinstance(checkpoint, hss.Checkpoint) else Path(checkpoint)
            Folder(folder).prepare()
    for number, frequency in enumerate(hertz):
        start, path = time.perf_counter(), folder and _record(folder, inputs(number))
        news = "solved by an earlier job"
        if (row := team.broadcast(path and _read(path))) is None:
            values, result = solve(number)
            row = np.append(values, [result.residual, result.converged])
            news = (
                f"residual {result.residual:.1e}{'' if result.verified else ' (estimate)'}, "
                f"by {result.attempts[-1].method}, in {time.perf_counter() - start:.2g} s"
            )
            if path and result.converged:
                _write(path, row)
        with team.agreement():
            say(f"{frequency:.6g} Hz ({number + 1} of {len(hertz)}): {news}")
        rows.append(row)
    table = np.array(rows)
    return Sweep(table[:, :-2], table[:, -2].real, table[:, -1] == 1)


def _record(folder: Path, inputs: Iterable[Any]) -> Path:
    """Named after all that it depends on, so that a changed job never finds a stale one."""
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, inputs):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return Folder(folder).frequency(digest.hexdigest()[:32])


def _read(path: Path) -> np.ndarray | None:
    with suppress(OSError, ValueError, EOFError):  # absent or damaged: it is solved again
        return np.load(path, allow_pickle=False)
    return None


def _write(path: Path, row: np.ndarray) -> None:
    with suppress(OSError), replacing(path) as unfinished, unfinished.open("wb") as file:
        np.save(file, row)  # if the disk is full, the results in memory are still returned
