"""For each kind of study: its arguments, its largest linear system, and its answer."""

from typing import Any, Protocol

import numpy as np
from scipy.constants import speed_of_light

from .. import plot
from .._readers.arrays import as_vector
from ..problems import bem
from ..problems.bem._conductors import label_panels
from ..problems.bem._panels import surface_of
from ..problems.bem._sweep import frequencies
from .config import studies
from .inputs import Inputs


class Question(Protocol):
    def largest_system(self) -> tuple[Any, int]:
        """The problem at the highest frequency, and its number of right-hand sides."""

    def answer(self, **keywords: Any) -> Any:
        """It prints as a table, and has `write_csv`."""

    def figures(self, answer: Any) -> dict[str, Any]:
        """For the report. They include `converged`."""


class Capacitance:
    def __init__(self, spec: studies.Capacitance, mesh: bem.Mesh, inputs: Inputs) -> None:
        self.spec, self.mesh = spec, mesh

    def largest_system(self) -> tuple[Any, int]:
        names, _ = label_panels(surface_of(self.mesh), self.spec.conductors)
        return bem.LaplaceProblem(self.mesh, planes=self.spec.planes), len(names)

    def answer(self, **keywords: Any) -> bem.CapacitanceMatrix:
        return bem.capacitance_matrix(self.mesh, **self.spec.keywords(), **keywords)

    def figures(self, answer: bem.CapacitanceMatrix) -> dict[str, Any]:
        result = answer.result
        return {
            "converged": result.converged,
            "verified": result.verified,
            "residual": result.residual,
            "method": result.attempts[-1].method,
            "reason": result.attempts[-1].reason,
            "names": answer.names,
            "farads": answer.farads.tolist(),
        }


class FrequencyResponse:
    draw = staticmethod(plot.frequency_response)

    def __init__(self, spec: studies.FrequencyResponse, mesh: bem.Mesh, inputs: Inputs) -> None:
        self.spec, self.mesh, self.arguments = spec, mesh, spec.keywords()
        self.arguments["hertz"] = _range(spec.hertz, "frequency_response.hertz", inputs)
        for key in self.arguments.keys() & {"points", "sources"}:
            self.arguments[key] = inputs.triples(getattr(spec, key), f"frequency_response.{key}")

    def largest_system(self) -> tuple[Any, int]:
        for groups in self.spec.velocity, self.spec.impedance, self.spec.along:
            for name in groups if isinstance(groups, dict) else ():
                self.mesh.groups[name]  # its error lists the names that exist
        k = 2 * np.pi * frequencies(self.arguments["hertz"]).max() / self.spec.speed
        region, planes = self.spec.region, self.spec.planes
        return bem.HelmholtzProblem(self.mesh, k, boundary="hard", region=region, planes=planes), 1

    def answer(self, **keywords: Any) -> bem.FrequencyResponse:
        return bem.frequency_response(self.mesh, **self.arguments, **keywords)

    def figures(self, answer: bem.FrequencyResponse) -> dict[str, Any]:
        return _of_sweep(answer) | {"watts": answer.power.tolist(), "dB": answer.level.tolist()}


class CrossSection:
    draw = staticmethod(plot.cross_section)

    def __init__(self, spec: studies.CrossSection, mesh: bem.Mesh, inputs: Inputs) -> None:
        self.spec, self.mesh, self.arguments = spec, mesh, spec.keywords()
        for key in "hertz", "theta", "phi":
            self.arguments[key] = _range(getattr(spec, key), f"cross_section.{key}", inputs)

    def largest_system(self) -> tuple[Any, int]:
        k = 2 * np.pi * frequencies(self.arguments["hertz"]).max() / speed_of_light
        angles = max(len(self.arguments[key]) for key in ("theta", "phi"))
        problem = bem.MaxwellProblem(self.mesh, k, planes=self.spec.planes)
        return problem, 1 if self.spec.incidence else angles

    def answer(self, **keywords: Any) -> bem.CrossSection:
        return bem.cross_section(self.mesh, **self.arguments, **keywords)

    def figures(self, answer: bem.CrossSection) -> dict[str, Any]:
        angles = {"theta": answer.theta.tolist(), "phi": answer.phi.tolist()}
        return _of_sweep(answer) | angles | {"dBsm": answer.dbsm.tolist()}


QUESTIONS: dict[str, Any] = {
    "capacitance": Capacitance,
    "frequency_response": FrequencyResponse,
    "cross_section": CrossSection,
}


def _range(spec: studies.Range, key: str, inputs: Inputs) -> np.ndarray:
    if (spaced := spec.spaced()) is not None:
        return spaced
    return as_vector(inputs.array(spec, key, np.float64), spec.label(key))


def _of_sweep(answer: bem.FrequencyResponse | bem.CrossSection) -> dict[str, Any]:
    return {
        "converged": answer.converged.all(),
        "hertz": answer.hertz.tolist(),
        "residuals": answer.residuals.tolist(),
    }
