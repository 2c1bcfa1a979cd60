"""The right-hand sides, and the places where fields are wanted."""

import numpy as np

import adaptive_hss as hss

from .._readers.arrays import as_vectors
from .._readers.source import InputError
from .config.matrices import Bem
from .config.schema import RightHandSide
from .inputs import Inputs
from .job import Job
from .system import System


def read_vectors(job: Job, system: System) -> None:
    """Fill in all that is read or drawn. This is quick, so faults show before the long work."""
    config, output, inputs = job.config, job.config.output, job.inputs
    with job.team.agreement():
        if config.shift:
            system.shift = inputs.row_values(config.shift, "shift", system.n)
            if np.ndim(system.shift) > 1:
                raise InputError(f"{config.shift.label('shift')}: has more than one column")
        if config.rhs is None and isinstance(config.matrix, Bem):
            system.b = _boundary_values(config.matrix, system, inputs)
        elif config.rhs is None or config.rhs.generate:
            _generate(config.rhs or RightHandSide(generate="known-solution"), system)
        else:
            system.b = _read_rhs(config.rhs, job, system)
        if output.field:
            system.surveys["field"] = inputs.triples(output.field.points, "output.field.points")
        if output.far_field:
            key = "output.far_field.directions"
            system.surveys["far_field"] = inputs.directions(output.far_field.directions, key)


def multiply_known_solution(job: Job, system: System) -> None:
    x, threads = system.known_solution, job.config.compression.threads
    assert x is not None
    system.b = hss.multiply(system.A, x, comm=job.comm, threads=threads)
    if np.any(system.shift):
        system.b = system.b + (system.shift * x.T).T


def _read_rhs(spec: RightHandSide, job: Job, system: System) -> np.ndarray:
    b = as_vectors(job.inputs.array(spec, "rhs"), system.n, spec.label("rhs"))
    if "dtype" in job.config.matrix.model_fields_set:  # the precision was asked for
        return b.astype(np.result_type(system.dtype, np.complex64 if b.dtype.kind == "c" else "f"))
    return b


def _generate(spec: RightHandSide, system: System) -> None:
    shape = (system.n,) if spec.count == 1 else (system.n, spec.count)
    if spec.generate == "ones":
        system.b = np.ones(shape, system.dtype)
        return
    rng = np.random.default_rng(spec.seed)
    drawn = rng.standard_normal(shape).astype(np.result_type(system.dtype, np.float32))
    if system.dtype.kind == "c":
        drawn.imag = rng.standard_normal(shape)
    if spec.generate == "random":
        system.b = drawn
    else:
        system.known_solution = drawn


def _boundary_values(spec: Bem, system: System, inputs: Inputs) -> np.ndarray:
    def one_or_all(rows: np.ndarray) -> np.ndarray:
        return rows[0] if len(rows) == 1 else rows

    problem = system.bem
    if spec.equation == "laplace":
        return problem.rhs(spec.potential)
    if spec.normal_velocity:
        key = "matrix.normal_velocity"
        return problem.radiation_rhs(inputs.row_values(spec.normal_velocity, key, system.n))
    if spec.sources:
        return problem.point_source_rhs(one_or_all(inputs.triples(spec.sources, "matrix.sources")))
    if spec.directions:
        return problem.rhs(one_or_all(inputs.directions(spec.directions, "matrix.directions")))
    return problem.rhs(np.array([0.0, 0.0, 1.0]))
