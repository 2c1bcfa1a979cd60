"""A config that asks an engineer's question, where the others pose a linear system."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from .fields import Array, Count, File, Numbers, Positive, Real, RowValues, Section, one_or_several
from .geometry import Geometry
from .matrices import Bem
from .schema import Checkpoint, Compression, Config, Picture, Solve, ending_in, paths_in

STUDIES = "capacitance", "frequency_response", "cross_section"


class Range(RowValues):
    """One number, a list, a file, or `count` numbers from `start` to `stop`."""

    start: Real | None = None
    stop: Real | None = None
    count: Count | None = None
    spacing: Literal["linear", "log"] = "linear"

    @classmethod
    def origins(cls) -> tuple[str, ...]:
        return "file", "values", "start"

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        ends = self.start, self.stop, self.count
        if self.model_fields_set & {"start", "stop", "count", "spacing"} and None in ends:
            raise ValueError("a range needs `start`, `stop` and `count`")
        if self.spacing == "log" and min(self.start or 0, self.stop or 0) <= 0:
            raise ValueError("`spacing: log` needs a positive `start` and `stop`")
        return self

    def spaced(self) -> np.ndarray | None:
        if self.start is None or self.stop is None or self.count is None:
            return None
        space = np.geomspace if self.spacing == "log" else np.linspace
        return space(self.start, self.stop, self.count)


def _by_group(value: Any) -> Any:
    """One value for the whole surface, or one for each of some groups."""
    if not isinstance(value, dict):
        return one_or_several(value)
    return {str(name): one_or_several(own) for name, own in value.items()}


def _conductors(value: Any) -> Any:
    """Groups without names are known by their numbers, which YAML does not take for text."""

    def names(groups: Any) -> list[str]:
        return [*map(str, groups)] if isinstance(groups, list) else [str(groups)]

    if isinstance(value, dict):
        return {str(name): names(groups) for name, groups in value.items()}
    return value if value == "bodies" else names(value)


ByGroup = Annotated[Any, AfterValidator(_by_group)]
Vector = Annotated[list[Real], Field(min_length=3, max_length=3)]


class Capacitance(Geometry):
    permittivity: Positive | None = None
    conductors: Annotated[Any, AfterValidator(_conductors)] = None


class FrequencyResponse(Geometry):
    hertz: Range
    points: Array
    velocity: ByGroup = None
    along: dict[str, Vector] | None = None
    impedance: ByGroup = None
    sources: Array | None = None
    volume_velocity: Numbers = None
    speed: Positive = 343.0
    density: Positive = 1.2
    region: Literal["exterior", "interior"] = "exterior"


class CrossSection(Geometry):
    hertz: Range
    theta: Range
    phi: Range
    incidence: Annotated[list[Real], Field(min_length=2, max_length=2)] | None = None
    polarization: Literal["theta", "phi"] = "theta"


class StudyOutput(Section):
    table: Annotated[File, ending_in(".csv")] | None = None
    plot: Picture | None = None
    report: File | None = None

    def paths(self) -> dict[str, Path]:
        return {key: path for key, path in self if path}


class Study(Section):
    capacitance: Capacitance | None = None
    frequency_response: FrequencyResponse | None = None
    cross_section: CrossSection | None = None
    compression: Compression = Compression.model_construct()
    solve: Solve = Solve.model_construct()
    checkpoint: Checkpoint | None = None
    output: StudyOutput = StudyOutput.model_construct()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        self.require_one_of(*STUDIES)
        if self.compression.load:
            raise ValueError("`compression.load` applies only with `matrix`")
        if self.capacitance and self.output.plot:
            raise ValueError("`output.plot` does not apply to `capacitance`")
        return self

    @property
    def name(self) -> str:
        return next(name for name in STUDIES if getattr(self, name))

    @property
    def question(self) -> Geometry:
        return getattr(self, self.name)

    def inputs(self) -> list[Path]:
        return [*paths_in(self.question)]

    def as_config(self) -> Config:
        """What a job needs to know of the study's linear systems, to plan them."""
        rtol = {"rtol": 1e-6 if self.frequency_response else 1e-4}  # the defaults of the library
        return Config.model_construct(
            matrix=Bem.model_construct(type="bem"),
            compression=self.compression,
            solve=self.solve.model_copy(update=rtol | self.solve.given()),
            checkpoint=self.checkpoint,
        )
