"""Output files: checked early, and either whole or absent."""

import os
import tempfile
from pathlib import Path

import numpy as np
import scipy.io

from .._files import replacing
from .._readers.source import InputError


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
    """Write in the format of the suffix, with every digit. `name` is the MATLAB variable."""
    columns, suffix = array.reshape(len(array), -1), path.suffix.lower()
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        if suffix == ".npy":
            np.save(file, array)
        elif suffix == ".mat":
            scipy.io.savemat(file, {name: columns})
        elif suffix == ".mtx":
            scipy.io.mmwrite(file, columns, symmetry="general")
        else:
            number = "%.16e%+.16ej" if array.dtype.kind == "c" else "%.16e"
            delimiter = "," if suffix == ".csv" else " "
            np.savetxt(file, columns, fmt=delimiter.join([number] * columns.shape[1]))
