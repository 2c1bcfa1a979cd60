"""Hold BLAS to a number of threads, and give the user's setting back afterwards.

threadpoolctl finds the libraries, but what its limits do depends on its version: from 3.7 some
reach the calling thread only, and 3.8 drops those of all threads but one. So OpenBLAS and MKL
are set through their own functions.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

Swap = Callable[[int], int]  # sets a count, and returns the value that sets it back

THREADED_WORK = 2e6  # multiplications from which BLAS gains from threads

_UNCHANGED = nullcontext()
_ADOPTED: list[Swap] = []


class _Libraries(NamedTuple):
    per_thread: list[Swap]
    per_process: dict[str, Swap]  # by path


@functools.lru_cache(maxsize=1)
def _blas_libraries(imported_modules: int) -> _Libraries:
    """The search takes milliseconds, so it is repeated only after further imports."""
    found = _Libraries(list(_ADOPTED), {})
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if swap := _swap_for_thread(library):
            found.per_thread.append(swap)
        else:
            found.per_process[library.filepath] = _swap_for_process(library)
    return found


def adopt_blas(paths: Sequence[str]) -> None:
    """Hold libraries that were just loaded too. threadpoolctl misses LibSci, and MKL in layers."""
    for path in reversed(paths):
        library = SimpleNamespace(dynlib=ctypes.CDLL(path, os.RTLD_LAZY | os.RTLD_NOLOAD))
        if swap := _mkl_swap(library) or _openmp_swap(library):
            _ADOPTED.append(swap)
            break
    _blas_libraries.cache_clear()


def _mkl_swap(library: Any) -> Swap | None:
    return _function(library, "MKL_Set_Num_Threads_Local", ctypes.c_int, ctypes.c_int)


def _openmp_swap(library: Any) -> Swap | None:
    return _swap_by_name(library, "omp_get_max_threads", "omp_set_num_threads")


def _swap_for_thread(library: Any) -> Swap | None:
    if library.internal_api == "mkl":
        return _mkl_swap(library)
    if library.internal_api == "openblas" and library.threading_layer == "openmp":
        return _openmp_swap(library)
    return None


def _swap_for_process(library: Any) -> Swap:
    if library.internal_api == "openblas":
        for prefix in ("", "scipy_"):
            for suffix in ("", "64_", "_64"):
                names = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
                if swap := _swap_by_name(library, *names):
                    return swap
    return functools.partial(_swap, library.get_num_threads, library.set_num_threads)


def _swap_by_name(library: Any, getter: str, setter: str) -> Swap | None:
    read = _function(library, getter, ctypes.c_int)
    write = _function(library, setter, None, ctypes.c_int)
    return functools.partial(_swap, read, write) if read and write else None


def _function(library: Any, name: str, *signature: Any) -> Any:
    """A C function that does not release the GIL, since getting it back can take milliseconds."""
    if not hasattr(library.dynlib, name):
        return None
    return ctypes.PYFUNCTYPE(*signature)((name, library.dynlib))


def _swap(read: Callable[[], int], write: Callable[[int], None], count: int) -> int:
    if (previous := read()) != count:
        write(count)
    return previous


class _ThreadState(threading.local):
    innermost: tuple[int, _Libraries] | None = None


class _BlasSetting:
    """Where a library has one thread count for the process, it is the least of all open requests.

    So no caller turns on threaded BLAS while another runs its own worker threads. When the last
    request ends, the user's count is restored.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a signal handler or a finalizer may call in
        self._requests: dict[object, tuple[int, int]] = {}  # thread and count, oldest first
        self._swaps: dict[str, Swap] = {}
        self._users_counts: dict[Swap, int] = {}
        self._thread = _ThreadState()
        os.register_at_fork(after_in_child=self._forget_other_threads)

    def hold(self, threads: int) -> AbstractContextManager[None]:
        wanted = threads, _blas_libraries(len(sys.modules))
        return _UNCHANGED if wanted == self._thread.innermost else self._change(*wanted)

    @contextmanager
    def _change(self, threads: int, libraries: _Libraries) -> Iterator[None]:
        request, outer, undo = object(), self._thread.innermost, []
        try:
            for swap in libraries.per_thread:
                undo.append((swap, swap(threads)))
            with self._lock:
                self._requests[request] = threading.get_ident(), threads
                self._swaps = libraries.per_process | self._swaps
                self._settle()
            self._thread.innermost = threads, libraries
            yield
        finally:
            self._thread.innermost = outer
            with self._lock:
                self._requests.pop(request, None)
                self._settle()
            for swap, previous in reversed(undo):
                swap(previous)

    def _settle(self) -> None:
        if self._requests:
            count = min(dict(self._requests.values()).values())  # of each thread's innermost
            for swap in self._swaps.values():
                self._users_counts.setdefault(swap, swap(count))
        else:
            # Last first, since one library may pass its count on to another, as FlexiBLAS does.
            while self._users_counts:
                swap, count = self._users_counts.popitem()
                swap(count)

    def _forget_other_threads(self) -> None:
        """After a fork: the parent's other threads are gone, so their requests would never end."""
        self._lock, me = threading.RLock(), threading.get_ident()
        self._requests = {key: held for key, held in self._requests.items() if held[0] == me}
        self._settle()


blas_threads = _BlasSetting().hold
