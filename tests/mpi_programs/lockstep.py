"""Check that all ranks of a communicator make the same collective calls, from the same places.

Before each collective, the ranks compare a digest of its name, its root and the calls that led to
it. The comparison is itself a collective on that communicator, so it pairs with nothing but
another comparison. Ranks that went to different communicators show as a wait that does not end.
"""

import inspect
import sys
import time
import zlib
from itertools import takewhile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import adaptive_hss
from adaptive_hss._dense import routines
from adaptive_hss._parallel import team

PATIENCE = 90.0  # seconds that a rank waits for the others to arrive
is_comparing = True

_PACKAGE = str(Path(adaptive_hss.__file__).parent)
_WORLD = MPI.COMM_WORLD
# The position of each one's root. Ibarrier is left out: it is how a rank learns that it is alone.
_COLLECTIVES = {
    **dict.fromkeys(["Barrier", "barrier", "Dup", "Split", "Split_type", "Create"]),
    **dict.fromkeys(["Allgather", "Allgatherv", "allgather", "Allreduce", "allreduce"]),
    **dict.fromkeys(["Alltoall", "Alltoallv", "Alltoallw", "alltoall"]),
    **dict.fromkeys(["Reduce_scatter", "Reduce_scatter_block", "Scan", "scan", "Exscan", "exscan"]),
    **dict.fromkeys(["Bcast", "bcast", "gather", "scatter"], 1),
    **dict.fromkeys(["Gather", "Gatherv", "Scatter", "Scatterv", "reduce"], 2),
    "Reduce": 3,
    "py2f": None,  # BLACS is about to make its communicators from this one
}


class Watched(MPI.Intracomm):
    def Create_group(self, *arguments):  # its members alone call it, and have nowhere to compare
        return _watched(super().Create_group(*arguments))


def install():
    """Watch COMM_WORLD, all that derives from it, and the calls of ScaLAPACK."""
    for name, position in _COLLECTIVES.items():
        setattr(Watched, name, _compared(name, position))
    MPI.COMM_WORLD, call = Watched(_WORLD), routines.call

    def compared_call(routine, *arguments):
        # Later numbers are the lengths of workspaces, which are a rank's own.
        leading = takewhile(lambda a: not isinstance(a, routines.Operand), arguments)
        sizes = [a if isinstance(a, bytes) else int(a) for a in leading if np.isscalar(a)]
        operands = [a for a in arguments if isinstance(a, routines.Operand)]
        windows = [(a.matrix.shape, int(a.i), int(a.j)) for a in operands]
        compare(operands[0].matrix.grid.team.comm, f"{routine}{(*sizes, *windows)}")
        call(routine, *arguments)

    routines.call = compared_call


def compare(comm, call):
    if comm.size == 1 or not is_comparing:
        return
    step = f"{call} from {_callers()}"
    mine, everyone = np.array([zlib.crc32(step.encode())]), np.empty(comm.size, np.int64)
    request, deadline = comm.Iallgather(mine, everyone), time.monotonic() + PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            _report(f"rank {_WORLD.rank} waits in vain for {comm.size} ranks in {step}")
    if (everyone != mine).any():
        steps = MPI.Intracomm.allgather(comm, f"  rank {_WORLD.rank}: {step}")
        _report("\n".join(["the ranks diverge:", *steps]) if comm.rank == 0 else "")


def _compared(name, position):
    method = getattr(MPI.Intracomm, name)

    def compared(self, *arguments, **keywords):
        call = name
        if position is not None:
            root = arguments[position] if len(arguments) > position else keywords.get("root", 0)
            call += f"(root={root})"
        compare(self, call)
        return _watched(method(self, *arguments, **keywords))

    return compared


def _watched(result):
    return Watched(result) if type(result) is MPI.Intracomm and result else result


def _callers():
    """The package's functions on the stack, with the line that called into `Team`."""
    frame, names, located = sys._getframe(), [], False
    while frame := frame.f_back:
        code = frame.f_code
        if not code.co_filename.startswith(_PACKAGE):
            continue
        names.append(code.co_qualname)
        if code.co_filename != team.__file__:
            if not located:
                names[-1] += f" ({Path(code.co_filename).name}:{frame.f_lineno})"
            located = True
            if code.co_flags & inspect.CO_GENERATOR:  # a file's writer drives it from elsewhere
                break
    return " < ".join(names) or "the test"


def _report(text):
    print(text, file=sys.stderr, flush=True)
    time.sleep(1)  # for the other ranks to say where they are
    _WORLD.Abort(1)
