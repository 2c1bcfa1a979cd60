"""What every step of a run needs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._parallel.team import Team
from .config.schema import Config
from .display import Display
from .inputs import Inputs


@dataclass(frozen=True)
class Job:
    config_path: Path
    config: Config
    comm: Any  # None on a single process
    team: Team
    display: Display
    inputs: Inputs
    dry_run: bool

    def compression_keywords(self) -> dict[str, Any]:
        return self.config.compression.given("load", "rtol")
