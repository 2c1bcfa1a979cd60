"""Hold BLAS to a number of threads, and give the user's setting back afterwards."""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.lru_cache(maxsize=1)
def _blas_libraries(imported_modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only after further imports."""
    return ThreadpoolController().select(user_api="blas")


def forget_blas_libraries() -> None:
    _blas_libraries.cache_clear()


class _BlasSetting:
    """BLAS thread counts belong to the process: the last caller to leave restores the user's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []
        self._users_setting: Any = None

    @contextmanager
    def hold(self, threads: int) -> Iterator[None]:
        libraries = _blas_libraries(len(sys.modules))
        with self._lock:
            previous = libraries.limit(limits=threads)
            if not self._requests:
                self._users_setting = previous
            self._requests.append(threads)
        try:
            yield
        finally:
            with self._lock:
                del self._requests[-1 - self._requests[::-1].index(threads)]
                if self._requests:
                    libraries.limit(limits=self._requests[-1])
                else:
                    previous.restore_original_limits()
                    self._users_setting.restore_original_limits()


blas_threads = _BlasSetting().hold
