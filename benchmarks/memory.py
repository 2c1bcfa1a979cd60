"""The memory of a rank: how it falls with their number, and how well `--dry-run` foresees it.

python benchmarks/memory.py [ranks] [plans]
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import peak_bytes, restart_peak
from measure import CROWDED, launch
from tables import print_table

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._parallel.launch import world
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.team import Team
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


def on_each_rank(name):
    comm = world()
    team, A = Team.of(comm), MATRICES[name](comm)
    b = np.random.default_rng(team.rank).standard_normal(RowLayout.even(team, A.shape[0]).count)
    hss.solve(np.eye(200), np.ones(200), leaf_size=10, comm=comm)  # every library is loaded
    start_up = restart_peak()
    b, method = hss.RowBlock(b, comm) if comm else b, METHODS[name]
    result = hss.solve(A, b, 1e-6, method=method, rng=0, threads=1, comm=comm)
    added = int(team.max(peak_bytes() - start_up))
    if team.rank == 0:
        print(json.dumps([A.shape[0], added / 1e6, "yes" if result.converged else "no"]))


def ranks():
    rows = []
    for name in MATRICES:
        (n, alone, _), (_, each, converged) = (
            launch(__file__, "rank", name, ranks=P) for P in (1, 8)
        )
        rows.append([name, n, alone, each, f"{each / alone:.1%}", converged])
    header = ["matrix", "N", "one rank, MB", "largest of 8", "part", "converged"]
    print_table(header, rows, "Memory of hss.solve above its input")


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
    if sys.argv[1:2] == ["rank"]:
        on_each_rank(sys.argv[2])
    else:
        for study in sys.argv[1:] or ["ranks", "plans"]:
            {"ranks": ranks, "plans": plans}[study]()
