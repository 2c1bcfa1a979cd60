"""Threads that work side by side on nodes, tiles or columns."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from .._native.batch import count_flops, thread_flops
from .._types import Array
from .blas import blas_threads

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def usable_cpus() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def default_threads(sharing: int = 1) -> int:
    """The smallest of the affinity mask, OMP_NUM_THREADS and SLURM_CPUS_PER_TASK.

    Where neither variable is set, `sharing` processes with the same mask divide it.
    """
    cpus = len(usable_cpus())
    settings = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")]
    outermost = [setting.split(",")[0].strip() for setting in settings]
    limits = [int(value) for value in outermost if value.isdecimal() and int(value) > 0]
    return min(cpus, *limits) if limits else max(1, cpus // sharing)


@functools.cache
def _executor(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="adaptive-hss")


os.register_at_fork(after_in_child=_executor.cache_clear)


class _ThreadState(threading.local):
    peers = 1


_state = _ThreadState()


def concurrency() -> int:
    """How many threads, this one included, work on the current `Workers.map`."""
    return _state.peers


class PicklableLock:
    """A reentrant lock. A copy is a new one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return PicklableLock, ()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        self._lock.release()


class Workers:
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Run short tasks side by side. An error or Ctrl-C drops those that have not begun."""
        peers = min(self.threads, len(items))
        if peers <= 1 or _state.peers > 1:
            return [task(item) for item in items]
        outcomes: list[Any] = [None] * len(items)
        queue, stop = iter(range(len(items))), threading.Event()

        def work() -> float:
            before, _state.peers = thread_flops(), peers
            try:
                with blas_threads(1):  # with MKL and OpenMP, each thread has a count of its own
                    for position in queue:
                        if stop.is_set():
                            break
                        outcomes[position] = task(items[position])
            except BaseException:
                stop.set()
                raise
            finally:
                _state.peers = 1
            return thread_flops() - before

        # The caller works too, so it sees Ctrl-C between two tasks.
        helpers = [_executor(self.threads - 1).submit(work) for _ in range(peers - 1)]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.exception()
        count_flops(sum(helper.result() for helper in helpers if not helper.cancelled()))
        return outcomes

    def map_columns(
        self, task: Callable[[Array], Outcome], arrays: Sequence[Array]
    ) -> list[Outcome]:
        """Run a task on panels of columns that together make up the arrays."""
        widths = [max(2**20 // max(len(a), 1), 1) for a in arrays]
        panels = [
            a[:, j : j + w]
            for a, w in zip(arrays, widths, strict=True)
            for j in range(0, a.shape[1], w)
        ]
        return self.map(task, panels)

    def spans(self, length: int, longest: int) -> list[slice]:
        """Even pieces of range(length): none above `longest`, and as many for each thread."""
        pieces = min(length, -(-length // (longest * self.threads)) * self.threads)
        return [slice(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces)]
