"""Compression, products and ULV against dense LAPACK."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from matrices import DTYPES, STRATEGIES, callbacks, check_against_dense, distance, normal, smooth

import adaptive_hss as hss
from adaptive_hss._compression.paper.sweep import Sweep


def default_rtol(dtype):
    return 1e-8 if np.finfo(dtype).bits == 64 else 1e-4


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_and_type(strategy, dtype):
    A = smooth(500, dtype)
    H = hss.compress(A, strategy=strategy, leaf_size=64, rng=1, **STRATEGIES[strategy])
    check_against_dense(H, A, default_rtol(dtype))
    assert H.converged and H.dtype == dtype and H.nbytes < A.nbytes / 2
    assert (H.stats.adaptation_steps > 0) == (strategy != "fixed")
    assert 0.5 < H.error / distance(H.to_dense(), A) < 2


@pytest.mark.filterwarnings("ignore::adaptive_hss.AccuracyWarning")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_papers_rule(strategy, dtype):
    A, rtol = smooth(500, dtype), default_rtol(dtype)
    options = {"strategy": strategy, "leaf_size": 64, **STRATEGIES[strategy]}
    H = hss.compress(A, error_control="local", rng=1, **options)
    check_against_dense(H, A, 30 * rtol)
    assert H.stats.tightenings == 0 and H.stats.sketch == "gaussian" and H.rank < 50
    assert H.converged == (H.error <= rtol)
    assert (H.stats.phases["qr"].flops > 0) == (strategy == "incrementing")


@pytest.mark.filterwarnings("ignore::adaptive_hss.AccuracyWarning")
@pytest.mark.parametrize("tolerances", [{"rtol": 1e-6}, {"rtol": 0, "atol": 1e-4}])
def test_the_papers_rule_cuts_pivots_at_tolerance_over_level(tolerances):
    """With one level, the rank is that of SciPy's pivoted QR of the very same samples."""
    A, seen = smooth(200), []
    functions = callbacks(A) | {"matmat": lambda X: seen.append(X.copy()) or A @ X}
    options = {"tree": ((50, 50), 100), "strategy": "fixed", "d0": 40, "error_control": "local"}
    H = hss.compress(hss.MatrixFree(200, float, **functions), rng=0, **options, **tolerances)
    R, ranks = next(X for X in seen if X.shape[1] == 40), []
    for rows in (np.arange(50), np.arange(50, 100)):
        for M in (A, A.T):
            S = np.delete(M[rows], rows, axis=1) @ np.delete(R, rows, axis=0)
            pivots = abs(np.diag(scipy.linalg.qr(S.T, pivoting=True)[1]))
            limit = max(tolerances["rtol"] * pivots[0], tolerances.get("atol", 0)) / 2
            ranks.append(np.argmax(pivots <= limit))
    assert H.stats.ranks_per_level[2] == max(ranks)


@pytest.mark.parametrize("error_control", ["global", "local"])
def test_hmt_criterion_draws_more_than_the_frobenius_tests(error_control):
    A = smooth(600)
    options = {"rtol": 0, "atol": 1e-3, "d0": 4, "dd": 4, "leaf_size": 150, "rng": 0}
    with warnings.catch_warnings(action="ignore", category=hss.AccuracyWarning):
        ours, theirs = (
            hss.compress(A, criterion=criterion, error_control=error_control, **options)
            for criterion in ("frobenius", "hmt")
        )
    assert theirs.stats.phases["orthogonalize"].flops > 0
    assert theirs.stats.samples >= ours.stats.samples + 4 * (error_control == "local")
    assert np.linalg.norm(theirs.to_dense() - A) < (1e-3 if error_control == "global" else 1e-2)


@pytest.mark.parametrize(("strategy", "rereads"), [("incrementing", False), ("hard-restart", True)])
def test_a_restart_keeps_compressed_nodes(strategy, rereads):
    A, reads = smooth(512), Counter()

    def entries(I, J):
        reads[I.tobytes(), J.tobytes()] += 1
        return A[np.ix_(I, J)]

    operator = hss.MatrixFree(512, float, **callbacks(A) | {"entries": entries})
    H = hss.compress(operator, strategy=strategy, d0=8, dd=4, leaf_size=32, rng=0)
    assert H.stats.adaptation_steps >= 2 and H.stats.tightenings == 0
    assert (max(reads.values()) > 1) == rereads


def test_sample_counts_follow_the_strategy():
    A = smooth(500)
    for strategy, count in {
        "incrementing": lambda steps: 5 + 7 * steps,
        "doubling": lambda steps: 5 * 2**steps + 10,
        "hard-restart": lambda steps: 5 * 2**steps,
    }.items():
        stats = hss.compress(A, strategy=strategy, d0=5, dd=7, rng=0).stats
        assert stats.adaptation_steps > 0 and stats.samples == count(stats.adaptation_steps)


