"""A run, step by step."""

import argparse
import contextlib
from dataclasses import replace
from typing import Any

import adaptive_hss as hss

from .._checkpoint.folder import Folder
from .._extras import require
from .._parallel.memory import resident_bytes
from .._parallel.team import Team
from .._readers.source import InputError
from .._storage import container, matrix_file
from .build_matrix import build_matrix
from .build_vectors import multiply_known_solution, read_vectors
from .config.load import load_config
from .config.schema import Config, Output
from .config.studies import Study
from .display import Display
from .dry_run import show_plan
from .failure import FAILED
from .files import check_outputs
from .forecast import require_room, require_room_for_points
from .inputs import Inputs
from .job import Job
from .outputs import Outputs
from .prediction import predict
from .report import as_json, heading, measure, peaks, summary
from .stopping import Stopping
from .study import rehearse_study, run_study
from .sweep import Receipt, cases, files_read
from .system import System

_EXTRAS_OF_OUTPUTS = {
    "hss": ("h5py", "hdf5"),
    "density": ("meshio", "mesh"),
    "plot": ("matplotlib", "plot"),
} | {key: ("matplotlib", "plot") for key in Output.model_fields if key.endswith("_plot")}


def run(arguments: argparse.Namespace, comm: Any, team: Team, display: Display) -> int:
    """Carry out a config on all ranks, and return the exit status."""
    with team.agreement():
        asked = _configure(arguments)
        config = asked.as_config() if isinstance(asked, Study) else asked
        whole = Job(
            arguments.config, config, comm, team, display, Inputs(display), arguments.dry_run
        )
        jobs = {
            name: replace(whole, config=case, inputs=Inputs(display))
            for name, case in cases(config).items()
        }
        writers = [asked] if isinstance(asked, Study) else [job.config for job in jobs.values()]
        for writer in writers:
            _check_files(whole, writer)
        if not asked.output.paths():
            display.line("The config names no `output`, so only the summary is kept.")
        _prepare_checkpoint(whole)
    if whole.dry_run:
        if isinstance(asked, Study):
            rehearse_study(whole, asked, arguments.ranks or team.size)
        else:
            _rehearse(list(jobs.values()), arguments.ranks or team.size)
        for path in (path for writer in writers for path in writer.output.paths().values()):
            display.line(f"  would write {path}")
        display.line("Dry run: nothing was solved or written.")
        return 0
    stopping = Stopping(team)
    with stopping.listening() if config.checkpoint else contextlib.nullcontext():
        if isinstance(asked, Study):
            status = run_study(whole, asked, stopping)
        else:
            status = _solve(jobs[""], stopping) if "" in jobs else _sweep(jobs, stopping)
        if status == 0:
            _clear_checkpoint(whole)
    return status


def _rehearse(jobs: list[Job], ranks: int) -> None:
    job = max(jobs, key=lambda each: abs(getattr(each.config.matrix, "wavenumber", None) or 0))
    if len(jobs) > 1:
        job.display.line(f"A sweep of {len(jobs)} wavenumbers; the plan is for the highest.")
    before = resident_bytes()
    show_plan(job, _set_up(job), ranks, before)


def _sweep(jobs: dict[str, Job], stopping: Stopping) -> int:
    """One wavenumber that misses its accuracy does not stop the others."""
    receipts, failed = [], []
    for number, (name, job) in enumerate(jobs.items(), start=1):
        stopping.resume()
        receipt = None
        with job.team.agreement():
            if job.config.checkpoint and job.team.rank == 0:
                receipts.append(receipt := Receipt(job.config))
        title = f"Wavenumber {name[1:]} ({number} of {len(jobs)})"
        if job.team.broadcast(receipt is not None and receipt.holds()):
            job.display.line(f"{title} was solved by an earlier job")
            continue
        job.display.line(title, "bold")
        job.display.restart()
        if receipt:
            receipt.remove()  # it may be of other settings, whose outputs are about to go
        if job.team.broadcast(_solve(job, stopping)):
            failed.append(name[1:])
        elif receipt:
            receipt.write()
            _clear_checkpoint(job)
    if failed:
        job.display.complain(f"error: failed at wavenumber {', '.join(failed)}")
        return FAILED
    for receipt in receipts:
        receipt.remove()
    return 0


