"""Readers of mesh files. Each takes the geometry, and passes over all else that a file holds."""

from collections.abc import Callable
from pathlib import Path

from . import gmsh, hulls, nastran, ply, surfaces, vtk
from .contents import Contents, Unsupported

_FORMATS: dict[str, tuple[Callable[[Path], Contents], tuple[str, ...]]] = {
    "gmsh": (gmsh.read, (".msh", ".msh1", ".msh2", ".msh22", ".msh4", ".msh40", ".msh41")),
    "stl": (surfaces.read_stl, (".stl",)),
    "obj": (surfaces.read_obj, (".obj",)),
    "off": (surfaces.read_off, (".off",)),
    "ply": (ply.read, (".ply",)),
    "vtk": (vtk.read, (".vtk", ".vtp", ".vtu", ".pvtp", ".pvtu")),
    "nastran": (nastran.read, (".bdf", ".nas")),
    "wamit": (hulls.read_wamit, (".gdf",)),
    "nemoh": (hulls.read_nemoh, (".mar", ".dat")),
}


def read_contents(path: Path) -> Contents:
    kinds = {suffix: kind for kind, (_, suffixes) in _FORMATS.items() for suffix in suffixes}
    suffix = path.suffix.lower()
    if suffix not in kinds:
        raise ValueError(f"{path}: a mesh file must end in {', '.join(kinds)}")
    is_deck = suffix == ".dat" and nastran.is_deck(path)  # Nastran and Nemoh share that ending
    kind = "nastran" if is_deck else kinds[suffix]
    try:
        return _FORMATS[kind][0](path)
    except Unsupported as error:
        raise ValueError(f"{path}: {error}") from None
    except (ValueError, LookupError, OverflowError) as error:
        raise ValueError(f"{path} is cut short or is not in {kind} format ({error})") from error
