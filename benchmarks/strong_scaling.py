"""Strong scaling: timed on 1 and 2 ranks, counted up to 64, and projected to 4,096.

python benchmarks/strong_scaling.py [fit] [check]

`fit` counts up to 16 ranks, and prints what cost_model.py predicts for 64. `check` then counts 64
ranks, which takes 8 GB, and projects from all the counts. Between the two, they are kept in
strong-scaling.json.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from cases import peak_bytes, restart_peak
from cost_model import CostModel, Count
from measure import launch
from tables import print_table
from traffic import monitored

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._parallel.launch import world
from adaptive_hss._parallel.team import Team

N, LEAF = 300_000, 128  # 4,096 leaves
PROBLEMS = {
    "qchem": (lambda n, comm: problems.qchem_toeplitz(n), 1e-2),
    "low-rank": (lambda n, comm: problems.low_rank_update(n, 64, comm=comm), 1e-10),
}
PAPERS = {"low-rank": (500_000, 480)}  # its size and rank, where they are not those counted here
TIMED, FITTED, CHECKED, PROJECTED = [1, 2], [1, 2, 4, 8, 16], 64, [256, 1024, 4096]
KEPT = Path("strong-scaling.json")
HEADER = ["P", "kind", "Gflop", "memory, MB", "messages", "over r log² P", "sent, MB", "seconds"]


def compress(name, n, comm, **tree):
    make, rtol = PROBLEMS[name]
    A = make(n, comm)
    start_up, start = restart_peak(), time.perf_counter()
    H = hss.compress(A, rtol, strategy="incrementing", rng=0, threads=1, comm=comm, **tree)
    seconds, added = time.perf_counter() - start, Team.of(comm).max(peak_bytes() - start_up)
    flops = max(H.stats.flops_per_process)
    report = {"seconds": seconds, "rank": H.rank, "flops": flops, "memory": int(added)}
    return report | {"sweeps": 1 + H.stats.adaptation_steps + H.stats.tightenings}


def shared_level(name, comm):
    """On two ranks, a tree that grows outward from the middle is shared on every level.

    Only runs of one sweep count. Deep trees take a second more often, which would double the slope.
    """
    tree, seconds = (LEAF, LEAF), {}
    for levels in range(2, 22, 2):
        tree = (LEAF, (tree, LEAF))
        runs = [compress(name, (levels + 2) * LEAF, comm, tree=tree) for _ in range(3)]
        if runs[0]["sweeps"] == 1:
            seconds[levels] = min(run["seconds"] for run in runs)
    return np.polyfit(list(seconds), list(seconds.values()), 1)[0]


def on_each_rank(name, task):
    comm, report = world(), None
    hss.compress(np.eye(200), leaf_size=100, comm=comm)  # every library is loaded
    if task == "count":
        report = compress(name, N, comm, leaf_size=LEAF)
    elif task == "level":
        report = shared_level(name, comm)
    if comm is None or comm.rank == 0:
        print(json.dumps(report))


def count(P):
    """The report of each problem, with the busiest rank's messages and bytes."""
    start_up, reports = monitored(__file__, "rank", "", "idle", ranks=P)[1], {}
    for name in PROBLEMS:
        report, sent = monitored(__file__, "rank", name, "count", ranks=P)
        reports[name] = report | {"P": P, "sent": (sent - start_up).max(axis=0).tolist()}
    return reports


def row(P, kind, figures, rank, seconds):
    bound = rank * np.log2(P) ** 2
    flops, memory, messages, size = (figures / [1e9, 1e6, 1, 1e6]).tolist()
    return [
        P,
        kind,
        flops,
        memory,
        round(messages),
        messages / bound if bound else None,
        size,
        seconds,
    ]


def show(kept):
    for name, level in kept["levels"].items():
        reports = [run[name] for run in kept["runs"]]
        counts = [
            Count(r["P"], np.array([r["flops"], r["memory"], *r["sent"]]), r) for r in reports
        ]
        r, blind = reports[0]["rank"], CostModel(counts[: len(FITTED)], level)
        rows = [
            row(c.P, "counted", c.figures, r, c.report["seconds"] if c.P in TIMED else None)
            for c in counts
        ]
        rows.insert(len(FITTED), row(CHECKED, "predicted", blind.figures(CHECKED), r, None))
        n, k = PAPERS.get(name, (N, r))
        model, scale = CostModel(counts, level), (n / N, k / r)
        for P in PROJECTED if len(counts) > len(FITTED) else []:
            parts = " + ".join(f"{part:.2g}" for part in model.seconds(P, *scale))
            rows.append(
                row(P, f"projected, N = {n:,}, r = {k}", model.figures(P, *scale), k, parts)
            )
        print_table(HEADER, rows, f"{name}: N = {N:,}, rank {r}, busiest rank")


def fit():
    levels = {name: launch(__file__, "rank", name, "level", ranks=2) for name in PROBLEMS}
    KEPT.write_text(json.dumps(kept := {"levels": levels, "runs": list(map(count, FITTED))}))
    show(kept)


def check():
    kept = json.loads(KEPT.read_text())
    kept["runs"][len(FITTED) :] = [count(CHECKED)]
    KEPT.write_text(json.dumps(kept))
    show(kept)


def main(steps=("fit", "check")):
    for step in steps:
        {"fit": fit, "check": check}[step]()


if __name__ == "__main__":
    if sys.argv[1:2] == ["rank"]:
        on_each_rank(*sys.argv[2:])
    else:
        main(*[sys.argv[1:]] if sys.argv[1:] else [])
