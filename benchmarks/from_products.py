"""Compression from products alone: its errors, its ranks, and the products that it takes.

python benchmarks/from_products.py [--runs 280] [--largest 1200]

The cases are those of accuracy.py. Every product counts, also those of checks and verification.
"""

import argparse
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from runpy import run_path

import numpy as np
from accuracy import NEAR_ROUNDOFF, case, compress
from families import FAMILIES
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve
from tables import print_table

import adaptive_hss as hss


class Counted(LinearOperator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.products = aslinearoperator(A), [0, 0]

    def _matmat(self, X):
        self.products[0] += X.shape[1]
        return self.A.matmat(X)

    def _rmatmat(self, X):
        self.products[1] += X.shape[1]
        return self.A.rmatmat(X)


@dataclass
class Run:
    seed: int
    family: str
    rtol: float
    floor: float
    error: float
    warned: bool
    rank: int
    rank_from_entries: int
    products: int  # on the busier side

    @property
    def part_of_allowance(self):
        return self.products / (5 * self.rank + 100)


def run(seed, largest):
    name, A, rtol, floor, rng = case(seed, largest)
    H, error, warned = compress(L := Counted(A), A, rtol, rng=rng)
    with warnings.catch_warnings(action="ignore"):
        from_entries = hss.compress(A, rtol, rng=rng).rank
    return Run(seed, name, rtol, floor, error, warned, H.rank, from_entries, max(L.products))


def broken_promises(runs):
    checks = {
        "over the tolerance without a warning": lambda r: r.error > r.rtol and not r.warned,
        "warned far from roundoff": lambda r: r.warned and r.rtol > NEAR_ROUNDOFF * r.floor,
        "over 1.5 times the rank from entries": lambda r: r.rank > 1.5 * r.rank_from_entries,
        "over 5 r + 100 products": lambda r: r.part_of_allowance > 1,
    }
    return [f"{what}: {r}" for what, is_broken in checks.items() for r in runs if is_broken(r)]


def summary(name, runs):
    def median_and_largest(values):
        return f"{np.median(values):.2f}, {max(values):.2f}"

    return [
        name,
        len(runs),
        median_and_largest([r.error / r.rtol for r in runs]),
        median_and_largest([r.rank / max(r.rank_from_entries, 1) for r in runs]),
        round(np.median([r.products for r in runs])),
        median_and_largest([r.part_of_allowance for r in runs]),
        sum(r.warned for r in runs),
    ]


def schur_complement(length=10_000, width=31):
    """The example's. The reference is a sparse solve on the whole strip."""
    example = run_path(Path(__file__).parents[1] / "configs" / "schur_operator.py")
    S, b = (
        Counted(example["build"](length, width)),
        np.random.default_rng(0).standard_normal(length),
    )
    result = hss.solve(S, b, method="products", symmetry="symmetric", rng=0)
    half = width // 2 * length
    x = spsolve(example["laplacian"](length, width).tocsc(), np.pad(b, half))[half:-half]
    errors = result.residual, np.linalg.norm(result.x - x) / np.linalg.norm(x)
    row = [length, sum(S.products), result.H.rank, *(f"{e:.1e}" for e in errors)]
    print_table(["unknowns", "products", "rank", "residual", "error in x"], [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=280)
    parser.add_argument("--largest", type=int, default=1200, help="sizes run from a quarter of it")
    arguments = parser.parse_args()
    schur_complement()
    runs = [run(seed, arguments.largest) for seed in range(arguments.runs)]
    rows = [summary(name, [r for r in runs if r.family == name]) for name in FAMILIES]
    header = ["family", "runs", "error / rtol", "rank / rank from entries", "median products"]
    print_table([*header, "products / (5r + 100)", "warned"], [*rows, summary("all", runs)])
    broken = broken_promises(runs)
    print("\n".join(broken) or "Every promise held.")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
