"""Measure the error of H on Gaussian vectors that did not build it.

For q such vectors, the mean of |E g|^2 estimates the squared Frobenius norm of E. The paper's
Chernoff argument, with its parameter optimised and the spectrum at its worst (rank one), bounds
the chance that the mean is off by a factor tau, in either tail, by (tau e^(1 - tau))^(q / 2).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import lambertw

from .._dense.ledger import Ledger
from .._hss.footprint import Footprint
from .._hss.generators import Generators
from .._hss.product import multiply
from .._operators.sketches import SparseSign
from .._parallel.memory import require_memory
from .._parallel.team import Team
from .._types import Array
from .samples import SampleBank

FAILURE_PROBABILITY = 1e-5  # of one tail in one test
MOST_VECTORS = 64
PANEL_ENTRIES = 2**24
ROW_CHECK_MARGIN = 2  # on the error of a fast product, which a few exact rows only estimate
MANY_ROWS = 50_000  # from here on, verifying vectors cost enough to be counted


@dataclass(frozen=True)
class Verdict:
    error: float  # the estimate of |A - H|_F
    norm: float  # the estimate of |A|_F
    certified: bool  # whether the tolerance holds, up to the failure probability
    excess: float  # the bound on the error over the bound on the tolerance
    spectral_error: float  # an estimate of |A - H|_2, from above

    @property
    def relative_error(self) -> float:
        return self.error / self.norm if self.norm else 0.0


def margin(vectors: int, upper: bool = False) -> float:
    """The factor by which an estimated norm may lie below (or above) the true one."""
    z = -(FAILURE_PROBABILITY ** (2 / vectors)) / math.e
    return math.sqrt(-lambertw(z, -1 if upper else 0).real)


def planned_vectors(bank: SampleBank, samples: int) -> int:
    """More vectors certify an error nearer the tolerance, which pays where ranks are high."""
    if bank.checks:
        return bank.checks
    if bank.A.takes_passes or bank.A.n < MANY_ROWS:
        return 32
    return 64 if samples > 200 else 16 if samples > 100 else 8


def certifiable(bank: SampleBank, diagonal_part: float) -> float:
    """The part of the tolerance that an error may have, for the planned vectors to certify it."""
    vectors = planned_vectors(bank, bank.first_width)
    return margin(vectors) * max(
        diagonal_part, 1 / margin(vectors + _norm_samples(bank), upper=True)
    )


def _norm_samples(bank: SampleBank) -> int:
    """Uniform entries are sub-Gaussian, so the first samples obey the upper tail bound too."""
    return 0 if bank.sketch is SparseSign else bank.first_width


def verify(
    H: Generators, bank: SampleBank, rtol: float, atol: float, least_norm: float, ledger: Ledger
) -> Verdict:
    """Double the vectors until the verdict is clear. `least_norm` is a sure bound on |A|_F."""
    rows, errors, norms = H.mapping.rows, list[float](), list[float]()
    earlier, footprint = _norm_samples(bank), Footprint.of(H.mapping, H.ranks, H.dtype)
    earlier_norm = bank.norm * math.sqrt(earlier) if earlier else 0.0
    while True:
        width = len(errors) or planned_vectors(bank, bank.first_width)
        if not (bank.A.takes_passes or bank.first_width):  # nothing else needs that memory
            width = min(width, max(PANEL_ENTRIES // rows.largest_count, 1))
        require_memory(rows.team, footprint.verification(width), "the verification")
        check = bank.take_check(width)
        with ledger.phase("verification"):
            residual = multiply(H, check.sketch.draw(rows.index, H.dtype, H.mapping.workers))
            residual -= check.sides[0]
            errors += rows.norms(residual).tolist()
            norms += rows.norms(check.sides[0]).tolist()
        error, count = math.hypot(*errors) / math.sqrt(len(errors)), earlier + len(norms)
        norm = math.hypot(earlier_norm, *norms) / math.sqrt(count)
        allowed = max(rtol * max(norm / margin(count, upper=True), least_norm), atol)
        bound = error / margin(len(errors)) + ROW_CHECK_MARGIN * bank.product_error
        # Estimates scatter when a few directions hold the error; H.error then needs more vectors.
        steady = len(errors) >= 16 or np.std(np.divide(errors, error or 1)) < 0.25
        hopeless = error > allowed
        if (steady and (bound <= allowed or hopeless)) or len(errors) >= MOST_VECTORS:
            excess = bound / allowed if allowed else math.inf
            spectral = error * _concentration(residual[:, :16], max(errors), rows.team)
            error, spectral = error + bank.product_error, spectral + bank.product_error
            return Verdict(error, max(norm, least_norm), bound <= allowed, excess, spectral)


def _concentration(residuals: Array, size: float, team: Team) -> float:
    """|E* E|_F^(1/2) over |E|_F: near 1 if a few directions hold the error, and else small.

    For independent Gaussian vectors g and h, |(E g)* (E h)|^2 has the mean |E* E|_F^2.
    """
    if residuals.shape[1] < 2:
        return 1.0
    Y = residuals / np.float64(size or 1)
    gram = abs(team.sum(Y.conj().T @ Y))
    across = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return min(float(across**0.25 / (math.sqrt(gram.diagonal().mean()) or 1)), 1.0)
