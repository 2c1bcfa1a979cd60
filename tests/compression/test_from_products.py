"""Compression of operators that have no entries."""

import pickle
import signal
import warnings
from pathlib import Path
from runpy import run_path

import from_products
import numpy as np
import pytest
import scipy.linalg
from matrices import DTYPES, check_against_dense, distance, eps, normal, smooth
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, spsolve
from scipy.spatial.distance import cdist

import adaptive_hss as hss


class Counted(LinearOperator):
    """Keeps the vectors that each side has seen."""

    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.forward, self.backward = A, [], []

    def _matmat(self, X):
        self.forward.extend(x.tobytes() for x in X.T)
        return self.A @ X

    def _rmatmat(self, X):
        self.backward.extend(x.tobytes() for x in X.T)
        return self.A.conj().T @ X


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("dtype", DTYPES)
def test_the_result_is_an_ordinary_hss_matrix(dtype, symmetry, tmp_path):
    A, rtol = smooth(500, dtype, symmetry), eps(dtype) ** 0.6
    H, from_entries = hss.compress(L := Counted(A), rtol, rng=0), hss.compress(A, rtol, rng=0)
    assert (H.stats.construction, H.stats.symmetry) == ("products", from_entries.stats.symmetry)
    assert H.converged and H.rank <= 1.5 * from_entries.rank
    assert max(len(L.forward), len(L.backward)) <= 5 * H.rank + 100
    check_against_dense(H, A, rtol)
    H.save(tmp_path / "H.h5")
    assert distance(hss.load(tmp_path / "H.h5").to_dense(), A) <= rtol


@pytest.mark.alone
def test_a_part_of_the_benchmark_keeps_every_promise():
    runs = [from_products.run(seed, 500) for seed in range(0, 280, 5)]
    assert from_products.broken_promises(runs) == []


def test_the_sample_grows_and_keeps_its_old_columns():
    A = normal((900, 60)) @ normal((60, 900), seed=1) + 100 * np.eye(900)
    H = hss.compress(L := Counted(A), rng=0)
    assert H.rank == 60 and H.stats.adaptation_steps > 0
    assert len(set(L.forward)) == len(L.forward) <= H.stats.samples + 70


@pytest.mark.parametrize("n", [1, 2, 31, 33, 70])
@pytest.mark.parametrize("keywords", [{}, {"leaf_size": 1}, {"d0": 1, "dd": 7}])
def test_tiny_operators(n, keywords):
    A = smooth(n, complex)
    check_against_dense(hss.compress(aslinearoperator(A), rng=0, **keywords), A, 1e-8)


@pytest.mark.parametrize("scale", [0, 1e-200, 1e200])
def test_any_size_of_entries(scale):
    A = smooth(200)
    H = hss.compress(aslinearoperator(scale * A), rng=0)
    assert H.converged and distance(H.to_dense() / (scale or 1), A * bool(scale)) <= 1e-8


def test_points_and_uneven_trees():
    points = np.random.default_rng(0).random((700, 2))
    A = np.exp(-cdist(points, points, "sqeuclidean") / 0.1) + 20 * np.eye(700)
    tree = (3, ((90, (50, 57)), ((120, 80), (150, 150))))
    for keywords in ({}, {"tree": tree}):
        H = hss.compress(aslinearoperator(A), 1e-6, points=points, rng=0, **keywords)
        check_against_dense(H, A, 1e-6)
        assert H.rank <= 1.5 * hss.compress(A, 1e-6, points=points, rng=0, **keywords).rank


@pytest.mark.parametrize(
    ("dtype", "symmetry"), [(float, "symmetric"), (complex, "hermitian"), (complex, "symmetric")]
)
@pytest.mark.parametrize("declared", [True, False])
def test_a_symmetry_makes_the_adjoint_unnecessary(dtype, symmetry, declared, always_compressed):
    A, b, keywords = (
        smooth(300, dtype, symmetry),
        normal(300),
        {"symmetry": symmetry} if declared else {},
    )
    result = hss.solve(LinearOperator(A.shape, A.__matmul__, dtype=dtype), b, rng=0, **keywords)
    assert result.H.stats.symmetry == symmetry and distance(A @ result.x, b) <= 1e-10
    H = hss.compress(hss.MatrixFree(300, dtype, A.__matmul__, symmetry=symmetry), rng=0)
    assert distance(H.to_dense(), A) <= 1e-8


