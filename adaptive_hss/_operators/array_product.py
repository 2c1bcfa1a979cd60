"""An array times vectors, by the kernel that suits them: sparse, thin, or GEMM."""

import itertools

import numpy as np

from .._native.batch import count_flops
from .._native.thin_product import add_thin_product, is_thin
from .._types import Array
from .sketches import SparseRows

CONVERTED_ENTRIES = 2**16  # that stay in cache
SHORTEST_LINE = 160  # contiguous bytes of a matrix, below which GEMM beats the thin kernel


def add_product(out: Array, a: Array, x: Array | SparseRows) -> None:
    """out += a x."""
    if isinstance(x, SparseRows):
        x.add_product(out, a)
        return
    if a.dtype.kind == "c" and x.dtype.kind == "f":
        if out.dtype == a.dtype and out.strides[0] == a.strides[0] == a.itemsize:
            # Real vectors act on the real and imaginary parts alike: half the work.
            out, a = (z.T.view(z.real.dtype).T for z in (out, a))
        else:
            x = x.astype(np.result_type(a, x))
    if a.dtype != out.dtype == x.dtype and a.size > CONVERTED_ENTRIES and is_thin(x):
        _add_converted_product(out, a, x)
        return
    _count(a, x)
    if _suits_thin_kernel(out, a, x):
        add_thin_product(out, a, x)
    else:
        out += (x.T @ a.T).T


def set_product(out: Array, a: Array, x: Array) -> None:
    """out = a x."""
    _count(a, x)
    if _suits_thin_kernel(out, a, x):
        out.fill(0)
        add_thin_product(out, a, x)
    else:
        np.matmul(x.T, a.T, out=out.T)


def _add_converted_product(out: Array, a: Array, x: Array) -> None:
    """For vectors in a higher precision. Converting all of a would take far longer."""
    height = 1024 if a.strides[0] == a.itemsize else 64
    width = CONVERTED_ENTRIES // height
    for i, j in itertools.product(range(0, len(a), height), range(0, len(x), width)):
        I, J = slice(i, i + height), slice(j, j + width)
        add_product(out[I], a[I, J].astype(x.dtype), x[J])


def _suits_thin_kernel(out: Array, a: Array, x: Array) -> bool:
    if a.shape[a.strides[0] != a.itemsize] * a.itemsize < SHORTEST_LINE:
        return False
    has_layout = a.itemsize in a.strides and a.flags.aligned and x.flags.aligned
    return is_thin(x) and has_layout and out.dtype == a.dtype == x.dtype


def _count(a: Array, x: Array) -> None:
    count_flops((8.0 if a.dtype.kind == "c" else 2.0) * a.size * x.shape[1])
