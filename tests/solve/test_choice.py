"""The choice of a method: what `plan` says, what `method=` does, and what the record shows."""

import inspect
import json
import re
from functools import partial

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from matrices import callbacks, distance, laplacian, normal, smooth
from scipy.sparse.linalg import aslinearoperator

import adaptive_hss as hss
from adaptive_hss._cli import main
from adaptive_hss._solve import choice
from adaptive_hss._solve.method import Cost, Factored, Forecast
from adaptive_hss.problems import bem, kernel_matrix, qchem_toeplitz

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_hss.CompressionWarning")

METHODS = list(dict.fromkeys(rule.method.name for rule in choice.RULES))
KINDS = {
    "smooth array": lambda n: smooth(n),
    "complex array": lambda n: smooth(n, complex),
    "random array": lambda n: normal((n, n)) + 3 * n**0.5 * np.eye(n),
    "sparse": lambda n: scipy.sparse.diags_array([-1.0, 3, -1.5], offsets=[-1, 0, 1], shape=(n, n)),
    "smooth Toeplitz": lambda n: hss.Toeplitz(1 / np.arange(1, n + 1)),
    "random Toeplitz": lambda n: hss.Toeplitz(*normal((2, n), complex)),
    "low-rank update": lambda n: hss.LowRankUpdate(*normal((2, n, 3)) / n),
    "callbacks": lambda n: hss.MatrixFree(n, float, **callbacks(smooth(n))),
    "entries": lambda n: hss.MatrixFree(n, float, entries=callbacks(smooth(n))["entries"]),
    "products": lambda n: aslinearoperator(smooth(n)),
    "kernel": lambda n: kernel_matrix(normal((n, 2)), "matern", 3.0, shift=0.1),
}


def dense(A):
    return A @ np.eye(A.shape[0])


def those_that_can(error):
    return set(re.findall(r"'(\w+)'", str(error.value).split("These can serve it:")[1]))


@pytest.mark.parametrize("n", [2, 37, 330])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_solves_what_it_accepts_and_the_others_say_which_can(kind, n):
    A, b, refusals, solved = KINDS[kind](n), normal((n, 2)), [], set()
    exact = np.linalg.solve(dense(A), b)
    for method in [None, *METHODS]:
        try:
            plan = hss.plan(A, b, method=method, rng=n)
        except ValueError:
            with pytest.raises(ValueError, match=f"method='{method}' cannot serve") as error:
                hss.solve(A, b, method=method, rng=n)
            refusals.append(those_that_can(error))
            continue
        result = hss.solve(A, b, max_iterations=1000, method=method, rng=n)
        first, names = result.attempts[0], {attempt.method for attempt in result.attempts}
        assert (plan.method, plan.rtol, plan.dtype) == (first.method, first.rtol, first.dtype)
        assert plan.nbytes > 0 and plan.reason == first.reason
        assert result.attempts[-1].outcome == "solved" and distance(result.x, exact) < 1e-7
        assert method is None or names == {method}
        solved |= names
    assert refusals and all(listed == solved for listed in refusals)


def test_a_slow_iteration_on_a_network_of_few_loops_soon_gives_way():
    A, x = tree_network(20_000, loops=100), normal(20_000)
    result = hss.solve(A, A @ x - 0.999 * x, shift=-0.999, rng=0)
    assert result.attempts[-1].method == "sparse" and result.iterations < 100
    assert distance(result.x, x) < 1e-9


def tree_network(n, loops):
    """The shifted Laplacian of a random tree with some further edges. Its band is wide."""
    rng, children = np.random.default_rng(0), np.arange(1, n)
    edges = np.hstack([[children, rng.integers(children)], rng.integers(n, size=(2, loops))])
    W = scipy.sparse.coo_array((np.ones(edges.shape[1]), edges), (n, n))
    return scipy.sparse.csgraph.laplacian(W + W.T) + scipy.sparse.eye_array(n)


