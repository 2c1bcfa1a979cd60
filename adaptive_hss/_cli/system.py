"""The linear system that a config describes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class System:
    """Of the right-hand sides and the known solution, a rank has its even share of the rows."""

    A: Any
    points: np.ndarray | None = None
    bem: Any = None  # the boundary element problem, which evaluates fields
    kernel: Any = None  # the kernel matrix, without any polynomial tail
    new_points: np.ndarray | None = None  # where to predict
    left_in_file: bool = False  # A stands for an array that a dry run does not read
    full_size: int | None = None  # A is a smaller matrix of the same kind, for a dry run
    shift: Any = 0.0
    columns: int = 1  # of b
    b: np.ndarray | None = None
    known_solution: np.ndarray | None = None
    surveys: dict[str, np.ndarray] = field(default_factory=dict)  # where to evaluate each field

    @property
    def n(self) -> int:
        return self.full_size or int((getattr(self.A, "global_shape", None) or self.A.shape)[0])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(getattr(getattr(self.A, "local_array", self.A), "dtype", None))
