"""What to read, and the error for input that cannot be read with certainty."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The user's config or data is at fault; the message names the place and the cause."""


@dataclass(frozen=True)
class Source:
    """A file, and the choices that its content may leave open."""

    path: Path
    key: str | None = None
    transpose: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    columns: tuple[int | str, ...] | None = None
    holds_points: bool = False
    # What the reader made of the file, to tell the user: `key`, `columns` and `left_out`.
    found: dict[str, Any] = field(default_factory=dict, compare=False)

    def error(self, cause: str, line: int | None = None) -> InputError:
        place = f"{self.path}" if line is None else f"{self.path}, line {line}"
        return InputError(f"{place}: {cause}")

    def choose(self, names: list[str]) -> str:
        """The name of the wanted array, among the numeric arrays of a container."""
        listing = ", ".join(sorted(names)[:20])
        if not names:
            raise self.error("holds no numeric array")
        if self.key is None and len(names) > 1:
            raise self.error(f"holds several arrays ({listing}); choose one with `key`")
        name = names[0] if self.key is None else self.key.lstrip("/")
        if name not in names:
            raise self.error(f"has no numeric array named {self.key!r}; it has {listing}")
        self.found["key"] = name
        return name
