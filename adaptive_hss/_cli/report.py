"""The figures of a run, as a JSON report and as a summary."""

import json
import math
import warnings
from importlib.metadata import version
from typing import Any

import numpy as np

import adaptive_hss as hss

from .._parallel.memory import peak_bytes
from .._parallel.rows import RowLayout, as_columns
from .._solve.choice import GIVEN
from .._solve.refinement import FEWEST_DIGITS
from .config.matrices import Bem
from .job import Job
from .system import System


def measure(job: Job, system: System, solver: Any, result: Any) -> dict[str, Any]:
    """The report's figures. Collective."""
    spec, rows, x = job.config.matrix, job.rows(system), job.own_rows(result.x)
    method, is_spread = result.attempts[-1].method, job.team.size > 1
    is_without_H = method in ("krylov", "banded", "triangular", "sparse", "levinson", "woodbury")
    is_without_H |= (method == "dense" and is_spread) or isinstance(system.A, hss.Bordered)
    H = None if is_without_H and not job.needs_H else solver.H
    report = {
        "version": version("adaptive-hss"),
        "config": str(job.config_path),
        "matrix": spec.type,
        "n": system.n,
        "dtype": str(result.x.dtype),
        "right_hand_sides": system.columns,
        "processes": job.team.size,
        "threads": job.config.compression.threads or job.team.default_threads(),
        "inputs": job.inputs.read,
        "converged": bool(result.converged),
        "verified": result.verified,
        "method": method,
        "reason": result.attempts[-1].reason,
        "attempts": [vars(each) | {"dtype": each.dtype.name} for each in result.attempts],
        "x_determined": result.error_estimate <= FEWEST_DIGITS,
        "error_estimate": result.error_estimate,
        "residual": result.residual,
        "backward_error": result.backward_error,
        "forward_error": _forward_error(x, system.known_solution, rows),
        "iterations": result.iterations,
        "condition": result.condition,
        "rank": H and H.rank,
        "compression_error": H and H.error,
        "compression_verified": H and H.verified,
        "memory": {
            "hss": H and H.nbytes,
            "factors": H and solver.factorization.nbytes,
        },
        "phases": {
            name: {"seconds": phase.seconds, "flops": phase.flops}
            for name, phase in solver.phases.items()
        },
        "compression": H and H.stats.as_dict(),
    }
    if job.config.has_determinant:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            report["determinant_sign"], report["logdet"] = solver.factorization.slogdet()
        report["logdet_determined"], report["logdet_verified"] = not doubts, solver.H.verified
        for doubt in doubts:
            job.display.warn(str(doubt.message))
        if job.config.compression.load:
            job.display.warn("logdet holds only if the loaded H was saved from this same `matrix`")
    if isinstance(spec, Bem) and spec.wavenumber:
        report["wavenumber"] = spec.wavenumber
    is_conductor = isinstance(spec, Bem) and spec.equation == "laplace" and not job.config.rhs
    if isinstance(spec, Bem) and is_conductor and spec.potential:
        report["capacitance"] = system.bem.capacitance(
            rows.gather(x[:, None])[:, 0], spec.potential
        )
    return report


def as_json(report: dict[str, Any]) -> str:
    return json.dumps(_plain(report), indent=2, allow_nan=False) + "\n"


def peaks(job: Job) -> dict[str, int]:
    """Collective: the most memory so far, on the largest rank and on all."""
    return {"peak": int(job.team.max(peak_bytes())), "peak_total": job.team.sum(peak_bytes())}


def heading(report: dict[str, Any]) -> tuple[str, str]:
    """The verdict, and its style."""
    open_ = [name for name in ("x", "logdet") if not report.get(f"{name}_determined", True)]
    if not report["converged"]:
        return "NOT solved to the requested accuracy", "bold red"
    if not open_:
        return "Solved", "bold green"
    subject = " and ".join(open_) + (" are" if len(open_) > 1 else " is")
    return f"Converged, but {subject} NOT determined", "bold yellow"


def summary(report: dict[str, Any]) -> list[tuple[str, str]]:
    memory, stats = report["memory"], report["compression"]
    phases = {name: phase["seconds"] for name, phase in report["phases"].items()}
    later = {name: phases.pop(name, 0.0) for name in ("factorization", "refinement")}
    seconds = {"compression": sum(phases.values()), **later, "total": report["seconds"]["total"]}
    peak = format_bytes(memory["peak"])
    if report["processes"] > 1:
        peak += f" on the largest rank, {format_bytes(memory['peak_total'])} in all"
    scaled = ", equilibrated" * bool(stats and stats["equilibrated"])
    of_H, of_x = (
        " (estimate)" * (report[key] is False) for key in ("compression_verified", "verified")
    )
    choice = f"{report['method']}, since {report['reason']}"
    rows = [
        ("matrix", f"{report['matrix']}, n = {report['n']:,}, {report['dtype']}{scaled}"),
        ("right-hand sides", f"{report['right_hand_sides']}"),
        ("method", "that of the loaded H" if report["reason"] == GIVEN else choice),
        *(("tried before", _describe(attempt)) for attempt in report["attempts"][:-1]),
        ("processes x threads", f"{report['processes']} x {(stats or report)['threads']}"),
        *(_sizes_of_H(report) if stats else []),
        ("peak memory", peak),
        *((f"{name} time", f"{time:.2f} s") for name, time in seconds.items()),
    ]
    if stats:
        rows.append(("compression error", f"{report['compression_error']:.2e}{of_H}"))
    rows.append(("iterations", f"{report['iterations']}"))
    if stats and stats["fast_product_error"] is not None:
        rows.append(("fast product's error", f"{stats['fast_product_error']:.2e}"))
    for key in ("condition", "residual", "backward_error", "error_estimate", "forward_error"):
        if report[key] is not None:
            rows.append(
                (
                    key.replace("_", " "),
                    f"{report[key]:.2e}" + of_x * (key in ("residual", "backward_error")),
                )
            )
    for key in ("logdet", "capacitance"):
        if key in report:
            determined = report.get(f"{key}_determined", True)
            rows.append(
                (
                    key,
                    f"{report[key]:.10g}" + of_H * (key == "logdet")
                    if determined
                    else "not determined",
                )
            )
    return rows


def _sizes_of_H(report: dict[str, Any]) -> list[tuple[str, str]]:
    memory, stats = report["memory"], report["compression"]
    origin = f"{stats['samples']} samples" if stats["samples"] else "from the structure of A"
    rank = f"{report['rank']} ({stats['levels']} levels, {origin})"
    is_dense = stats["construction"] == "dense"
    return [
        ("HSS rank", "none: factored densely" if is_dense else rank),
        ("matrix memory" if is_dense else "HSS memory", format_bytes(memory["hss"])),
        ("factor memory", format_bytes(memory["factors"])),
    ]


def _describe(attempt: dict[str, Any]) -> str:
    tolerance = f" at {attempt['rtol']:.0e}" if attempt["rtol"] else ""
    return f"{attempt['method']}{tolerance}: {attempt['outcome']}"


def format_bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def _forward_error(x: np.ndarray, known: np.ndarray | None, rows: RowLayout) -> float | None:
    if known is None:
        return None
    return float(np.max(rows.norms(as_columns(x - known)) / rows.norms(as_columns(known))))


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN, infinity or complex numbers."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