def test_a_matvec_gets_the_vectors_that_scipys_solvers_give():
    """On an n x 1 array, this FFT would run along the wrong axis without complaint."""
    column = 1 / (0.02 + np.sin(np.pi * np.arange(300) / 300))
    L = LinearOperator(
        (300, 300), lambda x: np.fft.ifft(np.fft.fft(column) * np.fft.fft(x)).real, dtype=float
    )
    C = scipy.linalg.circulant(column)
    assert distance(hss.compress(L, rng=0).to_dense(), C) <= 1e-8
    assert distance(hss.compress(2 * L + L @ L, rng=0).to_dense(), 2 * C + C @ C) <= 1e-8


A = smooth(200, complex)


@pytest.mark.parametrize(
    ("functions", "keywords", "error", "message"),
    [
        ({"rmatvec": None}, {}, TypeError, "no adjoint.*rmatvec"),
        ({"rmatvec": A.T.__matmul__}, {}, ValueError, r"returns A\^T X"),
        ({"rmatvec": A.__matmul__}, {}, ValueError, "returns A X"),
        ({"matvec": lambda x: A @ x.conj()}, {}, ValueError, "not linear"),
        ({"matvec": lambda x: A @ x + 100}, {}, ValueError, "not linear"),
        ({"matvec": lambda x: A @ x * np.nan}, {}, ValueError, "matvec contains NaN"),
        ({"matvec": lambda x: (x, 0)}, {}, ValueError, "matvec.*did not return 200 numbers"),
        ({}, {"symmetry": "hermitian"}, ValueError, "products of A are not"),
        ({}, {"strategy": "doubling"}, ValueError, "strategy.*only products"),
        ({}, {"sketch": "sparse"}, ValueError, "sketch.*only products"),
    ],
)
def test_faults_are_named(functions, keywords, error, message):
    functions = {"matvec": A.__matmul__, "rmatvec": A.conj().T.__matmul__} | functions
    with pytest.raises(error, match=message):
        hss.compress(LinearOperator(A.shape, dtype=complex, **functions), **keywords)


def test_noisy_products_limit_the_accuracy_but_not_the_rank():
    exact, rng = smooth(800, symmetry="symmetric"), np.random.default_rng(0)
    noisy = hss.MatrixFree(
        800,
        float,
        lambda X: exact @ X * (1 + 1e-6 * rng.standard_normal(X.shape)),
        symmetry="symmetric",
    )
    with pytest.warns(hss.AccuracyWarning, match="products with A are themselves"):
        H = hss.compress(noisy, 1e-10, rng=0)
    assert H.rank < 30 and distance(H.to_dense(), exact) < 1e-4


def test_the_error_estimate_counts_the_noise_in_the_products():
    S, b = smooth(300, symmetry="symmetric"), normal(300)
    L = LinearOperator(S.shape, lambda x: cg(S, x, rtol=1e-5)[0], dtype=float)
    result = hss.solve(L, b, symmetry="symmetric", rng=0)
    assert 0.1 < result.error_estimate / distance(result.x, S @ b) < 100


def test_a_matvec_may_reuse_its_buffer():
    S, buffer, X = smooth(200, symmetry="symmetric"), np.empty(200), normal((200, 3))
    L = LinearOperator(S.shape, lambda x: np.dot(S, x, out=buffer), dtype=float)
    assert distance(hss.multiply(L, X), S @ X) < 1e-14
    assert distance(hss.compress(L, rng=0).to_dense(), S) <= 1e-8


def test_transposes_and_factorizations_that_are_no_operators_are_named():
    L = LinearOperator(A.shape, A.__matmul__, dtype=complex)
    for operator in (L.H, L.T, L.H @ L):
        with pytest.raises(TypeError, match="transpose of an operator that has no adjoint"):
            hss.compress(operator)
    with pytest.raises(TypeError, match="inverse"):
        hss.compress(hss.compress(A).factor())