@pytest.mark.parametrize(
    ("make", "columns", "method"),
    [
        (lambda: smooth(2100), 1, "krylov"),
        (lambda: smooth(2100), 50, "sampling"),
        (lambda: scipy.sparse.eye_array(9000) * 2, 1, "banded"),
        (lambda: tree_network(20_000, loops=0), 1, "sparse"),
        (lambda: tree_network(20_000, loops=9000), 1, "krylov"),
        (lambda: laplacian(150, 150), 100, "sparse"),
        (lambda: hss.BlockToeplitz(*normal((2, 30, 50, 50))), 1, "dense"),
        (lambda: normal((2100, 2100)), 50, "dense"),
        (lambda: qchem_toeplitz(1000), 1, "levinson"),
        (lambda: qchem_toeplitz(3000), 40, "levinson"),
        (lambda: qchem_toeplitz(3000), 100, "shared"),
        (lambda: qchem_toeplitz(30_000), 1, "krylov"),
        (lambda: qchem_toeplitz(200_000), 1, "shared"),
        (lambda: hss.Toeplitz(*normal((2, 700))), 700, "dense"),
        (lambda: hss.Toeplitz(*normal((2, 1000))), 600, "levinson"),
        (lambda: hss.Toeplitz(*normal((2, 1450))), 200, "levinson"),
        (lambda: hss.Toeplitz(*normal((2, 6000))), 1, "levinson"),
        (lambda: hss.Toeplitz(*normal((2, 23_000))), 1, "cauchy"),
        (lambda: kernel_matrix(normal(6000), shift=0.1), 1, "smooth"),
        (lambda: bem.LaplaceProblem(bem.sphere_mesh(1280)).operator, 1, "krylov"),
        (lambda: aslinearoperator(smooth(2100)), 50, "products"),
    ],
)
def test_the_plan_names_the_first_attempt_at_larger_sizes(make, columns, method):
    A, rng = make(), np.random.default_rng(0)
    b = normal((A.shape[0], columns))
    assert hss.plan(A, b, 1e-6, rng=rng).method == method
    assert hss.solve(A, b, 1e-6, rng=rng).attempts[0].method == method


@pytest.mark.parametrize("kind", ["smooth array", "smooth Toeplitz", "kernel", "products"])
@pytest.mark.parametrize("call", [hss.solve, hss.Solver, hss.compress])
def test_a_default_gives_the_same_bits_as_leaving_it_out(call, kind):
    A, b = KINDS[kind](200), normal(200)

    def outcome(**keywords):
        if call is hss.solve:
            return hss.solve(A, b, rng=0, **keywords).x
        made = call(A, rng=0, **keywords)
        return made @ b if call is hss.compress else made.solve(b).x

    sources = {hss.compress: [], hss.Solver: [hss.Solver], hss.solve: [hss.Solver, hss.solve]}
    defaults = {
        name: parameter.default
        for source in [hss.compress, *sources[call]]
        for name, parameter in inspect.signature(source).parameters.items()
        if parameter.default is not parameter.empty and name not in ("rng", "_workload")
    }
    if call is hss.Solver:
        del defaults["rtol"]
    expected = outcome()
    for keywords in (defaults, {"sketch": "auto"}, {"atol": 0.0}, {"method": "auto"}):
        assert np.array_equal(outcome(**keywords), expected), keywords


def test_solve_toeplitz_too():
    (c, r), b = normal((2, 300)), normal(300)
    given = {"sketch": "auto", "atol": 0.0, "shift": 0.0, "method": None, "progress": False}
    x = hss.solve_toeplitz((c, r), b, rng=0)
    assert np.array_equal(hss.solve_toeplitz((c, r), b, rng=0, **given), x)
    assert 0 < distance(hss.solve_toeplitz((c, r), b, method="cauchy"), x) < 1e-10


class Diagonal(Factored):
    name = "diagonal"

    def __init__(self, values=None):
        self.values = values

    def obstacle(self, problem):
        array = problem.A.array
        return None if np.count_nonzero(array) == len(array) else "A is not diagonal"

    def cost(self, problem):
        return Cost(problem.A.dtype, partial(Forecast, 8 * problem.n))

    def prepare(self, problem, limits):
        return problem.system, Diagonal(problem.A.array.diagonal()[:, None])

    def solve(self, b, adjoint):
        return b / self.values


