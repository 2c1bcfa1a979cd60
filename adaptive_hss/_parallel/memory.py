"""Refuse work that cannot fit, before the kernel or Slurm kills the job."""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .launch import tasks_on_node
from .team import Team

_NEGLIGIBLE = 16e6  # bytes that are not worth a look at the limits


def available_bytes(team: Team) -> float:
    """What this rank may still allocate, if all ranks on its host allocate alike.

    It does not communicate, and differs between ranks: agree on whatever is decided from it.
    """
    sharing, used = _sharing(team), psutil.Process().memory_info()
    limits = [free / sharing for free in (psutil.virtual_memory().available, *_cgroup_room())]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space - used.vms)
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes:
        others = _held_by_other_tasks() if sharing < tasks_on_node() else 0
        limits.append(megabytes * 2**20 / sharing - _private(used) - others)
    return max(min(limits), 0)


def resident_bytes() -> int:
    return psutil.Process().memory_info().rss


def peak_bytes() -> int:
    with suppress(IndexError):  # Linux's getrusage would include the launcher's peak
        return 1024 * int(_read(Path("/proc/self/status")).split("VmHWM:")[1].split()[0])
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def require_memory(team: Team, needed: float, purpose: str, advice: str = "") -> None:
    """Collective: raise MemoryError on all ranks if one of them lacks its `needed` bytes."""
    if team.max(needed) < _NEGLIGIBLE:
        return
    available, sharing = available_bytes(team), _sharing(team)
    share = f" for each of the {sharing} ranks on its node" * (sharing > len(team.neighbours))
    with team.agreement():
        if needed > available:
            raise MemoryError(
                f"{purpose} needs about {needed / 1e9:.3g} GB more"
                f"{' on a rank' if team.size > 1 else ''}, but {available / 1e9:.3g} GB are free"
                f"{share}. "
                + (advice or "Loosen the tolerance, use single precision, or use more nodes")
            )


def _sharing(team: Team) -> int:
    """The ranks of other communicators get equal shares too, since they may work at the same time.

    Work without a communicator is often that of one rank, while the others wait.
    """
    return 1 if team.comm is None else max(len(team.neighbours), tasks_on_node())


def _held_by_other_tasks() -> int:
    """They are the launcher's other children."""
    held, parent = 0, psutil.Process().parent()
    for task in parent.children() if parent else ():
        with suppress(psutil.Error):  # it may have ended
            held += _private(task.memory_info()) * (task.pid != os.getpid())
    return held


def _private(memory: Any) -> int:
    return memory.rss - getattr(memory, "shared", 0)


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _cgroup_room(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> Iterator[int]:
    """The room under each limit above this process.

    Page cache can be dropped, so it does not count as used. Files in tmpfs (shmem) cannot.
    """
    for line in _read(membership).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers == "":
            top, limit_file, keys = root, "memory.max", ("anon", "shmem")
        elif "memory" in controllers.split(","):
            top, limit_file = root / "memory", "memory.limit_in_bytes"
            keys = ("total_rss", "total_shmem")
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _read(top / folder / limit_file).strip()
            if limit.isdecimal():
                words = _read(top / folder / "memory.stat").split()
                usage = dict(zip(words[::2], words[1::2], strict=False))
                yield int(limit) - sum(int(usage.get(key, 0)) for key in keys)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
