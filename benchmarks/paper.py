"""Regenerate the tables of the paper.

python benchmarks/paper.py [applications breakdown criteria adaptivity tails scaling] [--full]

The default sizes suit two cores. With --full they are the paper's; see jobscripts/paper.slurm.
"""

import argparse
import math
import warnings

import numpy as np
import strong_scaling
import tables

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._parallel.launch import world

comm = world()
PAPERS_RULE = {"error_control": "local", "leaf_size": 128, "rng": 0, "comm": comm}


def print_table(*arguments):
    if comm is None or comm.rank == 0:
        tables.print_table(*arguments)


def solved(A, rtol, **options):
    H = hss.compress(A, rtol, **PAPERS_RULE | options)
    F = H.factor()
    F.solve(np.ones(A.shape[0], A.dtype))
    return H, F


def compression_flops(H):
    return sum(H.stats.flops_per_process)


def bem_sphere(full):
    return problems.helmholtz_sphere(27_000 if full else 4000, dtype=np.complex64)


def bem_acoustic():
    return problems.helmholtz_sphere(10_000)


def applications(full):
    double, single, n = (1e-2, 1e-6, 1e-10), (1e-1, 1e-3, 1e-5), 500_000 if full else 50_000
    rows = []
    for name, make, tolerances in (
        (
            "αI + βUDV*",
            lambda: problems.low_rank_update(n if full else 8000, 500, comm=comm),
            double,
        ),
        ("Toeplitz", lambda: problems.simple_toeplitz(n), double),
        ("Quantum chemistry", lambda: problems.qchem_toeplitz(n), double),
        ("BEM acoustic", bem_acoustic, double),
        ("BEM sphere (single)", lambda: bem_sphere(full), single),
        ("Schur (single)", lambda: problems.poisson_schur(100 if full else 50, np.float32), single),
    ):
        A = make()
        for rtol in tolerances:
            H, F = solved(A, rtol, atol=1e-8)
            factor, solve = H.stats.phases["factorization"], H.stats.phases["solve"]
            rows.append(
                [name, A.shape[0], f"{rtol:.0e}", f"{H.error:.1e}", H.rank, H.nbytes / 1e6]
                + [compression_flops(H) / 1e9, H.stats.seconds, F.nbytes / 1e6]
                + [factor.flops / 1e9, factor.seconds, solve.flops / 1e9, solve.seconds]
            )
    header = [
        "matrix",
        "N",
        "rtol",
        "error",
        "rank",
        "HSS MB",
        "Gflop",
        "s",
        "ULV MB",
        "Gflop",
        "s",
    ]
    print_table([*header, "solve Gflop", "s"], rows, "Six applications")


def breakdown(full):
    A, (d0, dd) = bem_sphere(full), (128, 256) if full else (64, 128)
    runs = [solved(A, 1e-3, strategy=s, d0=d0, dd=dd)[0] for s in ("incrementing", "doubling")]
    rows = [
        ["rank", *(H.rank for H in runs), None, None],
        ["error", *(f"{H.error:.1e}" for H in runs), None, None],
        [
            "compression",
            *(compression_flops(H) / 1e9 for H in runs),
            *(H.stats.seconds for H in runs),
        ],
    ]
    for name in runs[0].stats.phases:
        phases = [H.stats.phases[name] for H in runs]
        rows.append([name, *(p.flops / 1e9 for p in phases), *(p.seconds for p in phases)])
    header = ["", "Incrementing, Gflop", "Doubling, Gflop", "Incrementing, s", "Doubling, s"]
    print_table(header, rows, "Phase by phase")