def test_a_new_method_is_one_class_and_one_line(monkeypatch):
    monkeypatch.setattr(choice, "RULES", [choice.Rule(Diagonal(), "A is diagonal"), *choice.RULES])
    A, b = np.diag(np.arange(1.0, 51)), normal(50)
    assert hss.plan(A, b).reason == "A is diagonal"
    result = hss.solve(A, b, rng=0)
    assert [attempt.method for attempt in result.attempts] == ["diagonal"]
    assert distance(result.x, b / A.diagonal()) < 1e-15 and 10 < result.condition <= 50
    assert np.array_equal(result.H.to_dense(), A)
    assert hss.solve(A + 1, b).attempts[0].method == "dense"
    with pytest.raises(ValueError, match="A is not diagonal.*'dense'"):
        hss.solve(A + 1, b, method="diagonal")


def test_many_right_hand_sides_iterate_only_if_products_show_a_high_rank():
    n, b = 3000, normal((3000, 25))
    x = np.arange(n) / n
    low = aslinearoperator(np.exp(-abs(x[:, None] - x)) + np.eye(n))
    body = np.eye(n // 2) + normal((n // 2, n // 2)) / 200
    two_bodies = aslinearoperator(scipy.linalg.block_diag(body, body))
    assert hss.plan(low, b[:, :2], rng=0).method == "krylov"
    assert hss.plan(low, b, rng=0).method == "products"
    assert hss.plan(two_bodies, b, rng=0).method == "krylov"


def test_the_record_shows_each_attempt():
    T, b = qchem_toeplitz(3000), normal(3000)
    *earlier, last = hss.solve(T, b, compression_rtol=1e-2, sketch="gaussian", rng=0).attempts
    rtols = [attempt.rtol for attempt in (*earlier, last)]
    assert rtols[0] == 1e-2 and rtols == sorted(set(rtols), reverse=True) and earlier
    assert {attempt.outcome for attempt in earlier} == {"refinement does not contract"}
    assert (last.method, last.dtype, last.outcome) == ("sampling", float, "solved")
    assert all(attempt.seconds > 0 for attempt in (*earlier, last))


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_a_vector_shift_is_named_as_the_obstacle(size):
    A, shift = hss.Toeplitz(1 / np.arange(1, 201)), size * np.linspace(0, 1, 200)
    with pytest.raises(ValueError, match="'levinson' cannot serve.*vector shift"):
        hss.solve(A, normal(200), method="levinson", shift=shift)


def test_a_solver_takes_the_recursion_for_rough_diagonals_and_makes_its_H_later():
    T, b = hss.Toeplitz(*normal((2, 1800))), normal(1800)
    solver = hss.Solver(T, rng=0)
    assert [attempt.method for attempt in solver.solve(b).attempts] == ["levinson"]
    np.testing.assert_allclose(solver.factorization.slogdet(), np.linalg.slogdet(dense(T)), 1e-8)


def test_lu_takes_over_from_a_failed_recursion_at_middling_sizes():
    column, b = np.r_[0, normal(699)], normal(700)
    result = hss.solve(hss.Toeplitz(column), b)
    assert [attempt.method for attempt in result.attempts] == ["levinson", "dense"]
    assert distance(result.x, np.linalg.solve(dense(hss.Toeplitz(column)), b)) < 1e-9


def test_a_named_method_never_gives_way():
    column, b = np.r_[0, normal(199)], normal(200)  # its first leading block is singular
    assert [a.method for a in hss.solve(hss.Toeplitz(column), b).attempts][:2] == [
        "levinson",
        "dense",
    ]
    with pytest.raises(ValueError, match="'levinson' cannot serve.*'cauchy'"):
        hss.solve(hss.Toeplitz(column), b, method="levinson")
    echo = 1 / np.arange(1, 5001) + 0.1 * (np.arange(5000) == 3210)
    with pytest.raises(ValueError, match="'shared' cannot serve.*not smooth.*'sampling'"):
        hss.compress(hss.Toeplitz(echo), method="shared", rng=0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"method": "lu"},
            "'lu' is unknown. These can serve it: 'krylov', 'dense', 'sampling', 'products'",
        ),
        ({"method": "dense", "strategy": "doubling"}, "takes no strategy.*'sampling'"),
        ({"method": "smooth"}, "not a smooth kernel"),
        ({"method": "dense", "H": hss.compress(smooth(50))}, "H was made by 'sampling'"),
    ],
)
def test_bad_choices_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        hss.solve(smooth(50), np.ones(50), **keywords)


