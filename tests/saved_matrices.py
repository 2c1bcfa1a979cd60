"""The matrices in tests/data, by their formulas, and a reader that follows docs/file-format.md.

The files stand for what users have saved: never write them again. Add new ones for a new version.
"""

import json
import zlib
from pathlib import Path

import h5py
import numpy as np

DATA = Path(__file__).with_name("data")
POINTS = np.arange(90) * 37 % 90 / 90


def general():
    x, y = POINTS[:, None], POINTS
    return 1 / (1 + 30 * abs(x - y)) + np.where(x > y, np.cos(60 * (x - y)) * y / 9, 0)


def complex_symmetric():
    distance = abs(np.arange(90)[:, None] - np.arange(90)) / 9
    return np.exp(1j * distance) / (1 + distance)


def hermitian():
    return np.tril(complex_symmetric()) + np.triu(complex_symmetric().conj(), 1)


# File, matrix, and the keywords beside rtol=1e-6 with which it was compressed.
VERSION_1 = {
    "general": ("v1-real-general.h5", general, {"points": POINTS, "tree": ((20, (13, 17)), 40)}),
    "symmetric": ("v1-complex-symmetric.h5", complex_symmetric, {"leaf_size": 12}),
    "hermitian": ("v1-complex-hermitian.h5", hermitian, {"leaf_size": 12}),
}


def mixed_units():
    """A `Solver` wrote its H, at compression_rtol=1e-6, to v2-equilibrated.h5. Also r and c."""
    r, c = 10.0 ** (np.arange(90) % 13 - 6), 10.0 ** (np.arange(90) % 7)
    return r[:, None] * general() * c, r, c


def smooth_toeplitz():
    """v3-shared.h5 holds it, compressed as a `Toeplitz` with rtol=1e-6 and leaf_size=11."""
    k = np.arange(91)[:, None] - np.arange(91)
    return np.where(k < 0, 0.5j, 1) / (1 + abs(k)) + (k == 0)


def low_rank_factors():
    """U and d of the `LowRankUpdate(U, U, d)` whose compression v1-checkpoint interrupts."""
    U = np.cos(np.outer(np.arange(2048) + 0.5, np.arange(128)) * np.pi / 41)
    return U.astype(np.float32), 0.5 ** np.arange(128, dtype=np.float32)


def checksums(array):
    data = array.tobytes()
    return np.array([zlib.crc32(data[i : i + 65536]) for i in range(0, len(data), 65536)], "<u4")


def read_arrays(path):
    with h5py.File(path) as file:
        names = []
        file["crc32"].visit(names.append)
        arrays = {name: file[name][:] for name in names if isinstance(file[name], h5py.Dataset)}
        for name, array in arrays.items():
            assert np.array_equal(checksums(array), file["crc32"][name]), name
    return json.loads(arrays.pop("header").tobytes()), arrays


def rewrite(path, name, values):
    """Change an array or the header as another program might, with the right checksums."""
    if name == "header":
        values = np.frombuffer(json.dumps(values).encode(), np.uint8)
    with h5py.File(path, "r+") as file:
        del file[name], file["crc32"][name]
        file[name], file["crc32"][name] = values, checksums(values)


def dense_from_file(path):
    """Uses nothing of the package."""
    header, arrays = read_arrays(path)
    size, is_parent = arrays["tree/size"], arrays["tree/is_parent"] == 1
    left, nodes = 2 * np.cumsum(is_parent) - 1, range(len(size))
    depth, taken = np.zeros(len(size), int), {}
    for i in np.flatnonzero(is_parent):
        depth[left[i] : left[i] + 2] = depth[i] + 1

    def take(name, i, m, n):
        key = (name, depth[i], size[i]) if header.get("shared") else (name, i)
        if key not in taken:
            taken[key], arrays[name] = np.split(arrays[name], [m * n])
        return taken[key].reshape((m, n), order="F")

    def bases(side):
        k, found = arrays[f"{side}/rank"], []
        for i in nodes:
            m = k[left[i]] + k[left[i] + 1] if is_parent[i] else size[i]
            basis, order = (
                np.empty((m, k[i]), header["dtype"]),
                take(f"{side}/order", i, m, 1)[:, 0],
            )
            basis[order] = np.vstack([np.eye(k[i]), take(f"{side}/E", i, m - k[i], k[i])])
            found.append(basis)
        for i in reversed(np.flatnonzero(is_parent)):
            top, bottom = np.split(found[i], [k[left[i]]])
            found[i] = np.vstack([found[left[i]] @ top, found[left[i] + 1] @ bottom])
        return found

    symmetry, U = header["symmetry"], bases("U")
    V = bases("V") if symmetry == "general" else U
    V = [basis.conj() for basis in V] if symmetry == "symmetric" else V
    H, start = np.empty((header["n"],) * 2, header["dtype"]), {0: 0}
    for i in nodes:
        if not is_parent[i]:
            span = slice(start[i], start[i] + size[i])
            H[span, span] = take("D", i, size[i], size[i])
            continue
        a, b = left[i], left[i] + 1
        start[a], start[b] = start[i], start[i] + size[a]
        first, second = slice(start[a], start[b]), slice(start[b], start[b] + size[b])
        B12 = take("B12", i, U[a].shape[1], V[b].shape[1])
        if symmetry == "general":
            B21 = take("B21", i, U[b].shape[1], V[a].shape[1])
        else:
            B21 = B12.T if symmetry == "symmetric" else B12.conj().T
        H[first, second] = U[a] @ B12 @ V[b].conj().T
        H[second, first] = U[b] @ B21 @ V[a].conj().T
    if header["reordered"]:
        H[np.ix_(arrays["order"], arrays["order"])] = H.copy()
    if header.get("equilibrated"):
        H /= np.outer(arrays["scale/rows"], arrays["scale/columns"])
    return H
