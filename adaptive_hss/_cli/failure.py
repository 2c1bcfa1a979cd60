"""What to tell the user about an exception, and with which exit status."""

import re
import sys
import traceback
from dataclasses import dataclass

from .._readers.source import InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_LIBRARIES = sys.stdlib_module_names | {
    *("adaptive_hss", "numpy", "scipy", "mpi4py", "h5py", "meshio", "matplotlib"),
    *("pydantic", "yaml", "rich", "threadpoolctl", "psutil"),
}
_NUMPY_REFUSED = re.compile(r"Unable to allocate (.+) for an array with shape (\(.*\))")
_BEYOND_ANY_MEMORY = ("array is too big", "Maximum allowed dimension", "Maximum allowed size")


@dataclass(frozen=True)
class Failure:
    status: int
    text: str
    in_user_code: bool = False


def describe(error: BaseException) -> Failure:
    if isinstance(error, KeyboardInterrupt):
        return Failure(INTERRUPTED, "hss-solve: interrupted")
    if not isinstance(error, InputError) and _came_from_user_code(error):
        text = "".join(traceback.format_exception(error))
        return Failure(FAILED, f"{text}hss-solve: error: your function raised the above", True)

    if refused := _refused_allocation(error):
        advice = "Use a smaller problem or more memory; --dry-run estimates how much"
        return Failure(FAILED, f"hss-solve: error: out of memory{refused}. {advice}")
    message = f"hss-solve: error: {str(error) or type(error).__name__}"
    if type(error).__name__ == "LinAlgError":  # a ValueError, but the input was well formed
        return Failure(FAILED, message)
    if isinstance(error, ValueError | TypeError):
        return Failure(BAD_INPUT, message)
    if isinstance(error, MemoryError | RuntimeError | OSError | ImportError):
        return Failure(FAILED, message)
    return Failure(FAILED, "".join(traceback.format_exception(error)).rstrip())


def _refused_allocation(error: BaseException) -> str | None:
    """What did not fit, if the error is an allocator's. Other ranks have only its text."""
    text = str(error)
    if isinstance(error, MemoryError):
        if found := _NUMPY_REFUSED.match(text):
            return f": there is no room for {found[1]}, an array of shape {found[2]}"
        if text in ("", "std::bad_alloc"):
            return ": an allocation failed"
    if isinstance(error, ValueError) and text.startswith(_BEYOND_ANY_MEMORY):
        return ": an array is larger than any memory"
    return None


def _came_from_user_code(error: BaseException | None) -> bool:
    if error is None:
        return False
    frames = traceback.walk_tb(error.__traceback__)
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    return bool(modules - _LIBRARIES) or _came_from_user_code(error.__cause__)
