"""Saved matrices come back as they were, and the files are what the docs say."""

import dataclasses
import shutil
import sys

import h5py
import numpy as np
import pytest
import scipy.linalg
from checkpoint_job import full_disk
from matrices import distance
from mpi_launch import run_ranks
from numpy.linalg import norm
from saved_matrices import (
    DATA,
    POINTS,
    VERSION_1,
    dense_from_file,
    general,
    mixed_units,
    read_arrays,
    rewrite,
    smooth_toeplitz,
)

import adaptive_hss as hss
from adaptive_hss._storage import node_arrays


def assert_close(actual, expected, rtol):
    assert norm(actual - expected) <= rtol * norm(expected)


@pytest.mark.parametrize("symmetry", VERSION_1)
def test_version_1_files_still_load(symmetry):
    name, matrix, _ = VERSION_1[symmetry]
    A, H = matrix(), hss.load(DATA / name)
    assert (H.dtype, H.converged, H.stats.symmetry) == (A.dtype, True, symmetry)
    assert_close(H.to_dense(), A, 1e-6)
    assert_close(dense_from_file(DATA / name), A, 1e-6)
    assert_close(H.factor(shift=2).solve(A[0]), np.linalg.solve(A + 2 * np.eye(90), A[0]), 1e-4)


def test_version_2_files_still_load():
    (A, r, c), H = mixed_units(), hss.load(DATA / "v2-equilibrated.h5")
    assert H.stats.equilibrated
    for dense in (H.to_dense(), dense_from_file(DATA / "v2-equilibrated.h5")):
        assert_close(dense / np.outer(r, c), general(), 1e-5)
    result = hss.solve(A, r, H=H)
    assert result.H is H
    assert_close(result.x, np.linalg.solve(general(), np.ones(90)) / c, 1e-8)


def test_only_an_equilibrated_matrix_needs_version_2(tmp_path):
    for A, version in ((general(), 1), (mixed_units()[0], 2)):
        H = hss.Solver(A, points=POINTS, leaf_size=20, rng=0).H
        H.save(tmp_path / "H.h5")
        with h5py.File(tmp_path / "H.h5") as file:
            assert file.attrs["version"] == version
        assert_close(hss.load(tmp_path / "H.h5").to_dense(), H.to_dense(), 1e-14)
    rewrite(tmp_path / "H.h5", "scale/rows", np.zeros(90))
    with pytest.raises(ValueError, match="corrupt: its scales"):
        hss.load(tmp_path / "H.h5")


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("symmetry", VERSION_1)
def test_round_trip_and_documented_format(tmp_path, symmetry, single):
    _, matrix, keywords = VERSION_1[symmetry]
    A = matrix()
    A = A.astype("F" if A.dtype.kind == "c" else "f") if single else A
    H = hss.compress(A, rng=1, **keywords)
    H.save(str(tmp_path / "H.h5"))
    loaded = hss.load(tmp_path / "H.h5", threads=1)
    assert (loaded.dtype, loaded.error, loaded.stats) == (A.dtype, H.error, H.stats)
    assert loaded.blocks() == H.blocks()
    assert_close(loaded.to_dense(), H.to_dense(), 1e-6 if single else 1e-15)
    assert_close(dense_from_file(tmp_path / "H.h5"), A, 1e-4 if single else 1e-8)
    assert [path.name for path in tmp_path.iterdir()] == ["H.h5"]


@pytest.mark.parametrize(
    "A", [np.eye(1), np.zeros((5, 5)), np.diag(np.arange(9.0)), np.triu(np.ones((9, 9)))]
)
def test_empty_generators(tmp_path, A):
    hss.compress(A, leaf_size=2, rng=1).save(tmp_path / "H.h5")
    assert_close(hss.load(tmp_path / "H.h5").to_dense(), A, 1e-13)


def test_pieces_that_end_inside_checksum_pages(tmp_path, monkeypatch):
    column = 1 / np.arange(1.0, 701)
    H = hss.compress(hss.Toeplitz(column, column**2), leaf_size=50, rng=1)
    monkeypatch.setattr(node_arrays, "PIECE_ENTRIES", 1000)
    H.save(tmp_path / "H.h5")
    for dense in dense_from_file(tmp_path / "H.h5"), hss.load(tmp_path / "H.h5").to_dense():
        assert_close(dense, scipy.linalg.toeplitz(column, column**2), 1e-8)


def test_a_missed_tolerance_stays_known(tmp_path):
    with pytest.warns(hss.AccuracyWarning):
        H = hss.compress(general(), leaf_size=12, max_rank=2, rng=1)
    H.save(tmp_path / "H.h5")
    loaded = hss.load(tmp_path / "H.h5")
    assert (loaded.converged, loaded.error) == (False, H.error)


