"""A list of wavenumbers: a config for each, and a record of those that are done."""

import hashlib
from contextlib import suppress
from pathlib import Path

from .._files import replacing
from ..problems.bem._formats import referenced_files
from .config.matrices import Bem
from .config.schema import Config
from .config.studies import Study


def files_read(config: Config | Study) -> list[Path]:
    """The config's inputs, and the files that its mesh includes."""
    mesh = getattr(config.question if isinstance(config, Study) else config.matrix, "mesh", None)
    return config.inputs() + (referenced_files(mesh) if mesh else [])


def cases(config: Config) -> dict[str, Config]:
    """The config of each solve, under its name. That of a single solve has the empty name."""
    matrix, checkpoint = config.matrix, config.checkpoint
    if not (isinstance(matrix, Bem) and isinstance(matrix.wavenumber, list)):
        return {"": config}
    named = {}
    for k in matrix.wavenumber:
        name = "k" + repr(k).strip("()").removesuffix(".0")
        sections = {
            "matrix": matrix.model_copy(update={"wavenumber": k}),
            "output": config.output.renamed(f"-{name}"),
            "checkpoint": checkpoint
            and checkpoint.model_copy(update={"path": checkpoint.path / name}),
        }
        named[name] = config.model_copy(update=sections)
    return named


class Receipt:
    """A file in the checkpoint's folder that says which problem a case's outputs solve."""

    def __init__(self, case: Config) -> None:
        assert case.checkpoint is not None
        self._case = case
        self._path = Path(f"{case.checkpoint.path}.done")
        # Taken before the work, in case an input is replaced during it.
        digest = hashlib.sha256(
            repr((case.matrix, case.shift, case.rhs, case.solve, case.output)).encode()
        )
        for path in files_read(case):
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        self._digest = digest.hexdigest().encode()

    def holds(self) -> bool:
        outputs = self._case.output.paths().values()
        is_whole = all(path.is_file() for path in (self._path, *outputs))
        return is_whole and self._path.read_bytes() == self._digest

    def write(self) -> None:
        with suppress(OSError), replacing(self._path) as unfinished:  # at worst it is solved again
            unfinished.write_bytes(self._digest)

    def remove(self) -> None:
        with suppress(OSError):
            self._path.unlink()
