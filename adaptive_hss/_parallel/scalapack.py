"""Find, at run time, a ScaLAPACK that was built for the MPI that mpi4py loaded."""

import functools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .._extras import require
from .._native.fortran import Library
from .blas import adopt_blas

_ROUTINES = ("sys2blacs_handle_", "pdgemm_", "pzgeqpf_")


@dataclass(frozen=True, eq=False)
class Scalapack:
    name: str
    paths: list[str]  # in loading order; the last one holds ScaLAPACK itself
    parts: list[Library]

    @functools.cache  # noqa: B019 (there is one instance, and it lives as long as the process)
    def holder(self, routine: str) -> Library:
        for part in reversed(self.parts):
            if part.provider(routine):
                return part
        raise OSError(f"it lacks {routine}")


@functools.cache
def library() -> Scalapack:
    MPI = require("mpi4py.MPI", "mpi")
    vendor = MPI.get_vendor()[0]
    mpi_path = Library(MPI.__file__).provider("MPI_Comm_rank") or MPI.__file__
    rejected = []
    for name, paths in _candidates(open_mpi=vendor == "Open MPI"):
        try:
            found = _load(name, paths, mpi_path, open_mpi=vendor == "Open MPI")
        except OSError as error:
            rejected.append(f"  {paths[-1]}: {str(error).removeprefix(paths[-1] + ': ')}")
        else:
            adopt_blas(paths)
            return found
    raise RuntimeError(
        f"found no ScaLAPACK for {vendor} ({mpi_path}). Tried:\n" + "\n".join(rejected) + "\n"
        "Install one for this MPI (Debian: libscalapack-openmpi-dev or libscalapack-mpich-dev), "
        'run pip install ".[mkl]" for a whole stack, or set HSS_SCALAPACK to the library\'s path'
    )


def _candidates(open_mpi: bool) -> Iterator[tuple[str, list[str]]]:
    if named := os.environ.get("HSS_SCALAPACK"):
        yield "HSS_SCALAPACK", named.split(os.pathsep)
        return
    folders = [Path(sys.prefix, "lib"), Path.home() / ".local" / "lib"]
    if root := os.environ.get("MKLROOT"):
        folders += [Path(root, "lib"), Path(root, "lib", "intel64")]
    blacs = "blacs_openmpi_lp64" if open_mpi else "blacs_intelmpi_lp64"
    for folder in folders:
        # GNU's OpenMP is the one that other packages in the process are likely to use too.
        for runtime, threading in ((["libgomp.so.1"], "gnu_thread"), ([], "sequential")):
            parts = ("core", threading, "intel_lp64", blacs, "scalapack_lp64")
            versions = [sorted(folder.glob(f"libmkl_{part}.so*")) for part in parts]
            if all(versions):  # the parts of one release can have different version suffixes
                yield "MKL", [*runtime, *(str(paths[-1]) for paths in versions)]
    for variable in ("CRAY_LIBSCI_PREFIX_DIR", "CRAY_PE_LIBSCI_PREFIX_DIR"):
        if prefix := os.environ.get(variable):
            for pattern in ("libsci_*_mpi_mp.so", "libsci_*_mpi.so"):  # with OpenMP, and without
                for path in sorted(Path(prefix, "lib").glob(pattern)):
                    yield "Cray LibSci", [str(path)]
    for stem in ("libscalapack-openmpi" if open_mpi else "libscalapack-mpich", "libscalapack"):
        for suffix in (".dylib",) if sys.platform == "darwin" else (".so", ".so.2.2", ".so.2"):
            yield "ScaLAPACK", [stem + suffix]


def _load(name: str, paths: list[str], mpi_path: str, open_mpi: bool) -> Scalapack:
    # MKL's parts link neither to each other nor to MPI, so their symbols must be exported.
    export = len(paths) > 1
    if export:
        Library(mpi_path, export=True)
    parts = [Library(path, export) for path in paths]
    found = Scalapack(name, paths, parts)
    blacs, _, solver = (found.holder(routine) for routine in _ROUTINES)
    linked = blacs.provider("MPI_Comm_rank")
    if linked is None:
        Library(mpi_path, export=True)
        code = Path(str(blacs.provider(_ROUTINES[0]))).read_bytes()
        if (b"ompi_mpi_comm_world" in code) != open_mpi:
            raise OSError("it was built for another MPI")
    elif linked != mpi_path:
        raise OSError(f"it was built for another MPI, {linked}")
    return Scalapack(name, [*paths[:-1], str(solver.provider(_ROUTINES[-1]))], parts)
