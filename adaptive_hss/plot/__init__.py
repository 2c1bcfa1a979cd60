"""Pictures of an HSS matrix, of a solve and of sound. They need the ``plot`` extra."""

from ._bem import far_field, surface
from ._solve import phase_times, residuals
from ._structure import structure

__all__ = ["far_field", "phase_times", "residuals", "structure", "surface"]
