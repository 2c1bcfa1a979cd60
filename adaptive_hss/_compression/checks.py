"""Cheap checks of A before the long work: do its callbacks agree, and has it a symmetry?"""

import dataclasses
import math

import numpy as np
from scipy.linalg import norm

from .. import _arguments as arguments
from .._operators.access import Access, Cost, Origin
from .._operators.multiplier import Product
from .._operators.sketches import Gaussian
from .._types import Array, Indices, Symmetry

GROSS = 1e-3  # a relative difference that no approximate product can excuse
SAME = 64  # in units of roundoff


def checked(A: Access, seed: int) -> tuple[Access, float]:
    """Collective: A with any symmetry that its products show, and the relative noise in them."""
    if A.reader is None:
        noise, symmetry = _check_products(A, seed)
        return dataclasses.replace(A, symmetry=symmetry), noise
    return A, _check_callbacks(A, seed) if A.products is Origin.USER else 0.0


def _check_callbacks(A: Access, seed: int) -> float:
    """Collective: compare products with entries. Returns their relative difference."""
    J = np.unique([0, A.n - 1, *np.random.default_rng(seed).integers(A.n, size=2)])
    # A complex mixture of the columns also catches a missing or a doubled conjugation.
    mixture = np.eye(len(J)) + np.triu(np.ones((len(J),) * 2), 1) * (
        1j if A.dtype.kind == "c" else 1
    )
    x = np.asfortranarray((A.rows.index[:, None] == J) @ mixture, A.dtype)
    y, z = (A.rows.empty(len(J), A.dtype) for _ in range(2))
    A.multiplier.run([Product(x, y, z)])
    columns, rows = A.strip(J, transposed=True).T, A.strip(J).T

    def whole_norm(*parts: Array) -> float:
        return A.team.merged(math.hypot(*map(_norm, parts)), math.hypot)

    size = whole_norm(columns @ mixture, rows @ mixture)
    off_diagonal = whole_norm(*(a[A.rows.index[:, None] != J] for a in (columns, rows)))
    tolerance = max(GROSS * off_diagonal, 16 * SAME * arguments.roundoff(A.dtype) * size)
    products = {"A X": columns, "A* X": rows.conj(), "A^T X": rows, "conj(A) X": columns.conj()}
    worst = 0.0
    for name, result, wanted in (("matmat", y, "A X"), ("rmatmat", z, "A* X")):
        differences = {key: whole_norm(result - a @ mixture) for key, a in products.items()}
        worst = max(worst, differences[wanted])
        if differences[wanted] <= tolerance:
            continue
        if name == "rmatmat" and A.symmetry in ("symmetric", "hermitian"):
            name = f"rmatmat, or matmat under symmetry={A.symmetry!r},"
        closest = min(differences, key=differences.__getitem__)
        if differences[closest] <= tolerance:
            role = "the adjoint (conjugate transpose) " if wanted == "A* X" else ""
            role += wanted + (", not the transpose" if closest == "A^T X" else "")
            raise ValueError(
                f"by the values of entries, {name} returns {closest}; it must return {role}"
            )
        raise ValueError(
            f"{name} and entries disagree: {wanted} differs by {differences[wanted] / size:.1e} "
            f"of its size on the columns {J.tolist()}"
            if size
            else f"{name} and entries disagree: entries are zero in the columns {J.tolist()}"
        )
    return worst / size if size else 0.0


