"""What every step of a run needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import adaptive_hss as hss

from .._parallel.row_block import RowBlock
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._solve.problem import Workload
from .config.schema import Config
from .display import Display
from .inputs import Inputs
from .system import System

# Up to these sizes an H takes less time than the command's start, so the report always has one.
H_IS_CHEAP, H_IS_CHEAP_TOEPLITZ = 2048, 20_000
VARIANCE_ENTRIES = 2**21  # of their right-hand sides; a solve holds about eight copies


@dataclass(frozen=True)
class Job:
    config_path: Path
    config: Config
    comm: Any  # None on a single process
    team: Team
    display: Display
    inputs: Inputs
    dry_run: bool

    @property
    def checkpoint(self) -> hss.Checkpoint | None:
        section = self.config.checkpoint
        return None if section is None else hss.Checkpoint(**section.given())

    def rows(self, system: System) -> RowLayout:
        return RowLayout.even(self.team, system.n)

    def spread(self, local: Any) -> Any:
        """Vectors for the solver, from this rank's rows."""
        return local if self.comm is None else RowBlock(local, self.comm)

    def own_rows(self, vectors: Any) -> Any:
        return vectors if self.comm is None else vectors.local_array

    def solver_keywords(self, system: System) -> dict[str, Any]:
        """What a run and its plan have in common."""
        return self.config.compression.given("load", "rtol") | {
            "points": system.points,
            "shift": system.shift,
            "comm": self.comm,
            "method": self.config.solve.method,
            "_workload": self._workload(system),
        }

    @property
    def needs_H(self) -> bool:
        """For a determinant, a file or a picture."""
        output = self.config.output
        return bool(self.config.has_determinant or output.hss or output.structure_plot)

    def variances(self, system: System) -> int:
        """How many are predicted. Each takes a further right-hand side."""
        prediction, points = self.config.output.prediction, system.new_points
        return len(points) if prediction and prediction.variance and points is not None else 0

    def variances_at_a_time(self, system: System) -> int:
        return min(max(VARIANCE_ENTRIES // system.n, 1), self.variances(system))

    def _workload(self, system: System) -> Workload | None:
        """None if the accuracy of H matters beyond the refinement."""
        if self.config.has_determinant or self.config.output.hss:
            return None
        is_toeplitz = isinstance(system.A, hss.Toeplitz)
        is_cheap = system.n <= (H_IS_CHEAP_TOEPLITZ if is_toeplitz else H_IS_CHEAP)
        is_cheap &= not self.config.has_tail
        columns = system.columns + self.variances(system)
        return Workload(columns, self.config.solve.rtol, reports_H=self.needs_H or is_cheap)
