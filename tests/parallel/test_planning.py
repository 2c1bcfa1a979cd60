"""The mapping and the plans of many ranks, one rank at a time and without MPI."""

import zlib
from collections import Counter

import numpy as np
import pytest
from stand_in import LoneTeam, without_blacs

import adaptive_hss as hss
from adaptive_hss._face import inner
from adaptive_hss._mapping import Mapping
from adaptive_hss._outline import Outline
from adaptive_hss._parallel.layout import Consecutive, Cyclic, Layout, Reordered
from adaptive_hss._parallel.peers import transposed
from adaptive_hss._parallel.redistribute import transposed_index
from adaptive_hss._parallel.rows import RowLayout
from adaptive_hss._parallel.threads import Workers
from adaptive_hss._storage.checksums import PAGE, contributions


def random_tree(n, rng):
    if n < 40:
        return int(n)
    left = n // 2 if rng.random() < 0.7 else rng.integers(n // 4, 3 * n // 4)
    return random_tree(left, rng), random_tree(n - left, rng)


def mapping(outline, rank, ranks):
    with without_blacs():
        return Mapping(outline, None, LoneTeam(rank, ranks), Workers(1))


@pytest.mark.parametrize("seed", range(20))
def test_each_node_belongs_to_the_ranks_that_hold_its_rows(seed):
    rng = np.random.default_rng(seed)
    ranks, n = int(rng.integers(2, 24)), int(rng.integers(50, 20_000) if seed % 4 else 150)
    tree = inner(hss.ClusterTree.from_nested(random_tree(n, rng)))
    outline, teams, turns = Outline.of(tree), {}, []
    again = outline.tree()
    assert np.array_equal(again.size, tree.size) and np.array_equal(again.left, tree.left)
    assert outline.copies.sum() == len(tree)
    for rank in range(ranks):
        own = mapping(outline, rank, ranks)
        spans = list(zip(own.tree.start.tolist(), own.tree.stop.tolist(), strict=True))
        for node in np.flatnonzero(own.mine):
            teams.setdefault((spans[node], own.first[node], own.count[node]), []).append(rank)
        assert own.tree.size[own.mine & (own.tree.left < 0)].sum() == own.rows.count
        assert own.rows.count <= 1.125 * n / ranks + 2 * outline.largest_leaf
        turns.append([spans[node] for node in own.grids])
    assert sorted(span for span, _, _ in teams) == sorted(zip(tree.start, tree.stop, strict=True))
    assert all(
        team == list(range(first, first + count)) for (_, first, count), team in teams.items()
    )
    # Played out, the turns end: no ranks wait for each other in a circle.
    size = {span: count for span, _, count in teams}
    while ready := [s for s, k in Counter(t[0] for t in turns if t).items() if k == size[s]]:
        turns = [t[1:] if t and t[0] in ready else t for t in turns]
    assert not any(turns)


@pytest.mark.parametrize("ranks", [3, 5, 6, 7, 12, 100, 1000, 4096])
def test_rows_are_even_on_any_number_of_ranks(ranks):
    n = 10**9 + 7
    outline = Outline.bisect(n, 128)
    assert np.diff(outline.divide(ranks)).max() <= (1.0001 if ranks == 4096 else 1.126) * n / ranks
    assert len(outline) < 2 * outline.levels


def test_a_rank_of_many_has_its_own_nodes_and_few_peers():
    own = mapping(Outline.bisect(10**8, 128), 1365, 4096)
    assert len(own.tree) == 511 + 2 * 12 and len(own.grids) == 12
    even, team = RowLayout.even(own.team, 10**8), own.team
    own.rows.exchange_from(even).forward(np.zeros((even.count, 1)))
    assert set(team.comm.sent) <= {1364, 1366}
    team.comm.sent.clear()
    transposed(team, np.zeros((4096, 2)))
    assert team.comm.sent.total() == 4 * 7


@pytest.mark.parametrize("seed", range(30))
def test_pieces_carry_each_entry_to_its_place(seed):
    rng = np.random.default_rng(seed)
    whole = rng.random(rng.integers(0, 40, 2))

    def axis(length):
        processes = int(rng.integers(1, 4))
        if rng.random() < 0.6:
            return Cyclic(length, int(rng.integers(1, 9)), processes)
        return Consecutive(np.r_[0, np.sort(rng.integers(0, length + 1, processes - 1)), length])

    def layout():
        rows, columns = map(axis, whole.shape)
        return Layout(
            rows, columns, tuple(rng.permutation(9)[: rows.processes * columns.processes])
        )

    def parts(layout, matrix):
        held = (
            [axis.held(p) for p in range(axis.processes)] for axis in (layout.rows, layout.columns)
        )
        rows, columns = held
        return dict(
            zip(layout.ranks, (matrix[np.ix_(I, J)] for I in rows for J in columns), strict=True)
        )

    old, new, order = layout(), layout(), np.arange(len(whole))
    sources = parts(old, whole)
    if isinstance(old.rows, Cyclic):
        order = rng.permutation(len(whole))
        old = Layout(Reordered(old.rows, order.tobytes()), old.columns, old.ranks)
    for rank, expected in parts(new, whole[order]).items():
        target = np.full(new.local_shape(rank), np.nan)
        for peer, piece in new.pieces(rank, old).items():
            sent = sources[peer].T[transposed_index(*old.pieces(peer, new)[rank])]
            target.T[transposed_index(*piece)] = sent
        assert np.array_equal(target, expected)


@pytest.mark.parametrize("seed", range(5))
def test_checksums_from_pieces_are_zlibs(seed):
    rng, found = np.random.default_rng(seed), Counter()
    data = rng.integers(256, size=rng.integers(1, 4 * PAGE), dtype=np.uint8)
    edges = np.unique(
        [0, len(data), min(PAGE, len(data)), *rng.integers(len(data), size=6)]
    ).tolist()
    for start, stop in zip(edges, edges[1:], strict=False):
        for page, term in contributions(data[start:stop], start, len(data)).items():
            found[page] ^= term
    assert list(found.values()) == [
        zlib.crc32(data[i : i + PAGE]) for i in range(0, len(data), PAGE)
    ]
