"""The matrices that follow from a few numbers, and the memory that they take."""

import math
from typing import Any

import numpy as np

from .. import problems
from .config import matrices

MODEL_BYTES = 64e6  # a dry run studies a larger matrix on a smaller one of its kind

Generated = matrices.Qchem | matrices.SimpleToeplitz | matrices.LowRankUpdate | matrices.Schur


def size(spec: Generated) -> int:
    return spec.k**2 if isinstance(spec, matrices.Schur) else spec.n


def stored_bytes(spec: Generated, ranks: int) -> float:
    """On each rank."""
    match spec:
        case matrices.LowRankUpdate():
            entries = 2 * spec.n * spec.rank / ranks
        case matrices.Schur():
            entries = spec.k**4
        case matrices.Qchem():
            entries = spec.n
        case _:
            entries = 2 * spec.n
    return entries * np.dtype(spec.dtype).itemsize


def building_bytes(spec: Generated, ranks: int) -> float:
    """The most that a rank holds on the way."""
    return stored_bytes(spec, ranks) * (2 if isinstance(spec, matrices.Qchem) else 1)


def shrunk(spec: Generated) -> Generated:
    if (part := MODEL_BYTES / stored_bytes(spec, 1)) >= 1:
        return spec
    match spec:
        case matrices.Schur():
            return spec.model_copy(update={"k": round(spec.k * part**0.25)})
        case matrices.LowRankUpdate():
            n = min(max(round(spec.n * part), 8 * spec.rank), spec.n)
            # The two terms keep the ratio of their norms.
            beta = (spec.n if spec.beta is None else spec.beta) * math.sqrt(n / spec.n)
            return spec.model_copy(update={"n": n, "beta": beta})
    return spec.model_copy(update={"n": round(spec.n * part)})


def generate(spec: Generated, comm: Any) -> Any:
    """Collective."""
    given = spec.given("type")
    match spec:
        case matrices.LowRankUpdate():
            return problems.low_rank_update(**given, comm=comm)
        case matrices.Schur():
            return problems.poisson_schur(**given)
        case matrices.Qchem():
            return problems.qchem_toeplitz(**given)
    return problems.simple_toeplitz(**given)
