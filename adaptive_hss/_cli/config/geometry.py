"""The keys that describe a mesh and its planes, for a `bem` matrix and for a study."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..._readers.numbers import parse_number
from ...problems.bem._files import metres
from .fields import Count, File, Positive, Real, Section


class Sphere(Section):
    panels: Count
    radius: Positive = 1.0


def _two_corners(value: list[list[float]]) -> list[list[float]]:
    if [len(corner) for corner in value] != [3, 3]:
        raise ValueError("should be two opposite corners, as in [[0, 0, 0], [1, 1, 1]]")
    return value


def _unit(value: Any) -> float:
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        raise ValueError("should be a unit such as mm, or a length in metres")
    number = parse_number(value) if isinstance(value, str) else None
    return metres(number if isinstance(number, int | float) else value)


class Geometry(Section):
    mesh: File | None = None
    mesh_tolerance: Annotated[Positive, Field(lt=1)] = 1e-6
    unit: Annotated[float, BeforeValidator(_unit)] = 1.0
    sphere: Sphere | None = None
    max_edge: Positive | None = None
    max_edge_box: Annotated[list[list[Real]], AfterValidator(_two_corners)] | None = None
    edge_per_gap: Positive | None = None
    edge_per_thickness: Positive | None = None
    planes: dict[str, str] | None = None  # the library checks the words

    @model_validator(mode="after")
    def _keys_suit_the_mesh(self) -> Self:
        self.require_one_of("mesh", "sphere")
        if self.sphere and (stray := {"mesh_tolerance", "unit"} & self.model_fields_set):
            raise ValueError(f"`{min(stray)}` applies only with `mesh`")
        if self.max_edge_box and not self.max_edge:
            raise ValueError("`max_edge_box` needs a `max_edge`, to hold in it")
        return self

    def keywords(self, *leaving_out: str) -> dict[str, Any]:
        """The keys that the user set, but for those that make the mesh."""
        return self.given(*Geometry.model_fields.keys() - {"planes"}, *leaving_out)
