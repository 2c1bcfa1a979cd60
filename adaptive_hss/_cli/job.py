"""What every step of a run needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._parallel.row_block import RowBlock
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._solve.problem import Workload
from .config.matrices import Kernel
from .config.schema import Config
from .display import Display
from .inputs import Inputs
from .system import System


@dataclass(frozen=True)
class Job:
    config_path: Path
    config: Config
    comm: Any  # None on a single process
    team: Team
    display: Display
    inputs: Inputs
    dry_run: bool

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

    def _workload(self, system: System) -> Workload | None:
        """None if H serves more than the refinement: a determinant, or a file."""
        if isinstance(self.config.matrix, Kernel) or self.config.output.hss:
            return None
        return Workload(system.columns, self.config.solve.rtol, reports_H=True)
