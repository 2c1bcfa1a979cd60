"""The run of a study: a capacitance matrix, a frequency response or a radar cross section."""

from importlib.metadata import version
from typing import Any

from .._parallel.memory import peak_bytes, resident_bytes
from .build_mesh import build_mesh
from .config.studies import Study
from .dry_run import show_plan
from .failure import FAILED
from .job import Job
from .outputs import Outputs
from .questions import QUESTIONS, Question
from .report import as_json, format_bytes, heading
from .stopping import Stopping
from .system import System


def rehearse_study(job: Job, study: Study, ranks: int) -> None:
    before, question = resident_bytes(), _pose(job, study)
    with job.team.agreement():
        problem, columns = question.largest_system()
    show_plan(job, System(problem.operator, problem.points, columns=columns), ranks, before)


def run_study(job: Job, study: Study, stopping: Stopping) -> int:
    display, question = job.display, _pose(job, study)
    keywords = study.solve.given() | study.compression.given("rtol")
    if study.compression.rtol is not None:
        keywords["compression_rtol"] = study.compression.rtol
    with display.step("solve", f"Computing the {study.name.replace('_', ' ')}"):
        answer = question.answer(
            comm=job.comm, progress=display.note, checkpoint=job.checkpoint, **keywords
        )
    stopping.defer()

    outputs = Outputs(job, study.output.paths())
    outputs.on_root("table", answer.write_csv)
    outputs.picture("plot", lambda: QUESTIONS[study.name].draw(answer))
    peak = int(job.team.max(peak_bytes()))
    report: dict[str, Any] = {
        "version": version("adaptive-hss"),
        "config": str(job.config_path),
        "study": study.name,
        "processes": job.team.size,
        "inputs": job.inputs.read,
        **question.figures(answer),
        "memory": {"peak": peak},
        **outputs.record(),
    }
    outputs.report(as_json(report))

    display.line(*heading(report))
    for line in repr(answer).splitlines():
        display.line(f"  {line}")
    display.line("")
    costs = [("peak memory", format_bytes(peak)), ("total time", f"{display.elapsed:.2f} s")]
    display.table(costs + [("wrote", path) for path in outputs.written.values()])
    return FAILED if outputs.failed or not report["converged"] else 0


def _pose(job: Job, study: Study) -> Question:
    with job.display.step("input", "Setting up the mesh"), job.team.agreement():
        mesh = build_mesh(study.question, study.name, job.inputs, job.display)
        return QUESTIONS[study.name](study.question, mesh, job.inputs)
