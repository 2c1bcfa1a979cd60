"""A bad file is named as such, and a failed write costs nothing that was there."""

import errno
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from checkpoint_job import full_disk
from saved_matrices import DATA, general, read_arrays, rewrite

import adaptive_hss as hss
from adaptive_hss._readers.formats import blamed_on, open_array
from adaptive_hss._readers.source import Source


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(DATA / "v1-real-general.h5", tmp_path / "H.h5"))


def test_truncated(path):
    whole = path.read_bytes()
    for length in 0, 5, 9, 100, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="H.h5 is (truncated|not an adaptive-hss matrix file)"):
            hss.load(path)


@pytest.mark.parametrize("damage", ["flip", "zeros"])
def test_damage_anywhere_is_refused_or_lies_in_padding(path, damage):
    whole, H, refused = path.read_bytes(), hss.load(path), 0
    places = range(0, len(whole), 211 if damage == "flip" else 512)
    for place in places:
        patch = bytes([whole[place] ^ 4]) if damage == "flip" else bytes(512)
        path.write_bytes((whole[:place] + patch + whole[place + len(patch) :])[: len(whole)])
        try:
            loaded = hss.load(path)
        except ValueError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert loaded.stats == H.stats and np.array_equal(loaded.to_dense(), H.to_dense())
    assert refused > 0.8 * len(places)


def test_newer_version(path):
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 4
    with pytest.raises(ValueError, match="format version 4.*upgrade"):
        hss.load(path)


def test_other_files(tmp_path):
    np.save(tmp_path / "A.npy", np.eye(3))
    with h5py.File(tmp_path / "A.h5", "w") as file:
        file["A"], file.attrs["format"] = np.eye(3), [1, 2]
    for name in "A.npy", "A.h5":
        with pytest.raises(ValueError, match="not an adaptive-hss matrix file"):
            hss.load(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        hss.load(tmp_path / "absent.h5")
    with pytest.raises(TypeError, match="path"):
        hss.load(3)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("order", lambda a: a // 2, "order is not a permutation"),
        ("V/order", lambda a: a + 1, "V/order is not a permutation"),
        ("U/rank", lambda a: 100 * a, "U/rank does not fit"),
        ("tree/size", lambda a: a + np.arange(len(a)), "do not add up"),
        ("B21", lambda a: a[:-1], "length of B21"),
        ("D", lambda a: a.astype(np.float32), "D is not a vector of float64"),
        ("header", lambda h: h | {"transform": "wavelet"}, "transform is 'wavelet'"),
        ("header", lambda h: {key: h[key] for key in h if key != "error"}, "error is missing"),
    ],
)
def test_right_checksums_on_wrong_content(path, name, change, cause):
    header, arrays = read_arrays(path)
    rewrite(path, name, change((arrays | {"header": header})[name]))
    with pytest.raises(ValueError, match=cause):
        hss.load(path)


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(OSError, match="not a regular file"):
        hss.compress(np.eye(2)).save(tmp_path)


def test_full_disk(path):
    H, before = hss.compress(general(), leaf_size=90), path.read_bytes()
    for room in 0, 3000, 40_000:
        with pytest.raises(OSError, match="cannot write .*H.h5: File too large"), full_disk(room):
            H.save(path)
        assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_sigkill_in_mid_write(path):
    before = path.read_bytes()
    code = (
        "import sys, numpy, adaptive_hss, checkpoint_job; checkpoint_job.die_in_write(1);"
        "adaptive_hss.compress(numpy.eye(99)).save(sys.argv[1])"
    )
    job = subprocess.run([sys.executable, "-c", code, path], cwd=Path(__file__).parents[1])
    assert job.returncode == -signal.SIGKILL
    (draft,) = path.parent.glob(".*.partial")
    assert draft.stat().st_size > 0 and path.read_bytes() == before


@pytest.mark.parametrize(
    "options",
    [
        {"mode": "r"},
        {"mode": "r+"},
        {"mode": "r", "locking": True},
        {"mode": "r", "locking": False},
        {"mode": "r", "locking": "best-effort"},
        {"mode": "r", "swmr": True},
    ],
)
def test_a_file_that_h5py_has_open(path, options):
    H = hss.load(path)
    with h5py.File(path, **options) as file:
        assert np.array_equal(hss.load(path).to_dense(), H.to_dense())
        assert np.array_equal(open_array(Source(path, "D")).whole(), file["D"][()])


def test_a_file_that_another_process_is_writing(tmp_path):
    code = (
        "import sys, h5py; file = h5py.File(sys.argv[1], 'w', libver='latest');"
        "file['A'] = [1.0]; file.flush(); print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", code, path := tmp_path / "A.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(OSError, match="has it open for writing.*A.h5"):
            hss.load(path)
        with pytest.raises(ValueError, match="A.h5: another program has it open for writing"):
            open_array(Source(path))


def test_a_failure_of_the_system_is_not_called_damage(path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(h5py.Dataset, "__getitem__", fail)
    with pytest.raises(OSError, match="Stale file handle"):
        hss.load(path)
    with pytest.raises(ValueError, match="H.h5: cannot be read.*Stale"), blamed_on(Source(path)):
        open_array(Source(path, "D")).whole()