def criteria(full):
    A, tolerances = problems.low_rank_update(20_000, 200, comm=comm), (1e-2, 1e-6, 1e-10, 1e-14)

    def row(name, rtol, **options):
        runs = (hss.compress(A, rtol, atol, **options) for atol in tolerances)
        return [name, *(f"{H.error:.1e} / {H.rank}" + "†" * (not H.converged) for H in runs)]

    header, local = (
        ["rtol \\ atol", *(f"{t:.0e}" for t in tolerances)],
        PAPERS_RULE | {"d0": 128, "dd": 64},
    )
    rows = [row(f"{rtol:.0e}", rtol, **local) for rtol in tolerances]
    print_table(header, [*rows, row("HMT", 0, criterion="hmt", **local)], "Error / rank: local")
    rows = [row(f"{rtol:.0e}", rtol, rng=0, comm=comm) for rtol in tolerances]
    print_table(header, rows, "Error / rank: default options")


def adaptivity(full):
    """The least time of three rounds, or one round at the paper's sizes."""
    papers, quarter, rows = [(128, 64), (512, 128)], [(32, 16), (128, 32)], []
    jobs = [
        ("I + UDV*", lambda: problems.low_rank_update(6000, 300, comm=comm), quarter),
        ("BEM acoustic", lambda: problems.helmholtz_sphere(2000), quarter),
        ("BEM acoustic", bem_acoustic, papers if full else papers[:1]),
        ("I + UDV*", lambda: problems.low_rank_update(60_000, 1200, comm=comm), papers),
    ]
    for name, make, widths in jobs[: 3 + full]:
        A = make()

        def run(A=A, **options):
            return hss.compress(A, 1e-14, 1e-14, **PAPERS_RULE | options).stats

        for d0, dd in widths:
            rounds = []
            for _ in range(3 if widths is quarter else 1):
                adaptive = run(d0=d0, dd=dd)
                known = run(strategy="fixed", d0=max(adaptive.ranks_per_level) + 10)
                rounds.append([known, adaptive, run(strategy="hard-restart", d0=d0)])
            known, *others = (
                min(runs, key=lambda s: s.seconds) for runs in zip(*rounds, strict=True)
            )
            row = [name, A.shape[0], d0, dd, known.seconds, max(known.ranks_per_level)]
            for s in others:
                flops = sum(s.flops_per_process) / sum(known.flops_per_process)
                row += [f"{s.seconds / known.seconds:.2f} / {flops:.2f}"]
                row += [f"{max(s.ranks_per_level)} / {s.samples}"]
            rows.append(row)
    header = ["matrix", "N", "d0", "Δd", "known rank, s", "rank"]
    header += ["Incrementing: time / flops", "rank / samples", "hard restart", "rank / samples"]
    print_table(header, rows, "Over the run that knows the rank")


def tails(full):
    rng, trials, rows = np.random.default_rng(0), 10**6, []
    for name, sigma in (("flat, rank 10", np.ones(10)), ("2^-k", 0.5 ** np.arange(20))):
        weights = sigma**2 / (sigma**2).sum()
        for d in (4, 16):
            means = sum(weight * rng.chisquare(d, trials) for weight in weights) / d
            for tau in (0.25, 0.5, 2, 4):
                sign = 1 if tau < 1 else -1
                theorem = math.exp(d / 2 * (sign * tau - np.log1p(sign * weights).sum()))
                ours, seen = (
                    (tau * math.exp(1 - tau)) ** (d / 2),
                    np.mean(sign * means <= sign * tau),
                )
                rows.append([name, d, tau, *(f"{p:.1e}" for p in (seen, theorem, ours))])
    header = ["singular values", "d", "τ", "Monte Carlo", "the theorem", "our bound"]
    print_table(header, rows, f"Tail probabilities, {trials:,} trials")


def main():
    experiments = {f.__name__: f for f in (applications, breakdown, criteria, adaptivity, tails)}
    if comm is None:  # it starts its own ranks
        experiments["scaling"] = lambda full: strong_scaling.main()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiments", nargs="*", default=list(experiments))
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # the tables show each error
    for name in arguments.experiments:
        experiments[name](arguments.full)


if __name__ == "__main__":
    main()
