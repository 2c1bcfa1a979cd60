"""The right-hand sides, and the places where fields are wanted."""

from collections.abc import Callable
from typing import Any

import numpy as np

import adaptive_hss as hss

from .._parallel.memory import require_memory
from .._parallel.rows import RowLayout
from .._random import normal_rows
from .._readers.arrays import as_vectors
from .._readers.parts import read_own_rows
from .._readers.source import InputError
from .._readers.stored import panels
from .config.fields import Array
from .config.matrices import Bem
from .config.schema import RightHandSide
from .inputs import Inputs
from .job import Job
from .system import System


def read_vectors(job: Job, system: System) -> None:
    """Fill in all that is read or drawn. This is quick, so faults show before the long work."""
    config, output, inputs, rows = job.config, job.config.output, job.inputs, job.rows(system)
    spec = config.rhs or RightHandSide(generate="known-solution")
    if not spec.generate:
        system.b = _read_rhs(spec, job, system, rows)
    elif not job.dry_run:
        needed = rows.count * spec.count * system.dtype.itemsize
        require_memory(job.team, needed, "the right-hand side", "Lower `rhs.count`")
    with job.team.agreement():
        if config.shift:
            system.shift = inputs.row_values(config.shift, "shift", system.n)
            if np.ndim(system.shift) > 1:
                raise InputError(f"{config.shift.label('shift')}: has more than one column")
        if config.rhs is None and isinstance(config.matrix, Bem):
            system.b = _boundary_values(config.matrix, system, inputs, rows)
        elif spec.generate and not job.dry_run:
            _generate(spec, system, rows)
        if output.prediction and system.points is not None:
            system.new_points = _new_points(output.prediction.points, system.points, inputs)
        if output.field:
            system.surveys["field"] = inputs.triples(output.field.points, "output.field.points")
        if output.far_field:
            key = "output.far_field.directions"
            system.surveys["far_field"] = inputs.directions(output.far_field.directions, key)
    system.columns = spec.count if system.b is None else int(np.prod(system.b.shape[1:]))


def multiply_known_solution(job: Job, system: System) -> None:
    x, threads = system.known_solution, job.config.compression.threads
    assert x is not None
    system.b = job.own_rows(hss.multiply(system.A, job.spread(x), comm=job.comm, threads=threads))
    if np.any(system.shift):
        shift = np.broadcast_to(system.shift, system.n)[job.rows(system).mine]
        system.b = system.b + ((shift if np.ndim(system.shift) else system.shift) * x.T).T


def _read_rhs(spec: RightHandSide, job: Job, system: System, rows: RowLayout) -> np.ndarray:
    if spec.file is None or job.config.has_tail:
        n = system.kernel.shape[0] if job.config.has_tail else system.n
        with job.team.agreement():
            b = as_vectors(job.inputs.array(spec, "rhs"), n, spec.label("rhs"))
        b = np.concatenate([b, np.zeros((system.n - n, *b.shape[1:]), b.dtype)])[rows.mine]
    else:
        b, shape = read_own_rows(source := spec.source(), rows, spec.label("rhs"), not job.dry_run)
        job.inputs.note_array("rhs", source, shape, b.dtype)
    if (
        "dtype" in job.config.matrix.model_fields_set and not job.dry_run
    ):  # the precision was asked for
        return b.astype(np.result_type(system.dtype, np.complex64 if b.dtype.kind == "c" else "f"))
    return b


def _new_points(spec: Array, old: np.ndarray, inputs: Inputs) -> np.ndarray:
    key, dim = "output.prediction.points", old.shape[1]
    new = inputs.array(spec, key, np.float64, points=True)
    new = new.reshape(-1, dim) if new.size == dim or (dim == 1 and new.size in new.shape) else new
    if new.shape[1:] != (dim,):
        raise InputError(
            f"{spec.label(key)}: needs rows of {dim} coordinates, as the matrix's points have; "
            f"its shape is {new.shape}"
        )
    old_names, names = (
        [name.lower() for name in inputs.read.get(read, {}).get("columns", [])]
        for read in ("matrix.points", key)
    )
    if names != old_names and sorted(names) == sorted(old_names):
        raise InputError(
            f"{spec.label(key)}: its columns are {', '.join(names)}, but those of the matrix's "
            f"points are {', '.join(old_names)}; put them in that order with `columns`"
        )
    return new


def _generate(spec: RightHandSide, system: System, rows: RowLayout) -> None:
    columns = () if spec.count == 1 else (spec.count,)
    if spec.generate == "ones":
        system.b = np.ones((rows.count, *columns), system.dtype)
        return
    rng, ends = np.random.default_rng(spec.seed), rows.offsets[rows.team.rank :][:2]
    draws = normal_rows(rng, (rows.n, *columns), *ends)
    drawn = next(draws).astype(np.result_type(system.dtype, np.float32), copy=False)
    if system.dtype.kind == "c":
        drawn.imag = next(draws)
    if spec.generate == "random":
        system.b = drawn
    else:
        system.known_solution = drawn


def _boundary_values(spec: Bem, system: System, inputs: Inputs, rows: RowLayout) -> np.ndarray:
    def for_each(rhs: Callable[[np.ndarray], np.ndarray], triples: np.ndarray) -> np.ndarray:
        if len(triples) == 1:
            return rhs(triples[0])[rows.mine]
        return np.hstack(
            [rhs(triples[part])[rows.mine].copy() for part in panels(len(triples), rows.n)]
        )

    problem = system.bem
    if spec.equation == "laplace":
        return problem.rhs(spec.potential)[rows.mine]
    if spec.equation == "maxwell":
        return _incident_fields(spec, problem, inputs)[rows.mine].copy()
    if spec.normal_velocity:
        panels_of_mesh, key = len(problem.mesh), "matrix.normal_velocity"
        velocity = inputs.row_values(spec.normal_velocity, key, panels_of_mesh)
        return problem.radiation_rhs(velocity)[rows.mine]
    if spec.sources:
        return for_each(problem.point_source_rhs, inputs.triples(spec.sources, "matrix.sources"))
    if spec.directions:
        return for_each(problem.rhs, inputs.directions(spec.directions, "matrix.directions"))
    return for_each(problem.rhs, np.array([[0.0, 0.0, 1.0]]))


def _incident_fields(spec: Bem, problem: Any, inputs: Inputs) -> np.ndarray:
    if spec.sources:
        positions = inputs.triples(spec.sources, "matrix.sources")
        return problem.dipole_rhs(positions.squeeze(), spec.moments)
    if spec.directions:
        directions = inputs.directions(spec.directions, "matrix.directions")
        return problem.rhs(directions.squeeze(), spec.polarization)
    return problem.rhs([0, 0, 1], [1, 0, 0])