def test_types_promote_as_in_numpy_and_a_missing_one_is_found():
    H, untyped = hss.compress(smooth(100, np.float32), rng=0), Counted(A)
    untyped.dtype = None
    for operator, dtype in (
        (H @ H - H.T / 3, "f"),
        (1j * H, "F"),
        (H * np.float64(2), "d"),
        (untyped, "D"),
    ):
        assert hss.compress(operator, 1e-4, rng=0).dtype == dtype


def test_a_solver_that_kept_the_array_whole_still_knows_its_order():
    order = np.random.default_rng(0).permutation(400)
    solver = hss.Solver(smooth(400)[np.ix_(order, order)], points=order)
    for operator in (solver.H, solver.H.T, solver.factorization.inverse):
        assert hss.compress(operator, 1e-4, rng=0).rank < 20


def test_a_capped_rank_and_a_full_one_are_warned_of():
    M = normal((520, 520))
    with pytest.warns(hss.AccuracyWarning, match="max_rank"):
        assert hss.compress(aslinearoperator(M), max_rank=10, rng=0).rank == 10
    with pytest.warns(hss.CompressionWarning, match="does not compress"):
        assert distance(hss.compress(aslinearoperator(M), rng=0).to_dense(), M) <= 1e-8


def test_a_badly_scaled_operator_is_solved():
    (r, c), A0, b = (
        10 ** np.random.default_rng(0).uniform(-8, 8, (2, 300)),
        smooth(300),
        normal(300),
    )
    solver = hss.Solver(aslinearoperator(r[:, None] * A0 * c), rng=0)
    x = pickle.loads(pickle.dumps(solver)).solve(r * b).x
    assert solver.H.stats.equilibrated and distance(x, np.linalg.solve(A0, b) / c) < 1e-8


def test_arithmetic_on_hss_matrices_recompresses_in_their_own_order():
    order = np.random.default_rng(0).permutation(600)
    dense = [smooth(600, dtype, seed=i)[np.ix_(order, order)] for i, dtype in enumerate("dDd")]
    H1, H2, H3 = (hss.compress(M, 1e-12, points=order, rng=0) for M in dense)
    A1, A2, A3 = dense
    for operator, expected in (
        (H1 + H2, A1 + A2),
        (H1 @ H2 + 2 * H3.T, A1 @ A2 + 2 * A3.T),
        (-1j * H2.H, -1j * A2.conj().T),
        (H1**2 - H3, A1 @ A1 - A3),
        (H2.factor(shift=1).inverse @ H1, np.linalg.solve(A2 + np.eye(600), A1)),
    ):
        H = hss.compress(operator, rng=0)
        assert distance(H.to_dense(), expected) <= 1e-8 and H.rank < 70
    looser = hss.compress(H1, rtol=1e-4, rng=0)
    assert distance(looser.to_dense(), A1) <= 1e-4 and looser.rank < H1.rank / 2
    assert distance(hss.solve(H1 + H3, A1[0], rng=0).x, np.linalg.solve(A1 + A3, A1[0])) < 1e-8


def test_a_checkpoint_spares_the_products_that_it_holds(tmp_path):
    M = normal((600, 40)) @ normal((40, 600), seed=1) + 100 * np.eye(600)
    keywords, first, second = (
        {"checkpoint": hss.Checkpoint(tmp_path), "rng": 0},
        Counted(M),
        Counted(M),
    )

    def progress(line):
        if "in all" in line:
            signal.raise_signal(signal.SIGUSR1)

    with pytest.raises(SystemExit):
        hss.compress(first, progress=progress, **keywords)
    H = hss.compress(second, **keywords)
    assert len(first.forward) > 50 and len(set(first.forward) & set(second.forward)) < 5
    assert H.error == pytest.approx(hss.compress(Counted(M), rng=0).error, rel=0.2)


def test_a_schur_complement_that_is_never_formed():
    example = run_path(Path(__file__).parents[2] / "configs" / "schur_operator.py")
    S, b, widths = example["build"](10_000, 9), normal(10_000), []
    counted = hss.MatrixFree(
        10_000, float, lambda X: widths.append(X.shape[1]) or S @ X, symmetry="symmetric"
    )
    with warnings.catch_warnings(action="error"):
        x = hss.solve(counted, b, rng=0).x
    whole = spsolve(example["laplacian"](10_000, 9).tocsc(), np.pad(b, 40_000))
    assert distance(x, whole[40_000:50_000]) < 1e-9 and sum(widths) < 1000
