"""The six cases, beside DGEMM, dense LU, Levinson and any peers.

python benchmarks/speed.py [--cases 1 2] [--ranks P] [--peer NAME=COMMAND]...

A peer is run as `COMMAND CASE FOLDER`. The folder holds the matrix (see cases.py). The last line
that it prints must be JSON with "seconds" (compress, factor, one solve), "error", "rank",
"hss_bytes" and "peak_bytes". With --ranks, cases 5 and 6 are block-cyclic, and a peer's command
should start its own ranks.
"""

import argparse
import json
import shlex
import subprocess
import tempfile
import time

import cases
import numpy as np
import scipy.linalg
from measure import measure, median
from tables import print_table

from adaptive_hss.problems import qchem_toeplitz

PHASES = ["sampling", "entries", "compute_samples", "id", "reduce_samples", "verification"]
PHASES += ["factorization", "solve"]


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def run_peer(command, case, folder):
    output = subprocess.check_output([*shlex.split(command), str(case), folder], text=True)
    return json.loads(output.splitlines()[-1])


def baselines(folders):
    a = np.random.default_rng(0).random((4000, 4000))
    rows = [
        ["DGEMM, n = 4,000", f"{128 / min(timed(np.matmul, a, a) for _ in range(3)):.0f} Gflop/s"]
    ]
    for case in folders.keys() & {5, 6}:
        seconds = timed(scipy.linalg.lu_factor, cases.read(folders[case]).T, True, False)
        rows.append([f"dense LU, case {case}", f"{seconds:.1f} s"])
    seconds = timed(scipy.linalg.solve_toeplitz, qchem_toeplitz(50_000).column, np.ones(50_000))
    return [*rows, ["Levinson, n = 50,000", f"{seconds:.1f} s"]]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--cases", type=int, nargs="+", default=list(cases.CASES))
    parser.add_argument("--peer", action="append", default=[], metavar="NAME=COMMAND")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--inputs", help="a folder that keeps the inputs (3.2 GB) between runs")
    arguments = parser.parse_args()
    peers, totals, phases = dict(peer.split("=", 1) for peer in arguments.peer), [], []
    with tempfile.TemporaryDirectory() as scratch:
        folders = {case: cases.write(case, arguments.inputs or scratch) for case in arguments.cases}
        for case, folder in folders.items():
            ways = {"adaptive-hss": {}}
            if arguments.ranks > 1:
                ways["adaptive-hss"] = {"ranks": arguments.ranks, "threads": 1, "spread": case >= 5}
            elif case <= 3:
                ways["the paper's construction"] = {"strategy": "incrementing"}
            runs = {name: [] for name in (*ways, *peers)}
            for seed in range(arguments.repeats):  # in turn, so that drift hits all alike
                for name, options in ways.items():
                    runs[name].append(
                        measure(folder, rtol=cases.CASES[case].rtol, **options, rng=seed)
                    )
                for name, command in peers.items():
                    runs[name].append(run_peer(command, case, folder))
            ours = median(runs["adaptive-hss"])
            for name, run in ((name, median(results)) for name, results in runs.items()):
                sizes = round(run["hss_bytes"] / 1e6), run["peak_bytes"] / 1e9
                sizes += (run["added_bytes"] / 1e9 if "added_bytes" in run else None,)
                figures = run["seconds"], run["seconds"] / ours["seconds"], f"{run['error']:.1e}"
                totals.append([case, name, *figures, run["rank"], *sizes])
            ours = median(runs[list(ways)[-1]])
            seconds = [f"{ours['phases'][name]['seconds']:.2f}" for name in PHASES]
            phases.append([case, ours["leaf_size"], ours["samples"], *seconds])
        header = [
            "case",
            "solver",
            "seconds",
            "ratio",
            "error",
            "rank",
            "HSS MB",
            "peak GB",
            "above input",
        ]
        print_table(header, totals, "Compress, factor and one solve")
        print_table(
            ["case", "leaf", "samples", *PHASES],
            phases,
            "Seconds per phase of the paper's construction",
        )
        if arguments.ranks == 1:
            print_table(["baseline", "figure"], baselines(folders), "In the same run")


if __name__ == "__main__":
    main()
