"""Time and flops, phase by phase."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from .._native.batch import thread_flops
from .._parallel.team import Team
from .._parallel.threads import concurrency


@dataclass(frozen=True)
class Phase:
    seconds: float = 0.0
    flops: float = 0.0

    def __add__(self, other: "Phase") -> "Phase":
        return Phase(self.seconds + other.seconds, self.flops + other.flops)


class Ledger:
    """This rank's times and flops. Kernels add to a counter, which a phase reads at both ends."""

    def __init__(self) -> None:
        self.phases: defaultdict[str, Phase] = defaultdict(Phase)
        self._lock = threading.Lock()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start, flops = time.perf_counter(), thread_flops()
        yield
        # Threads that run side by side each claim their part of the wall time.
        spent = Phase((time.perf_counter() - start) / concurrency(), thread_flops() - flops)
        with self._lock:
            self.phases[name] += spent

    def total(self, team: Team) -> dict[str, Phase]:
        """Collective: the slowest rank's time and all ranks' flops."""
        return team.merged(dict(self.phases), _side_by_side)


def _side_by_side(first: dict[str, Phase], second: dict[str, Phase]) -> dict[str, Phase]:
    pairs = {name: (first.get(name, Phase()), second.get(name, Phase())) for name in first | second}
    return {
        name: Phase(max(a.seconds, b.seconds), a.flops + b.flops) for name, (a, b) in pairs.items()
    }


def add_phases(total: dict[str, Phase], more: Mapping[str, Phase]) -> None:
    for name, phase in more.items():
        total[name] = total.get(name, Phase()) + phase
