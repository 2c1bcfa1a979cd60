"""A fast product never hides a residual, an error of H or a determinant."""

import json
import warnings

import numpy as np
import pytest
from kernel_residuals import trial
from matrices import distance, normal

import adaptive_hss as hss
from adaptive_hss._cli import main
from adaptive_hss._operators.smooth import fast_product
from adaptive_hss.problems import kernel_matrix

pytestmark = [
    pytest.mark.alone,
    pytest.mark.filterwarnings("ignore::adaptive_hss.CompressionWarning"),
]


@pytest.fixture
def too_large_to_verify(monkeypatch):
    monkeypatch.setattr(fast_product.FastProduct, "affords", lambda *arguments: False)


@pytest.mark.parametrize(("seed", "rtol"), [(0, 1e-6), (1, 1e-8), (2, 1e-9)])
def test_survey_lines(too_large_to_verify, seed, rtol):
    across, along = 200.0 * np.arange(20), 5.0 * np.arange(1000)
    points = np.stack(np.meshgrid(across, along, indexing="ij"), axis=-1).reshape(-1, 2)
    b = normal(20_000, seed=seed)
    result = hss.solve(kernel_matrix(points, length_scale=100, shift=0.01), b, rtol, rng=seed)
    left, right = (np.exp(-((t[:, None] - t) ** 2) / 2e4) for t in (across, along))
    true = distance((left @ result.x.reshape(20, 1000) @ right).ravel() + 0.01 * result.x, b)
    assert not result.verified and true < rtol and true < 2 * result.residual


@pytest.mark.parametrize("seed", [0, 1, 4, 6, 9, 10, 12, 16, 19])
def test_a_quick_part_of_the_search(too_large_to_verify, seed):
    result, true, rtol, warned = trial(seed, sizes=(5000, 7000))
    assert not warned and true < 2 * result.residual
    assert true <= rtol or result.backward_error < 1e-14


def rare_class(n):
    t = np.sort(np.random.default_rng(0).uniform(0, 200, n))
    f = 1.0 * np.isin(np.arange(n), np.random.default_rng(1).choice(n, 12, replace=False))

    def entries(I, J):
        d2 = (t[I, None] - t[J]) ** 2
        return np.exp(-d2 / 2) + np.outer(f[I], f[J]) * np.exp(-d2 / 800) + 0.01 * (I[:, None] == J)

    return t, entries


def periodic(n):
    t = np.sort(np.random.default_rng(0).random(n))

    def entries(I, J):
        d = abs(t[I, None] - t[J])
        return np.exp(-np.minimum(d, 1 - d) / 0.001) + 0.01 * (I[:, None] == J)

    return t, entries


@pytest.fixture(scope="module", params=[rare_class, periodic])
def not_smooth(request):
    t, entries = request.param(5000)
    A = hss.MatrixFree(
        5000, float, entries=entries, symmetry="symmetric", thread_safe=True, smooth=True, points=t
    )
    return A, entries(np.arange(5000), np.arange(5000))


@pytest.mark.parametrize("is_large", [False, True])
def test_a_kernel_that_is_less_smooth_than_declared(not_smooth, is_large, request):
    if is_large:
        request.getfixturevalue("too_large_to_verify")
    (A, dense), b = not_smooth, normal(5000)
    result = hss.solve(A, b, 1e-8, rng=0)
    assert result.verified and "not smooth" in result.attempts[0].outcome
    assert distance(dense @ result.x, b) < 1e-8


def test_its_determinant(not_smooth):
    A, dense = not_smooth
    H = hss.compress(A, 1e-10, rng=0)
    assert H.verified
    assert H.cholesky().slogdet()[1] == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-4)


def test_only_the_exact_pass_finds_one_changed_entry():
    t, b = np.linspace(0, 50, 5000), normal(5000)

    def entries(I, J):
        flaw = np.outer(I == 1234, J == 4321)
        return 1 / (1 + (t[I, None] - t[J]) ** 2) + (I[:, None] == J) + 0.01 * flaw

    A = hss.MatrixFree(5000, float, entries=entries, symmetry="general", smooth=True, points=t)
    result = hss.solve(A, b, 1e-8, rng=0)
    assert result.verified and distance(A @ result.x, b) < 1e-8


@pytest.mark.parametrize("spread", [0, 12])
def test_a_verified_residual_is_that_of_a(spread):
    x, b = np.random.default_rng(0).random(6000), normal((6000, 2), complex)
    noise = np.where(np.arange(6000) % 100, 0.01, 10.0**spread)
    K = kernel_matrix(x, "matern", 0.1, 2.5)
    result = hss.solve(K, b, 1e-5, shift=noise, rng=0)
    true = np.linalg.norm(K @ result.x + noise[:, None] * result.x - b, axis=0)
    assert result.verified and result.attempts[-1].method == "smooth"
    assert result.residual == pytest.approx((true / np.linalg.norm(b, axis=0)).max(), rel=0.01)


@pytest.mark.parametrize("is_large", [False, True])
def test_the_command_marks_an_estimate(is_large, request, tmp_path, capsys):
    if is_large:
        request.getfixturevalue("too_large_to_verify")
    (config := tmp_path / "job.yaml").write_text(
        "matrix: {type: kernel, random_points: {n: 6000, dim: 1}, length_scale: 0.1, shift: 0.1}\n"
        "solve: {rtol: 1.0e-8}\noutput: {report: report.json, hss: H.h5}\n"
    )
    with warnings.catch_warnings():
        assert main([str(config)]) == 0
    report, shown = json.loads((tmp_path / "report.json").read_text()), capsys.readouterr()
    flags = [report[key] for key in ("verified", "compression_verified", "logdet_verified")]
    assert flags == [not is_large] * 3 and hss.load(tmp_path / "H.h5").verified is not is_large
    assert (shown.out + shown.err).count("(estimate)") == 4 * is_large
