"""The way in and out of the command: one message and one exit status, on any number of ranks.

NumPy is imported only once there is work for it, which keeps --help and --version quick.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from .._readers.source import InputError
from .arguments import parse_arguments
from .display import Display, printable
from .examples_folder import write_example
from .failure import describe


def main(argv: Sequence[str] | None = None) -> int:
    """Run `hss-solve` with the arguments `argv`, and return its exit status."""
    request: argparse.Namespace | InputError
    try:
        request = parse_arguments(argv)
    except InputError as error:
        request = error  # reported once the ranks know each other

    comm = None
    try:
        from .._parallel.launch import world

        comm = world()
        return _on_all_ranks(request, comm)
    except (RuntimeError, KeyboardInterrupt) as error:  # before the ranks could reach each other
        failure = describe(error)
        print(printable(failure.text, sys.stderr.encoding), file=sys.stderr, flush=True)
        if comm is not None:
            comm.Abort(failure.status)  # the others may be waiting for this rank
        return failure.status


def _on_all_ranks(request: argparse.Namespace | InputError, comm: Any) -> int:
    from .._parallel.team import Team

    team = Team.of(comm)
    display = Display(speaks=team.rank == 0)
    try:
        with display.catching_warnings(), team.guard():
            if isinstance(request, InputError):
                raise request
            status = _dispatch(request, comm, team, display)
    except (Exception, KeyboardInterrupt) as error:
        # Only the rank on which a user's function raised has its traceback.
        failure = team.merged(describe(error), lambda *two: max(two, key=lambda f: f.in_user_code))
        if team.rank == 0:
            print(printable(failure.text, sys.stderr.encoding), file=sys.stderr, flush=True)
        status = failure.status
    # Also keeps the other ranks alive until rank 0 has written: a launcher ends the whole job
    # when the first one exits with an error.
    return team.broadcast(status)


def _dispatch(arguments: argparse.Namespace, comm: Any, team: Any, display: Display) -> int:
    if arguments.example:
        with team.agreement():
            if team.rank == 0:
                files = write_example(arguments.example)
                display.line(f"Wrote {' and '.join(map(str, files))}; run: hss-solve {files[0]}")
        return 0
    if arguments.check:
        from .check import check

        return check(comm, team, display)
    from .run import run

    return run(arguments, comm, team, display)
