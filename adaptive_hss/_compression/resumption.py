"""What a compression asks of a checkpoint. The layer above provides it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from .._hss.compressed import Compressed
from .._operators.access import Access
from .._operators.multiplier import Product
from .failure import Failure


class ForeignCheckpoint(ValueError):
    """The folder holds the work of another matrix, or of other settings."""


@dataclass(frozen=True)
class Stage:
    """One of the compressions that a `Solver` may run in turn."""

    rtol: float
    atol: float
    transform: str | None = None
    scaling: str | None = None  # its checksum
    narrowed: bool = False  # to single precision
    # What it takes over from an earlier stage, so that another job can begin it alike.
    pilot: Sequence[float] = ()  # the rtol and the atol that chose the tree
    columns: int = 0  # of the sample that it begins with
    checks: int = 0  # verifying vectors that are used up

    @property
    def aim(self) -> tuple[float, float, str | None]:
        return self.rtol, self.atol, self.matrix

    @property
    def matrix(self) -> str | None:
        """Tells apart the forms of the user's matrix, whose samples must never be mixed."""
        form = self.transform if self.scaling is None else f"{self.transform} {self.scaling}"
        return f"{form} in single precision" if self.narrowed else form


class Journal(Protocol):
    """Keeps products and finished matrices across jobs. All methods are collective."""

    seed: int  # of the job that began the work
    sketch: str | None  # of the samples that earlier jobs kept
    latest: Stage | None  # how far earlier jobs came

    def compress(
        self, stage: Stage, build: Callable[[], Compressed | Failure]
    ) -> Compressed | Failure:
        """The stage's H: an earlier job's, or that of `build`, which is then kept."""

    def drop_samples(self) -> None:
        """No later stage will use those that have not been written."""

    def width(self, start: int, wanted: int) -> int:
        """The width that an earlier job gave to the block at this column, or else `wanted`."""

    def multiply(self, A: Access, products: Sequence[Product]) -> None:
        """Read the products that were kept, and form and keep the others. May end the job."""


# Takes A, the options and further settings, and refuses what was kept for other ones.
Opener = Callable[..., Journal]


class Checkpoint(ABC):
    """The base of `hss.Checkpoint`."""

    @property
    @abstractmethod
    def _inner(self) -> Opener: ...
