"""The six benchmark cases. Their inputs go through files, so that a peer gets the same bits."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import adaptive_hss as hss
from adaptive_hss import problems
from adaptive_hss._parallel.memory import peak_bytes
from adaptive_hss._readers.stored import NpyArray


@dataclass(frozen=True)
class Case:
    name: str
    rtol: float  # the error that STRUMPACK 8 reached, or its tolerance where it was exact
    arrays: object


def toeplitz(T):
    return {"column": T.column, "row": T.row}


def low_rank(n, rank):
    rng = np.random.default_rng(1)
    U, V = (np.linalg.qr(rng.standard_normal((n, rank)))[0] for _ in range(2))
    return {"U": U * (n * 2.0 ** (-53 * np.arange(rank) / rank)), "V": V}


CASES = {
    1: Case("simple Toeplitz", 1e-10, lambda: toeplitz(problems.simple_toeplitz(500_000))),
    2: Case("quantum chemistry", 1.4e-7, lambda: toeplitz(problems.qchem_toeplitz(500_000))),
    3: Case("quantum chemistry", 2.4e-11, lambda: toeplitz(problems.qchem_toeplitz(500_000))),
    4: Case("I + U D V*", 3.7e-6, lambda: low_rank(100_000, 500)),
    5: Case("Poisson Schur", 2.0e-6, lambda: {"A": problems.poisson_schur(100)}),
    6: Case("Helmholtz sphere", 1.8e-4, lambda: {"A": problems.helmholtz_sphere(10_000)}),
}


def write(case, root):
    """The case's folder under `root`, with its arrays as C-ordered .npy files."""
    folder = Path(root) / f"case{case}"
    if not (folder / "complete").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for name, array in CASES[case].arrays().items():
            np.save(folder / f"{name}.npy", np.ascontiguousarray(array))
        (folder / "complete").touch()
    return folder


def read(folder):
    arrays = {path.stem: np.load(path) for path in Path(folder).glob("*.npy")}
    if "A" in arrays:
        return arrays["A"]
    return hss.Toeplitz(**arrays) if "column" in arrays else hss.LowRankUpdate(**arrays)


def read_block_cyclic(folder):
    stored = NpyArray(Path(folder, "A.npy"), transpose=False)
    A = hss.DistributedMatrix(stored.shape, stored.dtype)
    stored.fill(A.local_array, A.row_indices(), A.col_indices())
    return A


def restart_peak():
    """Forget the high-water mark so far, where Linux can, and return the memory in use."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return peak_bytes()
