"""The starting configs of `--example`.

In a checkout `examples` is a link to configs/; a built package holds the files themselves.
"""

from pathlib import Path

from .._readers.source import InputError

_FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def write_example(name: str) -> list[Path]:
    """Copy a config, and the code or the mesh that it names, into the current folder."""
    config = _FOLDER / f"{name}.yaml"
    text = config.read_text(encoding="utf-8")
    code = [path for path in _FOLDER.glob("*.py") if f"{path.name}:" in text]
    meshes = [path for path in _FOLDER.glob("*.obj") if f"mesh: {path.name}" in text]
    originals = [config, *code, *meshes]
    copies = [Path(original.name) for original in originals]
    for copy in copies:
        if copy.exists() or copy.is_symlink():
            raise InputError(f"{copy} exists already; move it, or run this in another folder")
    for original, copy in zip(originals, copies, strict=True):
        with copy.open("xb") as file:
            file.write(original.read_bytes())
    return copies
