"""The flags of the command."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .._readers.source import InputError
from .examples_folder import example_names


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Raised rather than printed, so that many ranks report it once.
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(parser.prog, version("adaptive-hss"))
        parser.exit()


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="hss-solve",
        description="Compress, factor and solve the linear system that a YAML config describes, "
        "alone or on all ranks under mpiexec or srun.",
        epilog="Exit status: 0 solved, 1 failed or not solved to the requested accuracy, "
        "2 bad config or input, 75 stopped at a checkpoint, 130 interrupted.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("config", nargs="?", type=Path, help="the config file; paths in it are relative to it")
    add(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override a key of the config, as in compression.rtol=1e-6; may be repeated",
    )
    add(
        "--default-checkpoint",
        metavar="FOLDER",
        help="the checkpoint's folder, unless the config names one; for job scripts",
    )
    add("--plot", action="store_true", help="draw the block structure and the time per phase")
    add(
        "--dry-run",
        action="store_true",
        help="check the input, then print the plan, the rank mapping and a memory estimate",
    )
    add("--ranks", type=int, metavar="N", help="with --dry-run: plan for a job of N ranks")
    add(
        "--check",
        action="store_true",
        help="show the MPI, ScaLAPACK, BLAS and threads found, and run a small solve",
    )
    add(
        "--example",
        choices=example_names(),
        metavar="NAME",
        help="write a starting config to NAME.yaml; NAME is one of %(choices)s",
    )
    add("--version", action=_Version, nargs=0, help="show the version and exit")

    arguments = parser.parse_args(argv)
    if sum(map(bool, (arguments.config, arguments.check, arguments.example))) != 1:
        parser.error("give one of a config file, --example NAME or --check")
    if not arguments.config and (arguments.overrides or arguments.plot or arguments.dry_run):
        parser.error("--set, --plot and --dry-run need a config file")
    if arguments.ranks is not None and not arguments.dry_run:
        parser.error("--ranks goes with --dry-run; to run on N ranks, use mpiexec or srun")
    if arguments.ranks is not None and arguments.ranks < 1:
        parser.error("--ranks must be at least 1")
    return arguments
