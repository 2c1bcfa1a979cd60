"""Messages and words at one shared node, for both strategies, beside the paper's formulas.

python benchmarks/communication.py [P ...]

The product's own Interpolator adapts on M x d samples of rank RANK that lie on all P ranks. Each
figure is the busiest rank's, less a run that only sets the node up.
"""

import json
import math
import sys

import numpy as np
from tables import print_table
from traffic import monitored

import adaptive_hss as hss
from adaptive_hss._compression.options import Options
from adaptive_hss._compression.paper.interpolation import Interpolator
from adaptive_hss._compression.paper.strategies import STRATEGIES
from adaptive_hss._compression.tolerances import Evidence, LevelRule
from adaptive_hss._dense import SharedBlock, routines
from adaptive_hss._dense.ledger import Ledger
from adaptive_hss._face import inner
from adaptive_hss._group import Group
from adaptive_hss._mapping import Mapping
from adaptive_hss._outline import Outline
from adaptive_hss._parallel.launch import world
from adaptive_hss._parallel.team import Team
from adaptive_hss._parallel.threads import Workers

M, RANK, BLOCK = 2048, 120, 32


def at_the_node(task):
    team = Team.of(world())
    mapping = Mapping(Outline.bisect(2 * M, M), None, team, Workers(1))
    grid, rng = mapping.grids[0], np.random.default_rng(0)
    whole = rng.standard_normal((M, RANK)) @ rng.standard_normal((RANK, 2 * RANK))

    def spread(array):
        return inner(hss.DistributedMatrix.from_global_array(array))

    # Every run makes the same matrices, so that the set-up cancels exactly.
    S, wide = SharedBlock.of(spread(whole)), spread(whole[:, : 4 * BLOCK].T)
    blocks, edges = [spread(whole[:, i * BLOCK : (i + 1) * BLOCK]) for i in range(4)], [0]
    if task == "pdgeqpf":
        routines.geqpf(wide)
    elif task == "pdgeqrf":
        for block in blocks:
            routines.geqrf(block)
    elif task in STRATEGIES:
        options, rule = Options(1e-9, 0, 2e-16, strategy=task), LevelRule(1e-9, 0, 1, 2e-16)
        node, group = (
            Interpolator(mapping, options, rule, Ledger()),
            Group(mapping, 1, np.array([1]), False, M, grid),
        )
        strategy, bases = STRATEGIES[task], []
        edges.append(strategy.first_width(BLOCK))
        while True:
            samples = S.columns(0, edges[-1])
            evidence = Evidence(samples, samples, np.zeros(1), np.zeros(1))
            accepted, bases, _ = node.attempt(group, [evidence], edges[-2:], False)
            if len(accepted):
                break
            edges.append(edges[-1] + strategy.next_width(edges[-1], BLOCK))
        if bases[0].rank[0] != RANK:
            raise RuntimeError(f"the node found rank {bases[0].rank[0]}")
    if team.rank == 0:
        print(json.dumps(edges[1:]))


def main(counts):
    rows = []
    for P in counts:
        log, words = math.log2(P), M * RANK / math.sqrt(P) * math.log2(P)
        _, set_up = monitored(__file__, "set-up", ranks=P)
        formulas = {
            "doubling": (6, 2),
            "incrementing": (5, 2),
            "pdgeqrf": (2, 1),
            "pdgeqpf": (3, 1),
        }
        for task, (a, b) in formulas.items():
            samples, sent = monitored(__file__, task, ranks=P)
            messages, size = (sent - set_up).max(axis=0)
            counted = round(messages), round(a * RANK * log), round(size / 8), round(b * words)
            rows.append([P, task, ", ".join(map(str, samples)) or None, *counted])
    print_table(["P", "work", "samples", "messages", "formula", "words", "formula"], rows)


if __name__ == "__main__":
    if len(sys.argv) == 2 and not sys.argv[1].isdecimal():
        at_the_node(sys.argv[1])
    else:
        main([int(word) for word in sys.argv[1:]] or [4, 9, 16])
