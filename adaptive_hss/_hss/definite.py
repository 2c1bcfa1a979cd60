"""Factor a matrix that should be positive definite, or say why it is not."""

from contextlib import suppress

import numpy as np

from .. import _arguments as arguments
from .cholesky import Cholesky, Indefinite
from .shifted import Shifted


def cholesky(M: Shifted) -> Cholesky:
    """Collective. If it fails, a second attempt with a margin of H's error finds the cause."""
    with suppress(Indefinite):
        return M.factored(Cholesky)
    largest = M.generators.mapping.rows.extremes(np.abs(M.scaled_shift))[1]
    noise = 16 * arguments.roundoff(M.generators.dtype) * (M.norm + largest)
    margin = 2 * M.error + noise
    try:
        M.factored(Cholesky, margin)
    except Indefinite:
        cause = "H's own error is too small to be the cause. Use factor, or a larger shift"
    else:
        remedy = "use a larger shift" if M.scaling else f"add {1.05 * margin:.1e} to shift"
        cause = (
            f"H's own error could be the cause: compress with a smaller tolerance, or {remedy}"
            if 2 * M.error > noise
            else f"Roundoff could be the cause, and H's own error is no larger: {remedy}"
        )
    raise np.linalg.LinAlgError(f"the matrix is not positive definite. {cause}")
