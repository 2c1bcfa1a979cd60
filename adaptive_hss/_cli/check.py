"""`--check`: the libraries found, and a small solve that uses them."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import scipy.linalg
import threadpoolctl

import adaptive_hss as hss

from .._extras import require
from .._parallel import scalapack
from .._parallel.launch import launched_tasks
from .._parallel.team import Team
from .display import Display
from .failure import FAILED

_SIZE = 600
_TOLERANCE = 1e-9


def check(comm: Any, team: Team, display: Display) -> int:
    """A missing MPI or ScaLAPACK is a failure only where several ranks were started."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("adaptive-hss", "numpy", "scipy"))
    hosts = team.allgather(platform.node())
    rows = [("versions", f"{packages}, Python {platform.python_version()}")]
    rows += [
        ("BLAS", f"{pool['internal_api']} {pool['version']}, {pool['filepath']}")
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    ] or [("BLAS", "SciPy's own; threadpoolctl does not know it, so cannot limit its threads")]
    threads = sorted(set(team.allgather(team.default_threads())))
    rows.append(("threads", f"{' or '.join(map(str, threads))} per process"))
    rows.append(("processes", f"{team.size} on {len(set(hosts))} host(s)"))

    missing, distributed = "MPI", None
    try:
        if comm is None and launched_tasks() > 1:  # MPI would wait for the other tasks
            raise RuntimeError("this shell is one task of srun; start the check with a launcher")
        mpi = require("mpi4py.MPI", "mpi")
        rows.append(("MPI", mpi.Get_library_version().split("\n")[0].strip("\0 ")))
        missing = "ScaLAPACK"
        library = scalapack.library()
        rows.append(("ScaLAPACK", f"{library.name}, {', '.join(library.paths)}"))
        distributed = mpi.COMM_WORLD
    except (ImportError, RuntimeError) as error:
        rows.append((missing, f"not usable: {error}"))
    display.line("Found", "bold")
    display.table(rows)
    if comm is not None and distributed is None:
        display.line(f"Check FAILED: a run on {team.size} ranks needs {missing}", "bold red")
        return FAILED

    difference = _small_solve(distributed)
    passed = difference < _TOLERANCE
    kind = "serial solve" if distributed is None else f"distributed solve on {team.size} rank(s)"
    display.line(
        f"Check {'passed' if passed else 'FAILED'}: a {kind}, n = {_SIZE}, "
        f"differs from dense LU by {difference:.1e}",
        "bold green" if passed else "bold red",
    )
    return 0 if passed else FAILED


def _small_solve(comm: Any) -> float:
    rng = np.random.default_rng(0)
    offsets = np.subtract.outer(np.arange(_SIZE), np.arange(_SIZE))
    dense = 3 * np.eye(_SIZE) + 1 / (1 + np.abs(offsets + 0.25))
    b = rng.standard_normal(_SIZE)
    A = dense
    if comm is not None:
        A = hss.DistributedMatrix.from_global_array(dense, context=hss.ProcessGrid(comm))
    x = hss.solve(A, b, rtol=1e-12, leaf_size=64, rng=0, comm=comm).x
    expected = scipy.linalg.solve(dense, b)
    return float(np.linalg.norm(x - expected) / np.linalg.norm(expected))
