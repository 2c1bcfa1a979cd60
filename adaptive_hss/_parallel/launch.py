"""Find out whether mpiexec or srun started this process as one of several."""

import os
import re
from pathlib import Path

import psutil

from .._extras import require
from .._types import Communicator

# SLURM_NTASKS is not among these: a batch script has it even when it runs a single process.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_SET_BY_LAUNCHERS = (*_TASK_COUNTS, "PMI_FD", "PMI_RANK", "PMIX_NAMESPACE", "PALS_APID")
_TASKS_ON_NODE = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",  # MPICH and Intel MPI
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)
_SHELLS = ("sh", "bash", "dash", "ash", "zsh", "ksh", "csh", "tcsh", "fish")


def launched_tasks() -> int:
    for name in _TASK_COUNTS:
        if os.environ.get(name, "").isdecimal():
            return max(int(os.environ[name]), 1)
    return 1


def tasks_on_node() -> int:
    """How many the launcher started on this node, whatever communicators they form."""
    for name in _TASKS_ON_NODE:
        if os.environ.get(name, "").isdecimal():
            return max(int(os.environ[name]), 1)
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]  # as 4(x2),3
    node = os.environ.get("SLURM_NODEID", "")
    if node.isdecimal() and int(node) < len(counts) and not typed_into_srun_shell():
        return max(counts[int(node)], 1)
    return 1


def typed_into_srun_shell() -> bool:
    """Whether the task is the shell of `srun --pty bash`, with no launcher between it and us.

    Its commands inherit the variables of a whole step, whose other tasks will never join them.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        (program, *arguments), inherited = task.cmdline(), task.environ()
    except (KeyError, ValueError, psutil.Error):
        return False
    runs_no_script = all(argument.startswith("-") for argument in arguments)
    is_shell = Path(program).name.lstrip("-") in _SHELLS and runs_no_script
    return is_shell and all(os.environ.get(k) == inherited.get(k) for k in _SET_BY_LAUNCHERS)


def world() -> Communicator | None:
    """COMM_WORLD if several tasks were launched. Otherwise None, and MPI is not imported."""
    tasks = launched_tasks()
    if tasks == 1 and "PMIX_RANK" not in os.environ and "PALS_RANKID" not in os.environ:
        return None
    if typed_into_srun_shell():
        return None
    try:
        comm = require("mpi4py.MPI", "mpi").COMM_WORLD
    except ImportError as error:
        if tasks == 1:
            return None
        raise RuntimeError(f"{tasks} tasks were launched, but {error}") from error
    if comm.size == 1 and tasks > 1:
        raise RuntimeError(
            f"{tasks} tasks were launched, but MPI gives each a world of size 1: the launcher "
            "does not match the MPI library that mpi4py loaded. Use that library's own mpiexec, "
            "or srun --mpi=pmix (Open MPI) or --mpi=pmi2 (MPICH, Intel MPI)"
        )
    return comm if comm.size > 1 else None
