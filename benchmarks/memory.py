"""The memory of a rank: how it falls with their number, and how well `--dry-run` foresees it.

python benchmarks/memory.py [ranks] [toeplitz] [points] [plans]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from cases import peak_bytes, restart_peak
from measure import CROWDED, launch
from tables import print_table

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._operators.smooth.boxes import Boxes
from adaptive_hss._parallel.launch import world
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import Team
from adaptive_hss._parallel.threads import Workers
from adaptive_hss._solve.methods.vecchia import sparse_inverse
from adaptive_hss.problems import bem


def callbacks(n, comm=None):
    """The identity plus 16 products of waves. Nothing of size n is stored on a rank."""
    team = Team.of(comm)
    rows = range(n)[RowLayout.even(team, n).mine]

    def waves(I):
        return np.cos(np.outer(I, np.arange(16) * 1.1)) / n**0.5

    def matmat(X):
        return X + own @ team.sum(own.T @ X)

    def entries(I, J):
        return np.equal.outer(I, J) + waves(I) @ waves(J).T

    own = waves(rows)
    return hss.MatrixFree(n, float, matmat, matmat, entries, rows=rows)


MATRICES = {
    "smooth Toeplitz": lambda comm: problems.qchem_toeplitz(8_000_000),
    "random Toeplitz": lambda comm: hss.Toeplitz(
        *np.random.default_rng(0).normal(size=(2, 200_000))
    ),
    "acoustic sphere": lambda comm: bem.HelmholtzProblem(bem.sphere_mesh(27_380), 10.0).operator,
    "distributed callbacks": lambda comm: callbacks(500_000, comm),
}
METHODS = dict(zip(MATRICES, ("shared", "cauchy", "smooth", "sampling"), strict=True))


def report_peak(n, job, traced=False):
    """`job(b, **keywords)` solves or compresses. Prints the ranks' MB above the input.

    `traced` counts allocations instead of pages, of which a few tens of MB are reused unseen.
    """
    comm = world()
    team = Team.of(comm)
    b = np.random.default_rng(team.rank).standard_normal(RowLayout.even(team, n).count)
    hss.solve(np.eye(200), np.ones(200), leaf_size=10, comm=comm)  # every library is loaded
    start_up = restart_peak()
    if traced:
        tracemalloc.start()
    result = job(hss.RowBlock(b, comm) if comm else b, rng=0, threads=1, comm=comm)
    added = tracemalloc.get_traced_memory()[1] if traced else peak_bytes() - start_up
    added = np.array(team.allgather(added)) / 1e6
    if team.rank == 0:
        print(json.dumps([n, added.max(), np.median(added), "yes" if result.converged else "no"]))


def of_matrix(name):
    A = MATRICES[name](world())
    report_peak(A.shape[0], partial(hss.solve, A, rtol=1e-6, method=METHODS[name]))


def of_column(copy):
    column = np.array(problems.qchem_toeplitz(8_000_000).column)

    def job(b, **keywords):
        return hss.solve(hss.Toeplitz(column, copy=copy == "True"), b, 1e-6, **keywords)

    report_peak(len(column), job, traced=True)


def of_points(method, n):
    points = np.random.default_rng(0).random((n := int(n), 2))
    if method != "sampling":
        A, given = problems.kernel_matrix(points, length_scale=0.5, shift=1.0), None
    else:
        A, given = callbacks(n, world()), points

    def job(b, **keywords):
        return hss.compress(A, 1e-4, points=given, method=method, **keywords)

    def set_up(b, comm, **_):
        rows = RowLayout.even(team := Team.of(comm), n)
        M = sparse_inverse(A.entries, Boxes(points, team), 0.0, True, rows, Workers(1), 0)
        return SimpleNamespace(converged=M is not None)

    report_peak(n, set_up if method == "sparse inverse" else job, traced=True)


def ranks():
    rows = []
    for name in MATRICES:
        (n, alone, *_), (_, each, _, converged) = (
            launch(__file__, "of_matrix", name, ranks=P) for P in (1, 8)
        )
        rows.append([name, n, alone, each, f"{each / alone:.1%}", converged])
    header = ["matrix", "N", "one rank, MB", "largest of 8", "part", "converged"]
    print_table(header, rows, "Memory of hss.solve above its input")


def toeplitz():
    rows = []
    for copy in (False, True):
        peaks = [launch(__file__, "of_column", copy, ranks=P)[1] for P in (1, 8, 16)]
        rows.append([f"copy={copy}", *peaks, f"{peaks[1] / peaks[0]:.1%}"])
    header = ["Toeplitz", "one rank, MB", "largest of 8", "of 16", "part on 8"]
    print_table(header, rows, "Above the whole column, which each rank has")


def points():
    """At a fixed share of the rows, the peak grows by what a rank holds for all unknowns."""
    rows = []
    for method in ("sampling", "smooth", "sparse inverse"):
        (n, _, few, _), (N, largest, many, _) = (
            launch(__file__, "of_points", method, 25_000 * P, ranks=P) for P in (4, 16)
        )
        rows.append([method, few, many, (many - few) * 1e6 / (N - n), largest])
    header = ["method", "median of 4 ranks, MB", "of 16", "bytes for each unknown", "largest of 16"]
    print_table(header, rows, "With 25,000 points on each rank")


JOBS = [
    "type: dense, file: A.npy",
    "type: toeplitz, column: column.npy, row: row.npy",
    "type: qchem, n: 5000000",
    "type: simple-toeplitz, n: 5000000",
    "type: low-rank-update, n: 100000, rank: 100",
    "type: schur, k: 80",
    "type: bem, equation: helmholtz, sphere: {panels: 12000}, wavenumber: 6",
    "type: bem, equation: laplace, sphere: {panels: 12000}",
    "type: kernel, random_points: {n: 50000, dim: 2}, length_scale: 0.1, shift: 0.01",
    f"type: python, function: '{Path(__file__).resolve()}:callbacks', arguments: {{n: 300000}}",
]


def planned_and_measured(folder, matrix, P):
    config, command = folder / "job.yaml", [sys.executable, "-m", "adaptive_hss"]
    config.write_text(
        f"matrix: {{{matrix}}}\ncompression: {{rng: 0}}\noutput: {{report: report.json}}"
    )
    plan = subprocess.check_output([*command, config, "--dry-run", "--ranks", str(P)], text=True)
    number, unit = re.search(r"peak memory ([\d.]+) ([MG])B", plan).groups()
    mpiexec = ["mpiexec", "-n", str(P)] if P > 1 else []
    subprocess.check_output([*mpiexec, *command, config], env=CROWDED | os.environ)
    peak = json.loads((folder / "report.json").read_text())["memory"]["peak"]
    return float(number) * (1000 if unit == "G" else 1), peak / 1e6


def plans():
    rows, k = [], np.arange(6000)
    with tempfile.TemporaryDirectory() as scratch:
        A = np.lib.format.open_memmap(Path(scratch, "A.npy"), "w+", float, (len(k), len(k)))
        for i in k:
            A[i] = 1 / (i - k + 0.25)
        del A
        for name, vector in zip(
            ("column", "row"), np.random.default_rng(0).normal(size=(2, 100_000)), strict=True
        ):
            np.save(Path(scratch, f"{name}.npy"), vector)
        for matrix in JOBS:
            pairs = [planned_and_measured(Path(scratch), matrix, P) for P in (1, 4)]
            cells = [
                cell for plan, peak in pairs for cell in (plan, peak, f"{plan / peak - 1:+.0%}")
            ]
            rows.append([re.sub(r"type: |function: '.*', ", "", matrix), *cells])
    header = ["matrix", "one rank: plan, MB", "peak", "off by", "4 ranks: plan", "peak", "off by"]
    print_table(header, rows, "The dry run's estimate, and the peak of the largest rank")


if __name__ == "__main__":
    on_each_rank = {f.__name__: f for f in (of_matrix, of_column, of_points)}
    if job := on_each_rank.get("".join(sys.argv[1:2])):
        job(*sys.argv[2:])
    else:
        studies = {f.__name__: f for f in (ranks, toeplitz, points, plans)}
        for name in sys.argv[1:] or studies:
            studies[name]()
