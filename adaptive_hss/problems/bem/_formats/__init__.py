"""Readers of mesh files. Each takes the geometry and its groups, and passes over all else."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

from ...._readers.compressed import SUFFIXES, unzipped_name
from . import fastcap, gmsh, hulls, mesh2hrtf, nastran, ply, surfaces, vtk
from .contents import Contents, Unsupported, text_or_binary
from .nastran_cards import included_files
from .vtk_sizes import pieces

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
    "fastcap": (fastcap.read_panels, (".qui",)),
    "fastcap list": (fastcap.read_list, (".lst",)),
    "mesh2hrtf": (mesh2hrtf.read, ()),
}


def read_contents(path: Path) -> Contents:
    kind = "a known"
    try:
        kind = _format_of(path)
        return _FORMATS[kind][0](path)
    except (Unsupported, BadZipFile) as error:
        raise ValueError(f"{path}: {error}") from None
    except MemoryError as error:
        raise MemoryError(f"{path}: {str(error) or 'does not fit in memory'}") from None
    except (ValueError, LookupError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} is cut short or is not in {kind} format ({error})") from error


def referenced_files(path: Path) -> list[Path]:
    """The other files that hold parts of a mesh. What is wrong with them shows when it is read."""
    with suppress(Unsupported, BadZipFile, ValueError):
        match _format_of(path):
            case "nastran":
                return included_files(path)
            case "fastcap list":
                return fastcap.listed_files(path)
            case "mesh2hrtf":
                return [*mesh2hrtf.files(path)]
            case "vtk":
                return pieces(text_or_binary(path), path)
    return []


def _format_of(path: Path) -> str:
    if path.is_dir() or unzipped_name(path).name.lower() in mesh2hrtf.NAMES:
        return "mesh2hrtf"
    kinds = {suffix: kind for kind, (_, suffixes) in _FORMATS.items() for suffix in suffixes}
    suffix = unzipped_name(path).suffix.lower()
    if suffix not in kinds:
        raise Unsupported(
            f"a mesh file must end in {', '.join(kinds)}, and then perhaps in {', '.join(SUFFIXES)}"
            ", or be Mesh2HRTF's Nodes.txt or Elements.txt"
        )
    is_deck = suffix == ".dat" and nastran.is_deck(path)  # Nastran and Nemoh share that ending
    return "nastran" if is_deck else kinds[suffix]