def _check_products(A: Access, seed: int) -> tuple[float, Symmetry]:
    """Collective, for an A without entries: the relative noise in its products, and its symmetry.

    For Gaussian g and h, both |A g| and g* A h are of the size of |A|_F.
    """
    unit, rows, declared = 1j if A.dtype.kind == "c" else 1, A.rows, A.symmetry
    G = Gaussian(seed, 2**45, 3).draw(rows.index, A.dtype, A.workers)
    G[:, 2] = G[:, 0] + unit * G[:, 1]
    Y, G = A.times(G), G[:, :2]
    size, roundoff = float(rows.norms(Y).max()), arguments.roundoff(A.dtype)
    if not size:
        return 0.0, "general"

    def gap(difference: Array) -> float:
        return float(rows.norms(difference).max()) / size

    def between(left: Array, right: Array) -> Array:
        return A.team.sum(left.conj().T.astype(complex) @ right) / size

    if (noise := gap(Y[:, 2:] - Y[:, :1] - unit * Y[:, 1:2])) > GROSS:
        raise ValueError(
            f"A is not linear, or differs from call to call: A (x + {unit} y) differs from "
            f"A x + {unit} A y by {noise:.1e} of its size"
        )
    M = between(G, Y := Y[:, :2])
    if declared in ("symmetric", "hermitian"):
        asymmetry = abs(M - (M.T if declared == "symmetric" else M.conj().T)).max()
        if asymmetry > GROSS:
            raise ValueError(f"symmetry is {declared!r}, but the products of A are not")
        return max(noise, asymmetry), declared if A.dtype.kind == "c" else "symmetric"
    Z = A.times(G, adjoint=True)
    if (mismatch := abs(M - between(Z, G)).max()) > GROSS:
        wrong = {"A X": gap(Z - Y), "A^T X": abs(M - between(Z.conj(), G)).max()}
        found = next((name for name, error in wrong.items() if error <= GROSS), "something else")
        raise ValueError(
            f"rmatmat (or rmatvec) returns {found}; it must return the adjoint (conjugate "
            f"transpose) A* X, from which it differs by {mismatch:.1e} of its size"
        )
    kinds: dict[Symmetry, Array] = {"symmetric": Z.conj(), "hermitian": Z}
    found_kinds = (
        k for k, mirrored in kinds.items() if gap(Y - mirrored) <= SAME * roundoff + 4 * noise
    )
    return max(noise, mismatch), declared or next(found_kinds, "general")


def likely_symmetry(A: Access, seed: int) -> Symmetry:
    """Collective: the declared symmetry if a few entries bear it out, or the one they suggest."""
    if A.symmetry == "general":
        return "general"
    near = np.arange(A.n // 2, min(A.n // 2 + 16, A.n))
    I = np.unique([*near, *np.random.default_rng(seed).integers(A.n, size=48)])
    block = arguments.finite("A", A.block(I, I))
    kinds: dict[Symmetry, Array] = {"symmetric": block.T, "hermitian": block.conj().T}
    if A.symmetry is not None:
        allowed = math.sqrt(arguments.roundoff(A.dtype)) * _norm(block)
        if _norm(block - kinds[A.symmetry]) > allowed or _rows_differ_from_columns(A, I[::16]):
            raise ValueError(f"symmetry is {A.symmetry!r}, but the entries of A are not")
        return A.symmetry if A.dtype.kind == "c" else "symmetric"
    tolerance = SAME * arguments.roundoff(A.dtype) * _norm(block)
    found = (kind for kind, mirrored in kinds.items() if _norm(block - mirrored) <= tolerance)
    return A.team.broadcast(next(found, "general"))


def _rows_differ_from_columns(A: Access, I: Indices) -> bool:
    """Collective. They cross any row that was replaced, as for a boundary condition."""
    if A.cost is not Cost.EVALUATED_PASS or A.is_built_in_kernel:
        return False
    rows, columns = A.strip(I), A.strip(I, transposed=True)
    gaps = abs(rows - (columns.conj() if A.symmetry == "hermitian" else columns))
    # A large diagonal entry excuses only its own roundoff.
    shares = np.where(I[:, None] == A.rows.index, SAME * arguments.roundoff(A.dtype), GROSS)
    peaks = [gaps.max(initial=0), (shares * abs(rows)).max(initial=0)]
    gap, allowed = A.team.max(np.array(peaks, float))
    return bool(gap > allowed)


def _norm(a: Array) -> float:
    return float(norm(a.ravel("K"))) if a.size else 0.0
