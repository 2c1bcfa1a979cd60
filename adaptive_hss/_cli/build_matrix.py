"""From the `matrix` section to an operator."""

import inspect
from typing import Any

import numpy as np
import scipy.sparse

import adaptive_hss as hss

from .. import problems
from .._face import inner
from .._parallel.memory import require_memory
from .._readers.arrays import (
    as_points,
    as_vector,
    load,
    open_matrix,
    require_square,
    working_dtype,
)
from .._readers.parts import read_local_part
from .._readers.source import InputError
from .._readers.stored import NpyArray, StoredArray
from ..problems import bem
from . import generated
from .build_mesh import build_mesh
from .config import matrices
from .config.fields import Array
from .inputs import Inputs
from .job import Job
from .system import System
from .user_code import import_function

_EQUATIONS: dict[str, Any] = {
    "laplace": bem.LaplaceProblem,
    "helmholtz": bem.HelmholtzProblem,
    "maxwell": bem.MaxwellProblem,
}


def build_matrix(job: Job) -> System:
    """Collective. A dry run leaves a dense matrix in its file, and shrinks a generated one."""
    if isinstance(spec := job.config.matrix, generated.Generated):
        if job.dry_run:
            model = generated.generate(generated.shrunk(spec), job.comm)
            return System(model, full_size=generated.size(spec))
        _require_room(job, generated.building_bytes(spec, job.team.size))
        return System(generated.generate(spec, job.comm))
    match spec:
        case matrices.Dense():
            return _dense(spec, job)
        case matrices.Python():
            return _python(spec, job)
    with job.team.agreement():
        match spec:
            case matrices.Toeplitz():
                return _toeplitz(spec, job.inputs)
            case matrices.BlockToeplitz():
                return _block_toeplitz(spec, job.inputs)
            case matrices.MultilevelToeplitz():
                return _multilevel_toeplitz(spec, job.inputs)
            case matrices.Bem():
                return _bem(spec, job)
            case matrices.Kernel():
                return _kernel(spec, job.inputs)


def _left_in_file(stored: StoredArray, dtype: np.dtype) -> Any:
    return hss.MatrixFree(
        stored.shape[0], dtype, entries=lambda I, J: stored.entries(I, J).astype(dtype)
    )


def _require_room(job: Job, nbytes: float) -> None:
    require_memory(job.team, nbytes, "holding A", "Use a smaller matrix, or more memory")


def _points(spec: Array | None, n: int | None, inputs: Inputs) -> np.ndarray | None:
    if spec is None:
        return None
    key = "matrix.points"
    return as_points(inputs.array(spec, key, points=True), n, spec.label(key))


def _dense(spec: matrices.Dense, job: Job) -> System:
    with job.team.agreement():
        if spec.file is None:
            A = job.inputs.array(spec, "matrix.values", spec.dtype)
            require_square(A.shape, "matrix.values")
            return System(A, _points(spec.points, len(A), job.inputs))
        source = spec.source()
        opened = open_matrix(source)
        n, dtype = opened.shape[0], working_dtype(opened.dtype, spec.dtype, spec.file)
        job.inputs.note_array("matrix", source, opened.shape, dtype)
        points = _points(spec.points, n, job.inputs)

    on_disk = isinstance(opened, StoredArray)
    if on_disk and job.dry_run:
        return System(_left_in_file(opened, dtype), points, left_in_file=True)
    stays_mapped = job.comm is None and isinstance(opened, NpyArray) and opened.dtype == dtype
    if on_disk and not stays_mapped:
        _require_room(job, n**2 * dtype.itemsize / job.team.size)
    if job.comm is None or job.dry_run or scipy.sparse.issparse(opened):
        with job.team.agreement():
            return System(load(source, opened, dtype), points)
    grid = hss.ProcessGrid(job.comm)
    with job.team.agreement():
        distributed = hss.DistributedMatrix((n, n), dtype=dtype, context=grid)
        read_local_part(source, opened, distributed)
    return System(distributed, points)


