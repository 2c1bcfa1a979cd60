"""Checkpoints that the release 56ae125 wrote still resume, and are refused for another matrix.

`write` made the folders in tests/data/56ae125-checkpoints, with that release. Never run it again.
"""

import shutil
from contextlib import suppress

import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import norm
from saved_matrices import DATA

import adaptive_hss as hss
from adaptive_hss.problems import kernel_matrix

FOLDER = DATA / "56ae125-checkpoints"
FINISHED = "read the finished H from the checkpoint"


def array(scale=1.0):
    x = np.arange(150) / 150
    A = scale * (np.eye(150) + np.exp(-abs(x[:, None] - x)) * (1 + x))
    return A, A, {}


def toeplitz(scale=1.0):
    column = scale * 0.5 ** np.arange(600)
    return hss.Toeplitz(column), scipy.linalg.toeplitz(column), {}


def rough_toeplitz(scale=1.0):
    """Of full rank, so that a Solver compresses its Cauchy-like transform."""
    k = np.arange(160)
    column, row = (scale * (k**3 * factor % 1009 / 1009 - 0.5) for factor in (37, 91))
    return hss.Toeplitz(column, row), scipy.linalg.toeplitz(column, row), {"leaf_size": 20}


def kernel(scale=1.0):
    x, shifts = np.arange(150) * 37 % 150 / 150, scale * (1 + np.arange(150) % 3)
    dense = np.exp(-((x[:, None] - x) ** 2) / 2) + np.diag(shifts)
    return kernel_matrix(x, shift=shifts), dense, {"points": x}


# The caller, the matrix, further keywords, and whether the job ended before it wrote H.
CASES = {
    "compress-array-samples": (hss.compress, array, {}, True),
    "compress-array": (hss.compress, array, {"strategy": "doubling", "leaf_size": 20}, False),
    "compress-toeplitz": (hss.compress, toeplitz, {}, False),
    "compress-toeplitz-samples": (hss.compress, toeplitz, {"sketch": "auto", "d0": 12}, True),
    "compress-kernel-samples": (hss.compress, kernel, {"rtol": 1e-6}, True),
    "solver-array-samples": (hss.Solver, array, {"rng": 3}, True),
    "solver-array": (hss.Solver, array, {"shift": 2.0}, False),
    "solver-toeplitz": (hss.Solver, toeplitz, {}, False),
    "solver-rough-toeplitz": (hss.Solver, rough_toeplitz, {}, False),
    "solver-kernel-samples": (hss.Solver, kernel, {"compression_rtol": 1e-7}, True),
    "solver-kernel": (hss.Solver, kernel, {}, False),
}


def write(name):
    caller, matrix, keywords, is_unfinished = CASES[name]

    def stop(line):
        if is_unfinished and line.startswith("rank"):
            raise KeyboardInterrupt

    A, _, own = matrix()
    with suppress(KeyboardInterrupt):
        caller(A, checkpoint=hss.Checkpoint(FOLDER / name, 0), progress=stop, **own, **keywords)


@pytest.mark.parametrize("name", CASES)
def test_it_resumes(tmp_path, name):
    caller, matrix, keywords, is_unfinished = CASES[name]
    checkpoint, lines = hss.Checkpoint(shutil.copytree(FOLDER / name, tmp_path / name)), []
    A, dense, own = matrix()
    with pytest.raises(ValueError, match="another matrix"):
        caller(matrix(1.001)[0], checkpoint=checkpoint, **own, **keywords)
    made = caller(A, checkpoint=checkpoint, progress=lines.append, **own, **keywords)
    if is_unfinished:
        assert any(line.endswith("columns from the checkpoint") for line in lines), lines
    else:
        assert FINISHED in lines and not any("sampling" in line for line in lines), lines
    if caller is hss.compress:
        assert norm(made.to_dense() - dense) <= keywords.get("rtol", 1e-8) * norm(dense)
    else:
        b = np.cos(np.arange(len(dense)))
        x = made.solve(b).x
        assert norm(dense @ x + keywords.get("shift", 0) * x - b) <= 1e-10 * norm(b)
