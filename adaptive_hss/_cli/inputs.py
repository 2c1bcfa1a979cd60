"""Read the run's input, and say what each file turned out to hold."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._readers.arrays import as_vectors, checked, read_array
from .._readers.source import InputError, Source
from ..problems.bem import Mesh
from ..problems.bem._groups import listed
from .config.fields import Array
from .display import Display

_NAMES_SHOWN = 8


class Inputs:
    """`read` holds a description of each file, under its key in the config."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self.read: dict[str, dict[str, Any]] = {}

    def array(
        self, spec: Array, key: str, dtype: DTypeLike | None = None, *, points: bool = False
    ) -> np.ndarray:
        if spec.file is None:
            listed = np.array(spec.values)
            return checked(listed.T if spec.transpose else listed, key, dtype)
        source = spec.source(holds_points=points)
        array = read_array(source, dtype)
        self.note_array(key, source, array.shape, array.dtype)
        return array

    def row_values(self, spec: Array, key: str, n: int) -> Any:
        """One number for all unknowns, or an array with a row for each."""
        values = self.array(spec, key)
        return values.item() if values.size == 1 else as_vectors(values, n, spec.label(key))

    def triples(self, spec: Array, key: str) -> np.ndarray:
        array = np.atleast_2d(self.array(spec, key, np.float64, points=True))
        if array.shape[1:] != (3,):
            raise InputError(
                f"{spec.label(key)}: needs rows of x, y, z; its shape is {array.shape}"
            )
        return array

    def directions(self, spec: Array, key: str) -> np.ndarray:
        array = self.triples(spec, key)
        if not array.any(axis=1).all():
            raise InputError(f"{spec.label(key)}: a direction is zero")
        return array

    def note_array(self, key: str, source: Source, shape: tuple[int, ...], dtype: np.dtype) -> None:
        shape = tuple(map(int, shape))
        self.read[key] = {"file": str(source.path), "shape": shape, "dtype": dtype.name}
        self.read[key] |= source.found
        facts = [f"{' x '.join(f'{length:,}' for length in shape)} {dtype}"]
        for name, value in source.found.items():
            words = [value] if isinstance(value, str) else value
            shown = ", ".join(words[:_NAMES_SHOWN]) + ", ..." * (len(words) > _NAMES_SHOWN)
            facts.append(f"{name.replace('_', ' ')}: {shown}")
        self._display.note(f"read {key} from {source.path}: {'; '.join(facts)}")

    def note_mesh(self, key: str, path: Path, mesh: Mesh) -> None:
        area, extent = float(mesh.areas.sum()), np.ptp(mesh.vertices, axis=0).tolist()
        self.read[key] = {
            "file": str(path),
            "panels": len(mesh),
            "area": area,
            "extent": extent,
            "closed": not mesh.faults,
        }
        self._display.note(
            f"read {key} from {path}: {len(mesh):,} panels, "
            f"{'not ' * bool(mesh.faults)}closed, of area {area:.6g}, "
            f"within {' x '.join(f'{length:.4g}' for length in extent)} m"
        )
        if mesh.groups:
            self.read[key]["groups"] = {name: len(own) for name, own in mesh.groups.items()}
            self._display.note(f"its groups are {listed(mesh.groups)}")