def _toeplitz(spec: matrices.Toeplitz, inputs: Inputs) -> System:
    def read(array: Array, key: str) -> np.ndarray:
        return as_vector(inputs.array(array, key, spec.dtype), array.label(key))

    column = read(spec.column, "matrix.column")
    if spec.row is None:
        return System(hss.Toeplitz(column, copy=False))
    row = read(spec.row, "matrix.row")
    if len(row) != len(column):
        raise InputError(
            f"{spec.row.label('matrix.row')}: the matrix must be square, "
            f"but its row has {len(row)} entries and its column {len(column)}"
        )
    return System(hss.Toeplitz(column, row, copy=False))


def _block_toeplitz(spec: matrices.BlockToeplitz, inputs: Inputs) -> System:
    """A table holds the first block column, n p x p, or the first block row, p x n p."""
    column = inputs.array(spec.column, "matrix.column", spec.dtype)
    row = None if spec.row is None else inputs.array(spec.row, "matrix.row", spec.dtype)
    if column.ndim == 2 and len(column) % column.shape[1] == 0:
        column = column.reshape(-1, column.shape[1], column.shape[1])
    if row is not None and row.ndim == 2 and row.shape[1] % len(row) == 0:
        row = row.reshape(len(row), -1, len(row)).swapaxes(0, 1)
    return System(hss.BlockToeplitz(column, row))


def _multilevel_toeplitz(spec: matrices.MultilevelToeplitz, inputs: Inputs) -> System:
    mask = None if spec.mask is None else inputs.array(spec.mask, "matrix.mask")
    stencil = inputs.array(spec.stencil, "matrix.stencil", spec.dtype)
    return System(hss.MultilevelToeplitz(stencil, mask))


def _bem(spec: matrices.Bem, job: Job) -> System:
    mesh = build_mesh(spec, "matrix", job.inputs, job.display)
    keys = "wavenumber", "boundary", "layer", "region", "planes", "dtype"
    options = {key: x for key, x in spec.given().items() if key in keys}
    if spec.impedance:
        options["impedance"] = job.inputs.row_values(spec.impedance, "matrix.impedance", len(mesh))
    problem = _EQUATIONS[spec.equation](mesh, **options)
    if spec.equation == "laplace" and job.config.rhs is None:
        _warn_of_tied_conductors(mesh, job)
    return System(problem.operator, problem.points, bem=problem)


def _warn_of_tied_conductors(mesh: bem.Mesh, job: Job) -> None:
    if (count := inner(mesh).bodies.max() + 1) > 1:
        job.display.warn(
            f"the mesh has {count} separate conductors, and `potential` ties them together: the "
            "capacitance is that of all of them against infinity, not that between them. For "
            "that, write a `capacitance:` section in the place of `matrix:`"
        )


def _kernel(spec: matrices.Kernel, inputs: Inputs) -> System:
    points = _points(spec.points, None, inputs)
    if random := spec.random_points:
        points = np.random.default_rng(random.seed).random((random.n, random.dim))
    assert points is not None
    options = spec.given(
        "type", "points", "random_points", "function", "shift", "polynomial_degree", "logdet"
    )
    if spec.shift:
        options["shift"] = inputs.row_values(spec.shift, "matrix.shift", len(points))
    if spec.function:
        options["kernel"] = import_function(*spec.function)
    K, degree = problems.kernel_matrix(points, **options), spec.polynomial_degree
    A = K if degree is None else hss.Bordered(K, _tail(points, degree, K.dtype))
    return System(A, points, kernel=K)


def _tail(points: np.ndarray, degree: int, dtype: np.dtype) -> np.ndarray:
    return problems.polynomial_tail(points, degree).astype(dtype)


def _python(spec: matrices.Python, job: Job) -> System:
    name = f"matrix.function ({spec.function[1]})"
    with job.team.agreement():
        function = import_function(*spec.function)
        signature = inspect.signature(function)
        arguments = spec.arguments | ({"comm": job.comm} if "comm" in signature.parameters else {})
        try:
            signature.bind(**arguments)
        except TypeError as error:
            raise InputError(f"matrix.arguments do not fit {name}: {error}") from None
    A = function(**arguments)  # it may communicate
    with job.team.agreement():
        shape = getattr(A, "global_shape", None) or getattr(A, "shape", None)
        if shape is None:
            raise InputError(f"{name}: returned {type(A).__name__}, not a matrix or an operator")
        require_square(tuple(shape), name)
        return System(A, _points(spec.points, shape[0], job.inputs))
