"""Pictures of an HSS matrix, of a solve and of waves. They need the ``plot`` extra."""

from ._bem import far_field, surface
from ._solve import phase_times, residuals
from ._structure import structure
from ._sweeps import cross_section, frequency_response

__all__ = [
    "cross_section",
    "far_field",
    "frequency_response",
    "phase_times",
    "residuals",
    "structure",
    "surface",
]
