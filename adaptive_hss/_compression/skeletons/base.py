"""What a `Construction` without samples has to say of them, which is little."""

import numpy as np

from ..._mapping import Mapping
from ..._types import Symmetry
from ..construction import Task
from ..samples import SampleBank
from ..verification import Verdict


class WithoutSamples:
    """Its bank only verifies."""

    diagonal_part, least_norm = 1.0, 0.0

    def __init__(self, task: Task, mapping: Mapping, symmetry: Symmetry) -> None:
        self._task, self._mapping = task, mapping
        self.bank = SampleBank(
            task.A, mapping, task.method, task.options.seed, symmetry, task.ledger
        )
        self.ranks = np.zeros(len(mapping.outline), np.int64)

    def first_width(self) -> int:
        return 0

    def concede(self, verdict: Verdict) -> None:
        """No other would do better."""

    def width_for_more_digits(self, factor: float) -> int:
        return 0

    def bytes_needed(self, width: int) -> float:
        return 0.0
