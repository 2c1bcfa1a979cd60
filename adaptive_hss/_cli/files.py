"""Output files: checked early, and either whole or absent."""

import io
import os
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

from .._files import replacing
from .._parallel.rows import RowLayout, as_columns
from .._parallel.team import ALONE
from .._readers.source import InputError
from .._storage.draft import Draft
from .._storage.shared_file import as_bytes, shared_file


def check_outputs(outputs: dict[str, Path], inputs: list[Path], *, create: bool) -> None:
    """Refuse outputs that collide, or whose folder does not take a new file."""
    taken = {path.resolve(): "an input of this run" for path in inputs}
    for key, path in outputs.items():
        name, target = f"output.{key}", path.resolve()
        if target in taken:
            raise InputError(f"{name}: {path} is also {taken[target]}")
        taken[target] = name
        try:
            if target.exists() and not target.is_file():
                raise InputError(f"{name}: {path} exists and is not a regular file")
            if target.exists() and not (
                os.access(target, os.W_OK) and target.stat().st_mode & 0o222
            ):
                raise InputError(f"{name}: {path} is write-protected")
            if create:
                target.parent.mkdir(parents=True, exist_ok=True)
            folder = next(parent for parent in target.parents if parent.exists())
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"?")
        except OSError as error:
            raise InputError(f"{name}: cannot write in {path.parent}: {error.strerror}") from error


def write_array(path: Path, array: np.ndarray, name: str) -> None:
    write_rows(path, array, RowLayout.even(ALONE, len(array)), name)


def write_rows(path: Path, local: np.ndarray, rows: RowLayout, name: str) -> None:
    """Collective: in the format of the suffix, with every digit. `name` is the MATLAB variable."""
    team, suffix = rows.team, path.suffix.lower()
    if suffix in (".mat", ".mtx"):  # SciPy writes these whole
        columns = on_first_rank(as_columns(local), rows)
        with team.agreement():
            if team.rank == 0:
                with replacing(path) as unfinished, unfinished.open("wb") as file:
                    if suffix == ".mat":
                        scipy.io.savemat(file, {name: columns})
                    else:
                        scipy.io.mmwrite(file, columns, symmetry="general")
        return
    data = as_bytes(local) if suffix == ".npy" else _as_text(as_columns(local), suffix)

    def begin(draft: Draft) -> int:
        if suffix == ".npy":
            shape, descr = (rows.n, *local.shape[1:]), np.lib.format.dtype_to_descr(local.dtype)
            header = {"shape": shape, "descr": descr, "fortran_order": False}
            np.lib.format.write_array_header_1_0(draft, header)
        return draft.tell()

    with shared_file(team, path, begin) as shared:
        address = shared.plan + team.sum_before(len(data))
        shared.write(lambda: [(address, data)])


def on_first_rank(local: np.ndarray, rows: RowLayout) -> np.ndarray:
    """Collective. The other ranks get no rows."""
    gathered = rows.moved(as_columns(local), RowLayout.on_first(rows.team, rows.n))
    return gathered if local.ndim == 2 else gathered[:, 0]


def _as_text(columns: np.ndarray, suffix: str) -> np.ndarray:
    number, text = "%.16e%+.16ej" if columns.dtype.kind == "c" else "%.16e", io.BytesIO()
    delimiter = "," if suffix == ".csv" else " "
    np.savetxt(text, columns, fmt=delimiter.join([number] * columns.shape[1]))
    return np.frombuffer(text.getbuffer(), np.uint8)