def test_too_few_fixed_samples_are_reported():
    A = smooth(500)
    with pytest.warns(hss.AccuracyWarning, match="samples are too few"):
        H = hss.compress(A, strategy="fixed", d0=12, rng=0)
    assert not H.converged and 0.5 < H.error / distance(H.to_dense(), A) < 2


def test_a_miss_tightens_on_the_same_samples(monkeypatch):
    monkeypatch.setattr("adaptive_hss._compression.construction.AIM", 300.0)
    A = smooth(500)
    H = hss.compress(A, d0=80, rng=0)
    assert H.stats.tightenings > 0 and H.stats.samples == 80
    assert H.converged and distance(H.to_dense(), A) <= 1e-8


@pytest.mark.parametrize("seed", [12, 15])
def test_a_direction_that_a_sparse_sketch_hides_is_found(seed):
    rng = np.random.default_rng(0)
    A = np.triu(np.tril(rng.standard_normal((2, 600, 600))[1], 4), -4)
    H = hss.compress(A, sketch="sparse", d0=16, rng=seed)
    assert H.stats.tightenings > 0, "the test needs a seed whose sketch has two equal rows"
    assert H.converged and distance(H.to_dense(), A) <= 1e-8


def test_absolute_tolerance():
    A = smooth(400)
    error = np.linalg.norm(hss.compress(A, rtol=0, atol=1e-2, rng=0).to_dense() - A)
    assert 1e-4 < error <= 1e-2


def random_tree(n, rng):
    if n == 1 or (n < 90 and rng.random() < 0.4):
        return n
    left = int(rng.integers(1, n))
    return random_tree(left, rng), random_tree(n - left, rng)


@pytest.mark.parametrize("seed", range(24))
def test_random_trees_types_and_options(seed):
    rng = np.random.default_rng(seed)
    n, dtype = int(rng.integers(2, 400)), DTYPES[seed % 4]
    A = smooth(n, dtype, rng.choice(["general", "symmetric", "hermitian"]), seed)
    H = hss.compress(
        A,
        tree=random_tree(n, rng),
        strategy=rng.choice(["incrementing", "doubling", "hard-restart"]),
        sketch=rng.choice(["gaussian", "uniform", "sparse"]),
        d0=int(rng.integers(1, 40)),
        threads=int(rng.integers(1, 4)),
        rng=rng,
    )
    check_against_dense(H, A, default_rtol(dtype))


def test_a_comb_deeper_than_the_recursion_limit():
    tree = 1
    for _ in range(1100):
        tree = (tree, 1)
    assert hss.ClusterTree.from_nested(tree).levels == 1101
    tree = 5
    for _ in range(59):
        tree = (5, tree)
    A = smooth(300)
    H = hss.compress(A, tree=tree, rng=0)
    check_against_dense(H, A, 1e-8)
    assert H.rank < 50


@pytest.mark.parametrize(
    ("dtype", "symmetry"), [(float, "symmetric"), (complex, "symmetric"), (complex, "hermitian")]
)
def test_a_symmetry_is_detected_and_halves_the_bases(dtype, symmetry):
    A = smooth(600, dtype, symmetry)
    H, both_sides = (hss.compress(A, leaf_size=40, symmetry=s, rng=0) for s in (None, "general"))
    assert (H.stats.symmetry, both_sides.stats.symmetry) == (symmetry, "general")
    diagonal = sum(len(block.rows) ** 2 for block in H.blocks() if block.rank is None) * A.itemsize
    assert H.nbytes - diagonal < 0.55 * (both_sides.nbytes - diagonal)
    check_against_dense(H, A, 1e-8)


def test_one_entry_breaks_a_symmetry():
    A = smooth(900, symmetry="symmetric")
    A[701, 13] += 1
    H = hss.compress(A, rng=0)
    assert H.stats.symmetry == "general" and distance(H.to_dense(), A) <= 1e-8


def test_a_false_symmetry_is_refused():
    with pytest.raises(ValueError, match="symmetry"):
        hss.compress(smooth(200), symmetry="symmetric")


def test_h_is_a_linear_operator():
    A = smooth(300, complex)
    H, x = hss.compress(A, 1e-12, rng=0), normal(300, complex)
    assert isinstance(H, scipy.sparse.linalg.LinearOperator)
    for got, expected in (
        (H @ x, A @ x),
        (H.T @ x, A.T @ x),
        (x @ H, x @ A),
        (H.rmatvec(x), A.conj().T @ x),
        ((2 * H + H.H) @ x, (2 * A + A.conj().T) @ x),
        (H.entries([5, -1, 5], [7, 200]), A[np.ix_([5, -1, 5], [7, 200])]),
        (H.entries([3], range(300)), A[3:4]),
    ):
        assert distance(got, expected) < 1e-9
    assert H.entries([], [1]).shape == (0, 1) and (H @ np.empty((300, 0))).shape == (300, 0)