def _set_up(job: Job) -> System:
    saved, header = job.config.compression.load, None
    if saved:
        with container.reading(job.team, saved, matrix_file.KIND) as file:
            header = file.header
    require_room_for_points(job)
    with job.display.step("input", f"Setting up the {job.config.matrix.type} matrix"):
        system = build_matrix(job)
        read_vectors(job, system)
    if header and header.get("n") != system.n:
        raise InputError(f"{saved}: H has size {header.get('n')}, but A has size {system.n}")
    is_complex = system.dtype.kind == "c"
    if header and not header.get("transform") and ("complex" in header["dtype"]) != is_complex:
        raise InputError(f"{saved}: H has type {header['dtype']}, but A has type {system.dtype}")
    return system


def _solve(job: Job, stopping: Stopping) -> int:
    system, display = _set_up(job), job.display
    require_room(job, system)
    if system.known_solution is not None:
        with display.step("rhs", "Forming the right-hand side A x for a known x"):
            multiply_known_solution(job, system)
    with display.step("compress_and_factor", f"Compressing and factoring, n = {system.n:,}"):
        solver = _factor(job, system)
    with display.step("solve", "Solving, and refining against A"):
        result = solver.solve(job.spread(system.b), **job.config.solve.given("method"))
    stopping.defer()
    return _finish(job, system, solver, result)


def _configure(arguments: argparse.Namespace) -> Config | Study:
    config = load_config(arguments.config, arguments.overrides, arguments.default_checkpoint)
    if not arguments.plot:
        return config
    output, stem = config.output, arguments.config.stem
    if isinstance(config, Study):
        folder = (config.output.table or output.report or arguments.config).parent
        pictures = {} if config.capacitance else {"plot": folder / f"{stem}.png"}
    else:
        folder = (output.report or config.output.solution or arguments.config).parent
        pictures = {f"{x}_plot": folder / f"{stem}-{x}.png" for x in ("structure", "phases")}
    return config.model_copy(update={"output": output.model_copy(update=pictures | output.given())})


def _check_files(job: Job, config: Config | Study) -> None:
    outputs = config.output.paths()
    saved = [config.compression.load] if config.compression.load else []
    for path in config.inputs() + saved:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
    for key in outputs.keys() & _EXTRAS_OF_OUTPUTS.keys():
        require(*_EXTRAS_OF_OUTPUTS[key])
    if job.team.rank == 0:
        # A saved H may be replaced by the tighter one of this run, but by nothing else.
        kept = [path for path in saved if path != outputs.get("hss")]
        check_outputs(
            outputs, [job.config_path, *files_read(config), *kept], create=not job.dry_run
        )


def _prepare_checkpoint(job: Job) -> None:
    if (checkpoint := job.checkpoint) and job.team.rank == 0 and not job.dry_run:
        Folder(checkpoint.path).prepare()
        job.display.line(f"The checkpoint is in {checkpoint.path}")


def _clear_checkpoint(job: Job) -> None:
    if (checkpoint := job.checkpoint) and job.team.rank == 0:
        with contextlib.suppress(OSError):  # the results are written, whatever becomes of this
            checkpoint.clear()


def _factor(job: Job, system: System) -> Any:
    compression = job.config.compression
    saved = hss.load(compression.load, comm=job.comm) if compression.load else None
    return hss.Solver(
        system.A,
        H=saved,
        compression_rtol=compression.rtol,
        progress=job.display.progress,
        checkpoint=job.checkpoint,
        _solves=0,  # without a workload, the job needs H
        **job.solver_keywords(system),
    )


def _finish(job: Job, system: System, solver: Any, result: Any) -> int:
    display, x = job.display, job.own_rows(result.x)
    outputs = Outputs(job, job.config.output.paths())
    with display.step("output", "Writing the results"):
        outputs.solution(system, x)  # first, so that nothing after it can lose it
        if job.needs_H:
            outputs.matrix(solver.H)
        report = measure(job, system, solver, result)
        density = outputs.density(system, x)
        outputs.pictures(system, result, density, solver.phases)
        outputs.fields(system, density)
        outputs.prediction(lambda: predict(job, system, solver, x))
    report["memory"] |= peaks(job)  # a prediction can take more than the solve
    report |= outputs.record()
    outputs.report(as_json(report))

    display.line(*heading(report))
    display.table(summary(report) + [("wrote", path) for path in outputs.written.values()])
    return FAILED if outputs.failed or not result.converged else 0
