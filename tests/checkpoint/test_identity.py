"""A checkpoint is accepted only for the matrix that wrote it."""

import numpy as np
import pytest
import scipy.sparse
from matrices import normal, smooth

import adaptive_hss as hss
from adaptive_hss._checkpoint.checksum import checksum
from adaptive_hss._operators.access import Stored
from adaptive_hss._parallel.team import ALONE
from adaptive_hss._parallel.threads import Workers
from adaptive_hss.problems import bem, kernel_matrix

N = 120
FINISHED = "read the finished H from the checkpoint"
X = np.linspace(0, 1, N)


def check(folder, same, others, caller=hss.compress, **keywords):
    """`same` and `others` are the keywords that give A."""
    keywords, lines = keywords | {"checkpoint": hss.Checkpoint(folder)}, []
    caller(**same, threads=1, **keywords)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for other in others:
        for threads in 1, 2:
            with pytest.raises(ValueError, match="another matrix"):
                caller(**other, threads=threads, **keywords)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    caller(**same, threads=2, progress=lines.append, **keywords)
    assert FINISHED in lines


def nudged(values, place):
    """With the smallest possible change to one entry."""
    values = np.array(values)
    part = values.imag if values.dtype.kind == "c" else values
    part[place] = part[place] + 1 if values.dtype.kind == "i" else np.nextafter(part[place], np.inf)
    return values


def mapped(A, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", A)
    return np.load(path, mmap_mode="r")


U = normal((N, 3))
KINDS = {
    "array": (smooth(N), lambda A, _: A),
    "single": (smooth(N, np.float32), lambda A, _: np.asfortranarray(A)),
    "complex": (smooth(N, complex), lambda A, _: A),
    "strided": (smooth(N), lambda A, _: A[::-1, ::-1]),
    "memmap": (smooth(N), mapped),
    "memmap of integers": (np.ones((N, N), np.int16), mapped),
    "sparse": (smooth(N), lambda A, _: scipy.sparse.coo_array(A)),
    "toeplitz column": (0.5 ** np.arange(N), lambda c, _: hss.Toeplitz(c, X)),
    "toeplitz row": (0.5 ** np.arange(N), lambda r, _: hss.Toeplitz(X, r)),
    "low-rank U": (U, lambda W, _: hss.LowRankUpdate(W, U)),
    "low-rank V": (U, lambda W, _: hss.LowRankUpdate(U, W)),
    "low-rank d": (np.ones(3), lambda d, _: hss.LowRankUpdate(U, U, d)),
    "low-rank alpha": (np.ones(2), lambda a, _: hss.LowRankUpdate(U, U, alpha=a[1])),
    "kernel points": (np.c_[X, X**2], lambda x, _: kernel_matrix(x, shift=1)),
    "kernel shifts": (1 + X, lambda shifts, _: kernel_matrix(X, shift=shifts, dtype="f")),
    "kernel scale": (np.ones(2), lambda s, _: kernel_matrix(X, "matern", s[1], shift=1)),
    "kernel variance": (np.ones(2), lambda v, _: kernel_matrix(X, variance=v[1], shift=1)),
    "parameters": (
        X,
        lambda x, _: hss.MatrixFree(N, float, entries=exponential(x), parameters=[x]),
    ),
}


def exponential(x):
    return lambda I, J: np.exp(-abs(x[I, None] - x[J]))


@pytest.mark.parametrize("kind", KINDS)
def test_the_last_bit_of_one_number(tmp_path, kind):
    values, make = KINDS[kind]
    places = np.random.default_rng(0).integers(1, values.shape, (2, values.ndim))
    others = [{"A": make(nudged(values, tuple(place)), tmp_path)} for place in places]
    check(tmp_path / "checkpoint", {"A": make(values, tmp_path)}, others)


def test_many_shifts_of_a_kernel(tmp_path):
    x, shifts = np.linspace(0, 5, 2000), np.full(2000, 0.1)
    changed = shifts.copy()
    changed[1:280] += 0.01
    same, other = ({"A": kernel_matrix(x, shift=s)} for s in (shifts, changed))
    check(tmp_path, same, [other], points=x)


@pytest.mark.parametrize(("n", "place"), [(300, (41, 250)), (2100, (1234, 1234))])
def test_one_entry_of_a_callback(tmp_path, n, place):
    """Any entry of a small matrix, and the diagonal of a large one."""
    plain = exponential(np.linspace(0, 1, n))

    def changed(I, J):
        return plain(I, J) + 1e-7 * np.outer(place[0] == I, place[1] == J)

    same, other = ({"A": hss.MatrixFree(n, float, entries=f)} for f in (plain, changed))
    check(tmp_path, same, [other])


def test_one_vertex_of_a_mesh(tmp_path):
    mesh = bem.sphere_mesh(80)
    vertices = mesh.vertices.copy()
    vertices[17, 1] += 1e-14
    meshes = mesh, bem.Mesh(vertices, mesh.triangles)
    same, other = ({"A": bem.LaplaceProblem(m).operator} for m in meshes)
    check(tmp_path, same, [other])


@pytest.mark.parametrize("shift", [np.array(0.5), 1 + X, 1j + X])
def test_a_solvers_shift(tmp_path, shift):
    others = [{"shift": nudged(shift, (77,) * shift.ndim)}, {}]
    check(tmp_path, {"shift": shift}, others, hss.Solver, A=smooth(N))


def test_roundoff_all_over_is_put_down_to_other_threads_only(tmp_path):
    A, lines = smooth(N), []
    keywords = {"checkpoint": hss.Checkpoint(tmp_path), "progress": lines.append}
    recomputed = A * (1 + 2e-16 * normal((N, N)))
    hss.compress(A, threads=1, **keywords)
    for B, threads in (recomputed, 1), (A * (1 + 1e-11), 2):
        with pytest.raises(ValueError, match="another matrix"):
            hss.compress(B, threads=threads, **keywords)
    hss.compress(recomputed, threads=2, **keywords)
    assert FINISHED in lines


def test_the_checksum_follows_values_and_places_alone():
    def of(*parts, threads=1):
        return checksum(parts, ALONE, Workers(threads))

    A = np.rint(9 * normal((700, 300)))
    expected = of(Stored(A))
    for same in np.asfortranarray(A), A.astype(np.float32), A.astype(np.int8), A + 0j:
        assert of(Stored(same), threads=2) == expected
    index = np.arange(700), np.arange(300)
    halves = [of(Stored(A[:, i::2], (index[0], index[1][i::2]))) for i in (0, 1)]
    assert [sum(pair) % 2**64 for pair in zip(*halves, strict=True)] == expected
    signs = np.ones_like(A)
    signs[0, np.flatnonzero(A[0])[:2]] = -1
    for other in A * signs, np.roll(A, 8, 0), np.roll(A, 1, 1), A * 1j:
        assert of(Stored(other)) != expected


def test_the_checksum_is_the_one_that_checkpoints_hold():
    values = np.array([[1.5, -2j], [0, 1e-300]])
    assert checksum([Stored(values)], ALONE, Workers(1))[:3] == [
        11312334349183483904,
        3583348959728675802,
        0,
    ]


def test_bad_parameters():
    for parameters in X, ["text"]:
        with pytest.raises(TypeError, match="parameters must be"):
            hss.MatrixFree(N, float, entries=exponential(X), parameters=parameters)