def test_the_inverse_preconditions_scipy():
    A, b, steps = smooth(400), normal(400), []
    M = hss.compress(A, 1e-4, rng=0).factor().inverse
    x, info = scipy.sparse.linalg.gmres(
        A, b, M=M, rtol=1e-12, callback=steps.append, callback_type="pr_norm"
    )
    assert info == 0 and len(steps) <= 5 and distance(A @ x, b) < 1e-11
    assert distance(A.T @ (M.H @ b), b) < 1e-2


def test_a_complex_shift_of_a_real_matrix():
    A, b = smooth(300), normal(300)
    F = hss.compress(A, 1e-12, rng=0).factor(3 + 40j)
    shifted = A + (3 + 40j) * np.eye(300)
    assert distance(F.solve(b, "H"), np.linalg.solve(shifted.conj().T, b)) < 1e-10
    np.testing.assert_allclose(F.slogdet(), np.linalg.slogdet(shifted), rtol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_sign_of_an_indefinite_determinant(seed):
    n = 150 + seed
    A = smooth(n, seed=seed) * np.sign(normal(n, seed=seed))
    assert hss.compress(A, leaf_size=20, rng=0).factor().slogdet()[0] == np.linalg.slogdet(A)[0]


def test_stats_and_blocks_describe_the_matrix():
    A = smooth(512)
    H = hss.compress(A, leaf_size=64, d0=40, rng=0)
    H.factor().solve(np.ones(512))
    stats = json.loads(json.dumps(H.stats.as_dict()))
    assert (stats["levels"], stats["leaf_size"], stats["ranks_per_level"][0]) == (4, 64, 0)
    assert max(stats["ranks_per_level"]) == H.rank
    assert stats["phases"]["sampling"]["flops"] == 2 * 512**2 * (2 * 40 + 32)  # 32 to verify
    for name in (
        "compute_samples",
        "id",
        "reduce_samples",
        "verification",
        "factorization",
        "solve",
    ):
        assert stats["phases"][name]["flops"] > 0 and stats["phases"][name]["seconds"] > 0
    covered, dense = np.zeros((512, 512), int), H.to_dense()
    for block in H.blocks():
        covered[np.ix_(block.rows, block.columns)] += 1
        if block.rank is not None:
            assert np.linalg.matrix_rank(dense[np.ix_(block.rows, block.columns)]) <= block.rank
    assert (covered == 1).all()


def test_a_finished_half_takes_no_further_samples(monkeypatch):
    A, visits, leaf_samples = smooth(512), np.zeros(512, int), Sweep._leaf_samples
    A[256:, 256:] += normal((256, 60)) @ normal((60, 256), seed=1)

    def counted(sweep, group, blocks):
        visits[group.local_rows()] += 1
        return leaf_samples(sweep, group, blocks)

    monkeypatch.setattr(Sweep, "_leaf_samples", counted)
    H = hss.compress(A, 1e-6, leaf_size=128, d0=32, dd=8, rng=0)
    assert visits[0] + 3 < visits[-1] == 1 + H.stats.adaptation_steps
    assert distance(H @ np.eye(512), A) < 1e-6


@pytest.mark.filterwarnings("ignore::adaptive_hss.AccuracyWarning")  # the paper's rule can miss
@pytest.mark.parametrize("sketch", ["gaussian", "sparse"])
@pytest.mark.parametrize("error_control", ["local", "global"])
@pytest.mark.parametrize("threads", [1, 3])
def test_narrow_blocks_reach_most_leaves_together(threads, error_control, sketch, monkeypatch):
    A = normal((1024, 60)) @ normal((60, 1024), seed=1) + 100 * np.eye(1024)
    visits, leaf_samples = np.zeros(1024, int), Sweep._leaf_samples

    def counted(sweep, group, blocks):
        visits[group.local_rows()] += 1
        return leaf_samples(sweep, group, blocks)

    monkeypatch.setattr(Sweep, "_leaf_samples", counted)
    options = {"error_control": error_control, "sketch": sketch, "threads": threads}
    H = hss.compress(A, 1e-9, leaf_size=64, d0=4, dd=4, rng=0, **options)
    assert H.stats.ranks_per_level[1:-1] == [60] * 3 and H.stats.samples <= 80
    assert np.median(visits) <= 5 < 15 <= H.stats.adaptation_steps
    assert distance(H.to_dense(), A) < 1e-9


@pytest.mark.filterwarnings("ignore::adaptive_hss.AccuracyWarning")  # the rule is not norm-wise
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_rule_is_the_same_on_any_number_of_threads(seed):
    x = np.sort(np.random.default_rng(seed).random(1024))
    A = np.cos(300 * np.outer(x, x) ** 2) + np.eye(1024)  # the ranks grow along the diagonal
    options = {"error_control": "local", "leaf_size": 64, "d0": 3, "dd": 3, "rng": seed}
    one, many = (hss.compress(A, 1e-6, threads=threads, **options) for threads in (1, 8))
    assert one.stats.samples == many.stats.samples
    assert distance(one.to_dense(), many.to_dense()) < 1e-10
