"""What a compression found, and what it cost."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from .._dense.ledger import Phase
from .generators import Generators

PHASES = (
    "sampling",
    "entries",
    "compute_samples",
    "orthogonalize",
    "qr",
    "id",
    "reduce_samples",
    "verification",
)


@dataclass
class Stats:
    """The figures of one HSS matrix. They are the same on all ranks.

    Attributes
    ----------
    ranks_per_level : list of int
        The largest rank on each level, from the root (always 0) down.
    samples : int
        Random vectors in the final sample, without those for verification.
    adaptation_steps : int
        How often more samples were drawn.
    tightenings : int
        How often verification failed and the bases were rebuilt.
    passes : int
        Rounds of products with A. For a dense or entries-only A, each reads all of it.
    norm : float
        An estimate of the Frobenius norm of A.
    transform : {None, "fourier"}
        "fourier" if a `Solver` compressed F A F* in place of a Toeplitz A.
    phases : dict of str to Phase
        The slowest rank's `seconds` and all ranks' real `flops`. "factorization" and "solve"
        appear once they have run, and hold the latest of each.
    flops_per_process : list of float
        Each rank's flops in the compression.
    construction : {"sampling", "products", "shared", "cauchy", "smooth", "dense"}
        "sampling" is the paper's, and "products" read no entries. "shared" and "cauchy" are for
        a Toeplitz matrix and its transform, and "smooth" for a kernel. "dense" says that a
        `Solver` kept A whole, and factored it by LU.
    equilibrated : bool
        Whether a `Solver` scaled the rows and columns of A. H still acts for A, but `norm`,
        `spectral_error` and ``H.error`` are those of the scaled matrix.
    spectral_error : float or None
        An estimate of the 2-norm of A - H, from above.
    noise : float
        The relative error that the checks found in the user's own products.
    fast_product_error : float or None
        The relative error of the fast product that verified H. It is part of ``H.error``. None if
        all products were exact.
    fast_product_verified : bool
        Whether a pass over all of A measured that error. Otherwise it is an estimate.
    """

    n: int
    dtype: str
    leaf_size: int
    levels: int
    ranks_per_level: list[int]
    samples: int
    adaptation_steps: int
    tightenings: int
    passes: int
    nbytes: int
    norm: float
    symmetry: str
    sketch: str
    processes: int
    threads: int
    transform: str | None
    seconds: float
    phases: dict[str, Phase]
    flops_per_process: list[float]
    construction: str = "sampling"
    equilibrated: bool = False
    spectral_error: float | None = None
    noise: float = 0.0
    fast_product_error: float | None = None
    fast_product_verified: bool = False

    @classmethod
    def of(cls, H: Generators, **figures: Any) -> Stats:
        """Collective. Counts and times that are not given are zero."""
        team = H.mapping.team
        idle: dict[str, Any] = {
            **dict.fromkeys(("samples", "adaptation_steps", "tightenings", "passes"), 0),
            "sketch": "none",
            "processes": team.size,
            "threads": int(team.max(H.mapping.workers.threads)),
            "transform": None,
            "phases": dict.fromkeys(PHASES, Phase()),
            "flops_per_process": [0.0] * team.size,
        }
        return cls(**structural_stats(H) | idle | figures)

    def as_dict(self) -> dict[str, Any]:
        """The same figures, ready for JSON."""
        return dataclasses.asdict(self)


def structural_stats(H: Generators) -> dict[str, Any]:
    """Collective: the figures that follow from the generators alone."""
    outline, ranks = H.mapping.outline, H.mapping.largest_by_kind(H.ranks)
    if H.mapping.team.size > 1:
        H.all_ranks()  # now, so that one process can later list the blocks on its own
    return {
        "n": outline.n,
        "dtype": H.dtype.name,
        "leaf_size": outline.largest_leaf,
        "levels": outline.levels,
        "ranks_per_level": [int(ranks[outline.level(d)].max()) for d in range(outline.levels)],
        "nbytes": int(H.mapping.team.sum(H.local_nbytes)),
        "symmetry": H.symmetry,
    }