@pytest.mark.parametrize("method", ["dense", "sampling", "products", "shared"])
def test_compress_takes_a_method(method):
    T = hss.Toeplitz(1 / np.arange(1, 601))
    H = hss.compress(T, 1e-8, method=method, rng=0)
    assert H.stats.construction == method and distance(H.to_dense(), dense(T)) < 1e-8
    with pytest.raises(ValueError, match="serves only solves"):
        hss.compress(T, method="cauchy")


def test_a_method_without_h_makes_one_on_first_use():
    T, b, lines = hss.Toeplitz(1 / np.arange(1, 601)), normal(600), []
    solver = hss.Solver(T, shift=1.0, method="levinson", progress=lines.append)
    result, M = solver.solve(b), dense(T) + np.eye(600)
    assert not any(line.startswith("rank") for line in lines)
    assert result.H is solver.H and distance(solver.H.to_dense(), dense(T)) < 1e-12
    assert solver.factorization.slogdet()[1] == pytest.approx(np.linalg.slogdet(M)[1])


@pytest.mark.parametrize("rho", [1.008, 1.01, 1.012, 1 / 1.01])
@pytest.mark.parametrize("seed", range(3))
def test_levinson_has_scipys_digits_on_a_graded_matrix(rho, seed):
    (c, r), b, powers = normal((2, 1201), seed=seed), normal(1201), rho ** np.arange(1201)
    exact = powers * np.linalg.solve(scipy.linalg.toeplitz(c, r), b / powers)
    graded = c * powers, r / powers
    ours, scipys = (
        distance(f(graded, b), exact) for f in (hss.solve_toeplitz, scipy.linalg.solve_toeplitz)
    )
    assert ours < max(scipys, 1e-11)


def test_the_command_says_what_it_chose_and_takes_a_method(tmp_path, capsys):
    (config := tmp_path / "job.yaml").write_text(
        "matrix: {type: qchem, n: 700}\noutput: {report: report.json}\n"
    )
    for overrides, method in (([], "shared"), (["--set", "solve.method=dense"], "dense")):
        for flags in (["--dry-run"], []):
            assert main([str(config), *overrides, *flags]) == 0
            assert re.search(f"method:? +{method}, since ", "".join(capsys.readouterr()))
        report = json.loads((tmp_path / "report.json").read_text())
        assert report["method"] == report["attempts"][-1]["method"] == method
    assert main([str(config), "--set", "solve.method=smooth"]) == 2
    assert "These can serve it" in capsys.readouterr().err


@pytest.mark.parametrize(
    "kernel, noise, method",
    [
        (("matern", 0.3, 1.5), 1e-6, "krylov"),
        (("matern", 0.1, 0.5), 1e-2, "krylov"),
        (("gaussian", 0.6), 1e-2, "sampling"),
        (("gaussian", 3.0), 1e-2, "sampling"),
    ],
)
def test_a_rough_kernel_iterates_and_a_smooth_one_is_compressed(kernel, noise, method):
    K = kernel_matrix(np.random.default_rng(0).random((3000, 2)), *kernel, shift=noise)
    result = hss.solve(K, b := normal(3000), 1e-7, rng=0)
    assert [attempt.method for attempt in result.attempts] == [method]
    assert result.iterations < 15 and distance(K @ result.x, b) < 1e-7
