"""The time that one rank of 4,096 spends on deciding what goes where, against a stand-in for MPI.

python benchmarks/planning.py

The sizes are those of the paper's largest run: N = 500,000, leaves of 128, and rank 480.
"""

import time
from unittest import mock

import numpy as np
from stand_in import LoneTeam, without_blacs
from tables import print_table

from adaptive_hss._dense import Batch, SharedBlock
from adaptive_hss._group import Group
from adaptive_hss._mapping import Mapping
from adaptive_hss._operators import grid_entries
from adaptive_hss._operators.block_cyclic import block_cyclic_access
from adaptive_hss._operators.diagonals import Diagonals
from adaptive_hss._operators.toeplitz_structure import ToeplitzStructure
from adaptive_hss._outline import Outline
from adaptive_hss._parallel import row_exchange
from adaptive_hss._parallel.grid import Grid, squarest_grid
from adaptive_hss._parallel.grid_matrix import GridMatrix
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.threads import Workers

N, RANK, SAMPLES = 500_000, 480, 544


def steps(team):
    """Each step is done when its name is yielded."""
    workers, rng, even = Workers(1), np.random.default_rng(0), RowLayout.even(team, N)
    diagonals, order = Diagonals(np.ones(N)), rng.permutation(N)
    yield None
    mapping = Mapping(Outline.bisect(N, 128), None, team, workers)
    mapping.numbers()
    yield "the tree, its ranks and their grids"
    for rows in (mapping.rows, mapping.rows.ordered(order)):
        rows.exchange_from(even)
    yield "rows into the tree's layout, in order and shuffled"
    T = ToeplitzStructure(diagonals).access(team, workers)
    T.times(np.ones((even.count, 1)))
    yield "a Toeplitz FFT, with one product"
    for node, grid in mapping.grids.items():
        group = Group(mapping, 0, np.array([node]), False, 2 * RANK, grid)
        for width in (1, 64, SAMPLES, RANK):
            block = SharedBlock.of(GridMatrix(grid, (2 * RANK, width), np.dtype(float)))
            block.take_rows(Batch.of([rng.permutation(2 * RANK)], order.dtype))
            half = SharedBlock.of(GridMatrix(grid, (RANK, width), block.dtype))
            for child in (group.left, group.right):
                group._to_child_grid(child, half.matrix, mapping.store())  # noqa: SLF001
    yield "moves to the children and permutations, at four widths on each shared level"
    A = GridMatrix(Grid(team, squarest_grid(team.size)), (N, N), np.dtype(float))
    block_cyclic_access(A, team, workers)
    GridMatrix(A.grid, (N, 256), A.dtype).to(even.layout(256))
    grid_entries.grid_entries(A, [(mapping.rows.index, mapping.rows.index)])
    for _ in mapping.grids:
        grid_entries.grid_entries(A, [(rng.choice(N, 32), rng.choice(N, 32))] * 2)
    yield "a block-cyclic A: its samples, and requests for entries on each level"


def timed_steps(rank, size):
    """No request arrives from another rank."""
    team, seconds = LoneTeam(rank, size), {}
    with (
        without_blacs(),
        mock.patch.object(row_exchange, "deliver", return_value={}),
        mock.patch.object(
            grid_entries, "deliver", lambda _, out: {rank: out[rank]} if rank in out else {}
        ),
    ):
        start = time.perf_counter()
        for name in steps(team):
            seconds[name], start = time.perf_counter() - start, time.perf_counter()
    del seconds[None]
    return seconds | {"all": sum(seconds.values())}


if __name__ == "__main__":
    ranks = [0, 1365, 4095]
    runs = [timed_steps(rank, 4096) for rank in ranks]
    rows = [[name, *(1e3 * run[name] for run in runs)] for name in runs[0]]
    print_table(["ms on rank", *ranks], rows, "Planning on one rank of 4,096")
