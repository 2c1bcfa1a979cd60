"""Kernel matrices on points, as Gaussian processes and radial basis functions need them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, DTypeLike

import adaptive_hss as hss

from .._native import kernels
from .._types import Communicator
from ._arguments import finite_array, positive, precision
from ._scales import Axes, Length, Placement

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]
Block = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of the points, I and J

# These Matérn kernels are a polynomial times exp(-t).
_MATERN_POLYNOMIALS = {0.5: (1, 0, 0), 1.5: (1, 1, 0), 2.5: (1, 1, 1 / 3)}
# Beyond it, the Bessel function overflows where the kernel still differs from its series at 0.
_LARGEST_NU = 50
# The power of the distance, the offset of its square, and the sign, which is SciPy's: with it the
# kernel is positive definite on the weights that annihilate its polynomial tail.
_GROWING = {
    "linear": (1, 0, -1),
    "multiquadric": (1, 1, -1),
    "thin-plate": (2, 0, 1),
    "cubic": (3, 0, 1),
}
NAMES = ("gaussian", "matern", "periodic", *_GROWING)


class KernelMatrix(hss.MatrixFree):
    """What `kernel_matrix` returns: a `MatrixFree` that can also evaluate its kernel elsewhere."""

    def __init__(
        self, block: Block, cloud: np.ndarray, place: Placement, *settings: Any, **keywords: Any
    ) -> None:
        super().__init__(len(cloud), *settings, **keywords)
        self._block, self._cloud, self._place = block, cloud, place

    def cross(
        self,
        new_points: ArrayLike,
        *,
        rtol: float | None = None,
        exact: bool = False,
        comm: Communicator | None = None,
        threads: int | None = None,
    ) -> hss.RectangularKernel:
        """The kernel between new points and the old ones, without the shift.

        Its product with the solution of a fit is the prediction at the new points. That takes
        near-linear time for a built-in kernel, and for a callable that was declared `smooth`.

        Parameters
        ----------
        new_points : array_like, shape (m, dim) or (m,)
            In the units of the old ones. The columns of a data frame are matched by name.
        rtol, exact, comm, threads
            As for `RectangularKernel`.

        Returns
        -------
        RectangularKernel
            A `LinearOperator` of shape (m, n), which also has `entries`.

        Examples
        --------
        >>> import numpy as np
        >>> import adaptive_hss as hss
        >>> from adaptive_hss.problems import kernel_matrix
        >>> x = np.linspace(0, 3, 50)
        >>> K = kernel_matrix(x, "gaussian", shift=1e-8)
        >>> (K.cross([0.5, np.pi / 2]) @ hss.solve(K, np.sin(x)).x).round(3)
        array([0.479, 1.   ])
        """
        new, old = self._place(new_points), self._cloud
        both = np.vstack([new, old])
        where = both if self._points is None else (both - old[0]) * self._place.scale
        return hss.RectangularKernel(
            partial(_between, self._block, both, len(new)),
            where[: len(new)],
            where[len(new) :],
            self.dtype,
            rtol=rtol,
            exact=exact if self._smooth else True,
            thread_safe=self._thread_safe,
            comm=comm,
            threads=threads,
        )

    def prior_variance(self, new_points: ArrayLike) -> np.ndarray:
        """The kernel between each new point and itself, without the shift.

        Parameters
        ----------
        new_points : array_like, shape (m, dim) or (m,)

        Returns
        -------
        ndarray, shape (m,)

        Examples
        --------
        >>> from adaptive_hss.problems import kernel_matrix
        >>> kernel_matrix([0, 1, 2], "matern", variance=4.0, shift=0.1).prior_variance([0.5, 7])
        array([4., 4.])
        """
        new = self._place(new_points)
        parts = np.array_split(np.arange(len(new)), -(-len(new) // 64))
        return np.concatenate([self._block(new, I, I).diagonal().astype(self.dtype) for I in parts])


def kernel_matrix(
    points: ArrayLike,
    kernel: str | Kernel = "gaussian",
    length_scale: Length = 1.0,
    nu: float = 1.5,
    variance: float = 1.0,
    shift: ArrayLike = 0.0,
    *,
    period: Length | None = None,
    dtype: DTypeLike | None = None,
    symmetry: Literal["symmetric", "hermitian", "general"] | None = None,
    thread_safe: bool = False,
    smooth: bool | Literal["trusted"] = False,
) -> KernelMatrix:
    """The matrix ``variance * kernel(points[i], points[j]) + diag(shift)``, never stored.

    Pass the points to `compress` or `solve` too, as ``points=``.

    Parameters
    ----------
    points : array_like, shape (n, dim) or (n,)
        An axis may hold dates or durations. Dates count from the earliest, for a callable too.
    kernel : str or callable
        With r the distance in length scales, "gaussian" is ``exp(-r**2 / 2)``, and "matern" is
        ``t**nu K_nu(t)``, scaled to 1 at 0, with ``t = sqrt(2 nu) r``. "periodic" is the product
        over the axes of ``exp(-2 (sin(pi d / period) / length_scale)**2)``, for a difference d.

        "thin-plate" is ``r**2 log(r)``, "cubic" ``r**3``, "linear" ``-r`` and "multiquadric"
        ``-sqrt(1 + r**2)``. These are indefinite, and want a `polynomial_tail`.

        A callable receives points divided by `length_scale`, as arrays X of shape (p, dim) and Y
        of shape (q, dim), and returns the block of shape (p, q).
    length_scale : float, or one for each axis
        For an axis of times it is a duration, such as ``numpy.timedelta64(3, "h")``.
    nu : float
        Smoothness of the Matérn kernel, at most 50. The values 0.5, 1.5 and 2.5 are much faster
        than others.
    variance : float
        Multiplies the kernel.
    shift : scalar, or one for each point
        Added to the diagonal: the variance of the noise in a Gaussian process.
    period : float, or one for each axis
        Of the periodic kernel, in the units of the points; 1 by default. That kernel's
        `length_scale` has no unit.
    dtype : dtype, optional
        Of the matrix; double precision by default. Distances are always taken in double.
    symmetry, thread_safe, smooth
        Describe a callable `kernel`, as for `MatrixFree`.

    Returns
    -------
    MatrixFree
        With the further methods `cross` and `prior_variance`, for predictions at new points.

    Examples
    --------
    >>> from adaptive_hss.problems import kernel_matrix
    >>> kernel_matrix([0, 1, 3], "cubic").entries([0], [0, 1, 2])
    array([[ 0.,  1., 27.]])
    """
    if not (callable(kernel) or (isinstance(kernel, str) and kernel in NAMES)):
        names = ", ".join(f'"{name}"' for name in NAMES)
        raise ValueError(f"kernel must be {names} or a function, not {kernel!r}")
    if kernel == "periodic":
        place = Placement.periodic(points, length_scale, 1.0 if period is None else period)
    elif period is not None:
        raise ValueError(f'period belongs to the kernel "periodic", not to {kernel!r}')
    else:
        axes = Axes(points, length_scale, "length_scale")
        place = Placement(axes, axes.lengths)
    cloud, lengths, scale = place.wound(place.axes.cloud), place.lengths, place.scale
    variance, diagonal = positive(variance, "variance"), finite_array(shift, "shift", real=False)
    if diagonal.shape not in ((), (len(cloud),)):
        raise ValueError(
            f"shift must be one number, or one for each of the {len(cloud)} points, "
            f"not an array of shape {diagonal.shape}"
        )
    if callable(kernel):
        block: Block = partial(_on_points, partial(_user_block, kernel, scale, variance))
    else:
        block = _built_in(kernel, scale, nu, variance)
        symmetry, thread_safe, smooth = "symmetric", True, "trusted"

    first = np.zeros(1, np.int64)
    natural = np.result_type(block(cloud, first, first), diagonal)
    entry_type = precision(natural if dtype is None else dtype)
    if natural.kind == "c" and entry_type.kind != "c":
        raise TypeError(f"the kernel or the shift is complex, so dtype cannot be {entry_type}")

    shifts = np.broadcast_to(diagonal.copy(), len(cloud)) if diagonal.any() else None
    entries = partial(_entries, block, cloud, shifts, entry_type)
    return KernelMatrix(
        block,
        cloud,
        place,
        entry_type,
        entries=entries,
        symmetry=symmetry,
        thread_safe=thread_safe,
        smooth=smooth,
        points=(cloud - cloud[0]) * scale if smooth else None,
        parameters=[
            cloud,
            lengths,
            variance,
            np.broadcast_to(diagonal.copy(), len(cloud)),
            nu if kernel == "matern" else 0,
        ],
    )


def _entries(
    block: Block,
    cloud: np.ndarray,
    shifts: np.ndarray | None,
    dtype: np.dtype,
    I: np.ndarray,
    J: np.ndarray,
) -> np.ndarray:
    values = block(cloud, I, J).astype(dtype, casting="same_kind", copy=False)
    if shifts is not None:  # by index, not by distance: two points may coincide
        rows, columns = kernels.equal_indices(I, J)
        if len(rows):
            values[rows, columns] += shifts[I[rows]]
    return values


def _between(block: Block, both: np.ndarray, new: int, I: np.ndarray, J: np.ndarray) -> np.ndarray:
    return block(both, I, J + new)


def _built_in(name: str, scale: np.ndarray, nu: float, variance: float) -> Block:
    if name in _GROWING:
        power, offset, sign = _GROWING[name]
        weight = sign * variance
        return partial(kernels.growing, scale=scale, power=power, offset=offset, weight=weight)
    if name in ("gaussian", "periodic"):
        return partial(
            kernels.decaying, scale=scale / math.sqrt(2), squared=True, polynomial=(variance, 0, 0)
        )
    if positive(nu, "nu") > _LARGEST_NU:
        raise ValueError(f'nu must be at most {_LARGEST_NU}, not {nu}; its limit is "gaussian"')
    scale = scale * math.sqrt(2 * nu)
    if nu not in _MATERN_POLYNOMIALS:
        return partial(_on_points, partial(_bessel_block, nu, scale, variance))
    polynomial = [variance * coefficient for coefficient in _MATERN_POLYNOMIALS[nu]]
    return partial(kernels.decaying, scale=scale, squared=False, polynomial=polynomial)


def _on_points(kernel: Kernel, cloud: np.ndarray, I: np.ndarray, J: np.ndarray) -> np.ndarray:
    return kernel(cloud[I], cloud[J])


def _bessel_block(
    nu: float, scale: np.ndarray, variance: float, X: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    steps = (np.subtract.outer(x, y) * factor for x, y, factor in zip(X.T, Y.T, scale, strict=True))
    t = np.sqrt(sum(step**2 for step in steps)).clip(max=1e3)  # K_nu is zero from there on
    bessel = scipy.special.kv(nu, t)
    at_origin = np.isinf(bessel)
    bessel[at_origin] = 0
    values = 2 / math.gamma(nu) * bessel * (t / 2) ** nu
    values[at_origin] = 1 - t[at_origin] ** 2 / (4 * max(nu - 1, 1))
    return variance * values


def _user_block(
    kernel: Kernel, scale: np.ndarray, variance: float, X: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    values = np.asarray(kernel(X * scale, Y * scale))
    if values.shape != (len(X), len(Y)):
        raise ValueError(
            f"kernel(X, Y) must return one value for each pair of rows, shape {(len(X), len(Y))}, "
            f"but returned shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ValueError("kernel(X, Y) returned NaN or infinity; is it defined at distance zero?")
    return variance * values