def test_a_saved_fourier_transform_solves_its_toeplitz_system(tmp_path):
    c, r, b = np.random.default_rng(1).standard_normal((3, 600))
    hss.Solver(hss.Toeplitz(c, r), rng=1).H.save(tmp_path / "H.h5")
    H = hss.load(tmp_path / "H.h5")
    result = hss.solve(hss.Toeplitz(c, r), b, H=H)
    assert result.H is H and H.stats.transform == "fourier"
    assert_close(scipy.linalg.toeplitz(c, r) @ result.x, b, 1e-10)


def test_stats_of_other_releases(tmp_path):
    H, path = hss.compress(general(), points=POINTS, rng=1), tmp_path / "H.h5"
    H.save(path)
    header, _ = read_arrays(path)
    header["stats"]["joules"] = header["stats"]["phases"]["id"]["joules"] = 3.0
    del header["stats"]["passes"]
    rewrite(path, "header", header)
    assert hss.load(path).stats == dataclasses.replace(H.stats, passes=None)
    del header["stats"]
    rewrite(path, "header", header)
    assert hss.solve(general(), POINTS, H=hss.load(path)).converged


def test_saving_through_a_link_keeps_link_and_permissions(tmp_path):
    target, link = tmp_path / "H.h5", tmp_path / "link.h5"
    target.touch(0o600)
    link.symlink_to(target)
    hss.compress(np.eye(3)).save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert hss.load(target).shape == (3, 3)


@pytest.mark.alone
def test_any_number_of_ranks(tmp_path):
    job = run_ranks(4, [sys.executable, "-m", "mpi4py", __file__, tmp_path])
    assert job.returncode == 0, job.stderr
    for symmetry, (_, matrix, _) in VERSION_1.items():
        assert_close(dense_from_file(tmp_path / f"{symmetry}.h5"), matrix(), 1e-8)
        assert_close(hss.load(tmp_path / f"{symmetry}.h5").to_dense(), matrix(), 1e-8)
    assert_close(dense_from_file(tmp_path / "wide.h5"), wide_matrix(), 1e-8)


def wide_matrix():
    """Of a rank at which a shared node has several blocks on each rank of its grid."""
    U, V = np.random.default_rng(1).standard_normal((2, 640, 100))
    return U @ V.T + 100 * np.eye(640)


def on_four_ranks(folder):
    from mpi4py.MPI import COMM_WORLD as world

    node_arrays.PIECE_ENTRIES = 3000  # so that shared nodes travel in several panels
    part = world.Split(world.rank // 3)
    for symmetry, (name, matrix, keywords) in VERSION_1.items():
        path = f"{folder}/{symmetry}.h5"
        hss.compress(matrix(), comm=world, rng=1, **keywords).save(path)
        assert_close(hss.load(path, part).to_dense(), matrix(), 1e-8)
        again = hss.load(DATA / name, world)
        assert_close(again.to_dense(), matrix(), 1e-6)
        again.save(f"{folder}/again.h5")
        old, new = read_arrays(DATA / name)[1], read_arrays(f"{folder}/again.h5")[1]
        assert all(np.array_equal(old[key], new[key]) for key in old)

    A, path = wide_matrix(), f"{folder}/wide.h5"
    hss.compress(A, leaf_size=107, comm=world, rng=1).save(path)
    H = hss.load(path, world)
    assert_close(A @ H.factor().solve(A[0]), A[0], 1e-8)
    assert H._inner.generators.local_nbytes < 0.3 * H.nbytes

    # A fault that only one rank meets is raised on all.
    if world.rank == 0:
        with open(path, "rb") as file:
            data = bytearray(file.read())
        data[data.index(read_arrays(path)[1]["D"][-8:].tobytes())] ^= 1
        with open(f"{folder}/bad.h5", "wb") as file:
            file.write(data)
    world.Barrier()
    with pytest.raises(ValueError, match="checksum of D"):
        hss.load(f"{folder}/bad.h5", world)
    with pytest.raises(OSError, match="cannot write"), full_disk():
        H.save(path)  # the caller sees that the older file is whole
    with pytest.raises(ValueError, match="not the same file"):
        hss.load(path if world.rank else f"{folder}/again.h5", world)


if __name__ == "__main__":
    on_four_ranks(sys.argv[1])


def test_version_3_holds_one_node_of_each_size(tmp_path):
    path = DATA / "v3-shared.h5"
    for dense in (hss.load(path).to_dense(), dense_from_file(path)):
        assert distance(dense, smooth_toeplitz()) < 1e-6
    H = hss.compress(hss.Toeplitz(1 / np.arange(1, 300_002)), rng=0)
    H.save(path := tmp_path / "H.h5")
    assert hss.load(path).nbytes == H.nbytes and path.stat().st_size < 1.2 * H.nbytes


def test_shared_nodes_that_differ_are_refused(tmp_path):
    path = shutil.copy(DATA / "v3-shared.h5", tmp_path / "H.h5")
    ranks = read_arrays(path)[1]["U/rank"]
    rewrite(path, "U/rank", ranks - (np.arange(len(ranks)) == 4))
    with pytest.raises(ValueError, match="not alike"):
        hss.load(path)
