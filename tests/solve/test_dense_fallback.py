"""Arrays that are small, or that do not compress, are factored by LU."""

import pickle

import numpy as np
import pytest
from matrices import DTYPES, check_against_dense, distance, eps, normal, smooth
from scipy.spatial.distance import cdist

import adaptive_hss as hss
from adaptive_hss._solve.methods import dense


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 3, 500])
def test_a_small_array(n, dtype, order):
    A, b = np.array(smooth(n, dtype), order=order), normal((n, 2), dtype)
    solver = hss.Solver(A, shift=2.0, rng=0)
    assert solver.H.stats.construction == "dense" and solver.H.stats.samples == 0
    shifted = A.astype(complex) + 2 * np.eye(n)
    assert distance(solver.solve(b).x, np.linalg.solve(shifted, b)) < 300 * eps(dtype)
    assert not np.shares_memory(solver.H._inner.generators.diagonals.get([0])[0], A)
    check_against_dense(solver.H, A, 0)


@pytest.mark.parametrize("orders", [0, 14])
@pytest.mark.parametrize("shift", [0, 3j])
@pytest.mark.parametrize("dtype", DTYPES)
def test_one_call_reports_what_a_solver_does(dtype, shift, orders):
    r = np.logspace(0, orders, 120)[:, None]
    A, b = (
        (r * smooth(120, dtype)).astype(dtype),
        (r * normal((120, 3)) * [0, 1, 1e5]).astype(dtype),
    )
    short, long = hss.solve(A, b, shift=shift), hss.Solver(A, shift=shift, rng=0).solve(b)
    assert [attempt.method for attempt in short.attempts] == ["dense"]
    M = A.astype(complex) + shift * np.eye(120)
    error = distance(short.x, np.linalg.solve(M / r, b / r))
    assert short.x.dtype == long.x.dtype and error < 300 * eps(dtype)
    assert (
        0.3 < short.error_estimate / max(error, eps(dtype)) < 30
        and 0.2 < short.condition / long.condition < 5
    )
    assert short.backward_error < 40 * eps(dtype)
    original, A[:] = A.copy(), 0
    for result in (pickle.loads(pickle.dumps(hss.solve(original, b))), short):
        assert result.H is result.H and np.array_equal(result.H.to_dense(), original)
        assert result.H.stats.equilibrated == bool(orders)


def test_a_large_array_that_does_not_compress_is_never_sampled():
    A, b, lines = normal((2100, 2100)), normal(2100), []
    with pytest.warns(hss.CompressionWarning, match="does not compress.*densely.*points="):
        result = hss.solve(A, b, rng=0, progress=lines.append)
    assert result.H.stats.construction == "dense" and not any("sampling" in s for s in lines)
    assert distance(result.x, np.linalg.solve(A, b)) < 1e-9


def test_a_large_array_is_stored_at_once_only_if_its_rank_is_plainly_high():
    r, noise, b = np.logspace(0, 16, 2100)[:, None], normal((2100, 2100)), normal(2100)
    with pytest.warns(hss.CompressionWarning, match="does not compress"):
        result = hss.solve(r * noise, r[:, 0] * b)
    assert distance(result.x, np.linalg.solve(noise, b)) < 1e-9
    for A in (r * smooth(2100), np.eye(2100) + 1e-12 * noise, np.zeros((2100, 2100))):
        assert hss.plan(A, normal((2100, 100)), rng=0).method != "dense"


def test_a_high_rank_gives_way_to_lu_and_a_low_one_does_not():
    points, b = np.random.default_rng(0).random((2100, 3)), normal(2100)
    A = np.exp(-5 * cdist(points, points)) + np.eye(2100)
    for M, where, construction in ((A, points, "dense"), (smooth(2100), None, "sampling")):
        result = hss.solve(M, b, points=where, rng=0)
        assert result.H.stats.construction == construction
        assert distance(M @ result.x, b) <= 1e-10


@pytest.mark.parametrize(
    "keywords",
    [
        {"strategy": "incrementing"},
        {"criterion": "frobenius"},
        {"sketch": "gaussian"},
        {"d0": 30},
        {"dd": 8},
        {"error_control": "local"},
        {"leaf_size": 40},
        {"compression_rtol": 1e-8},
    ],
)
def test_a_keyword_of_the_compression_asks_for_it(keywords):
    assert hss.Solver(smooth(200), rng=0, **keywords).H.stats.construction == "sampling"


def test_lu_is_not_tried_without_room_for_it(monkeypatch):
    monkeypatch.setattr(dense, "available_bytes", lambda team: 1e6)
    monkeypatch.setattr(dense, "NEGLIGIBLE_BYTES", 0)
    A, b = normal((2100, 2100)), normal(2100)
    with pytest.warns(hss.CompressionWarning, match="HSS costs more"):
        result = hss.solve(A, b, rng=0)
    assert result.H.stats.construction == "sampling" and distance(A @ result.x, b) <= 1e-10


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_entries_that_are_not_finite_are_refused(value):
    A = smooth(50)
    A[40, 3] = value
    with pytest.raises(ValueError, match="A contains NaN or infinity"):
        hss.solve(A, np.ones(50))


def test_the_one_block_is_saved_and_used_again(tmp_path):
    A, b = smooth(100), normal(100)
    hss.Solver(A).H.save(tmp_path / "H.h5")
    H = hss.load(tmp_path / "H.h5")
    assert H.stats.construction == "dense" and np.array_equal(H.to_dense(), A)
    assert distance(hss.solve(A, b, H=H).x, np.linalg.solve(A, b)) < 1e-13
