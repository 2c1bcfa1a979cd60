"""The ranks that work together. A single process is a team of one, and needs no MPI."""

from __future__ import annotations

import operator
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from .._types import Array, Communicator
from .threads import default_threads, usable_cpus

GRACE_SECONDS = 5.0  # how long a failed rank waits for the others to fail too
SMALL_BYTES = 4096  # up to which an array is broadcast inside the pickle
LONGEST_MESSAGE = 2**30  # bytes; MPI counts in 32 bits


class Team:
    """Collective operations on a private copy of a communicator.

    Teams are kept for the life of the process, one for each list of ranks. So repeated solves
    create no new communicators, and nothing calls MPI from a finalizer. What a team knows of its
    ranks it learns when it is made, so that no attribute hides a collective.

    Results are the same to the last bit on each rank, so that all branch alike. Only small items
    are pickled. `peers.py` has the messages that concern two ranks alone.
    """

    _known: ClassVar[dict[tuple[int, ...], Team]] = {}

    def __init__(
        self,
        comm: Communicator | None,
        members: tuple[int, ...],
        neighbours: dict[int, frozenset[int]],
    ) -> None:
        self.comm: Any = comm
        self.members = members  # ranks in COMM_WORLD
        self.neighbours = neighbours  # the affinity masks of the ranks on this host, by rank
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._barriers: dict[str, Any] = {}

    @classmethod
    def of(cls, comm: Communicator | None) -> Team:
        """Collective."""
        if comm is None:
            return ALONE
        MPI = sys.modules.get("mpi4py.MPI")
        if MPI is None or not isinstance(comm, MPI.Intracomm):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        _require_live_mpi()
        if not comm:
            raise ValueError("comm is COMM_NULL, or has been freed")
        group, everyone = comm.Get_group(), MPI.COMM_WORLD.Get_group()
        members = tuple(group.Translate_ranks(range(comm.size), everyone))
        group.Free()
        everyone.Free()
        if members not in cls._known:
            private, host = comm.Dup(), socket.gethostname()
            places = enumerate(private.allgather((host, usable_cpus())))
            neighbours = {rank: cpus for rank, (name, cpus) in places if name == host}
            cls._known[members] = cls(private, members, neighbours)
        return cls._known[members]

    def __reduce__(self) -> tuple[Any, ...]:
        if self.size > 1:
            raise TypeError(
                f"an object that lies on {self.size} ranks cannot be pickled or copied. Use "
                "H.save and hss.load for an HSS matrix, or to_global_array for vectors"
            )
        return Team.of, (None,)

    def part(self, first: int, count: int) -> Team:
        """The team of `count` consecutive ranks. Only they call this."""
        members = self.members[first : first + count]
        if members not in self._known:
            everyone = self.comm.Get_group()
            group = everyone.Incl(range(first, first + count))
            near = {
                p - first: cpus for p, cpus in self.neighbours.items() if 0 <= p - first < count
            }
            self._known[members] = Team(self.comm.Create_group(group), members, near)
            group.Free()
            everyone.Free()
        return self._known[members]

    def default_threads(self) -> int:
        mine = usable_cpus()
        return default_threads(max(1, sum(bool(cpus & mine) for cpus in self.neighbours.values())))

    def allgather(self, item: Any) -> list[Any]:
        return [item] if self.size == 1 else self.comm.allgather(item)

    def broadcast(self, item: Any, root: int = 0) -> Any:
        """Contiguous arrays within the item travel as they are, outside its pickle."""
        if self.size == 1:
            return item
        large: list[memoryview] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if (data := buffer.raw()).nbytes > SMALL_BYTES:
                large.append(data)
            return data.nbytes <= SMALL_BYTES

        is_root = self.rank == root
        head = pickle.dumps(item, 5, buffer_callback=is_small) if is_root else None
        head, sizes = self.comm.bcast((head, [data.nbytes for data in large]), root)
        buffers = large if is_root else [np.empty(size, np.uint8).data for size in sizes]
        for buffer in buffers:
            for message in messages(buffer):
                self.comm.Bcast(message, root)
        return item if is_root else pickle.loads(head, buffers=buffers)

    def joined(self, rows: Array) -> Array:
        """The arrays of all ranks, one below the other."""
        if self.size == 1:
            return rows
        counts = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([len(rows)]), counts)
        whole = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        if whole.size:
            row = sys.modules["mpi4py.MPI"].BYTE.Create_contiguous(whole[:1].nbytes).Commit()
            self.comm.Allgatherv([np.ascontiguousarray(rows), row], [whole, counts.tolist(), row])
            row.Free()
        return whole

    def sum(self, values: Any) -> Any:
        if self.size == 1:
            return values
        total, in_place = np.array(values, order="C"), sys.modules["mpi4py.MPI"].IN_PLACE
        self.comm.Reduce(*((total, None) if self.rank else (in_place, total)))
        self.comm.Bcast(total)
        return total if total.ndim else total.item()

    def sum_before(self, values: Any) -> Any:
        """The exclusive prefix sum: over the ranks below this one."""
        total = None if self.size == 1 else self.comm.exscan(values)
        return 0 * values if total is None else total

    def merged(self, item: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """An allreduce of Python objects, by the associative function `combine`."""
        return item if self.size == 1 else self.comm.allreduce(item, op=combine)

    def max(self, value: Any) -> Any:
        return self.merged(value, np.maximum)

    def distinct(self, item: Hashable) -> set[Any]:
        return self.merged({item}, operator.or_)

    def require_same(self, **settings: Any) -> None:
        """Raise on all ranks if a setting differs between them, as collectives would mismatch."""
        if len(self.distinct(own := tuple(settings.values()))) > 1:
            for name, *values in zip(settings, *self.allgather(own), strict=True):
                if len(set(values)) > 1:
                    raise ValueError(f"{name} differs between ranks: {values}")

    @contextmanager
    def agreement(self) -> Iterator[None]:
        """Around code without communication: if it raises on any rank, it raises on all."""
        try:
            yield
        except Exception as error:
            self.agree(error)
        else:
            self.agree(None)

    def agree(self, error: Exception | None) -> None:
        """If any rank has an error, all raise one of the same kind, so all catch it alike."""
        if self.size > 1 and self.sum(int(error is not None)):
            own = None if error is None else _describe(error, self.rank)
            kind, details, note = self.merged(own, lambda first, second: first or second)
            if own is None or own[0] is not kind:
                common = kind(*details)
                common.add_note(note)
                raise common from error
        if error is not None:
            raise error

    @contextmanager
    def collective_agreement(self) -> Iterator[None]:
        """An `agreement` around a user's function, which may communicate.

        The others may wait inside it for a rank that has failed. Then that rank ends the job.
        """
        if self.size == 1:
            yield
            return
        returned = self._barrier("returned from a callback")
        with self.agreement():
            try:
                yield
            except Exception:
                self._wait_or_abort(returned())
                raise
            returned().Wait()

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Around a collective call: an error that only some ranks meet ends the job."""
        if self.size == 1:
            yield
            return
        _require_live_mpi()
        failed = self._barrier("failed")
        self.comm.Barrier()
        try:
            yield
        except BaseException:
            self._wait_or_abort(failed())
            raise

    def _barrier(self, event: str) -> Callable[[], Any]:
        """Collective: a nonblocking barrier on its own communicator, which matches nothing else."""
        if event not in self._barriers:
            self._barriers[event] = self.comm.Dup()
        return self._barriers[event].Ibarrier

    def _wait_or_abort(self, request: Any) -> None:
        deadline = time.monotonic() + GRACE_SECONDS
        while not request.Test():
            if time.monotonic() > deadline:
                print(f"rank {self.rank} failed alone, which ends the job:", file=sys.stderr)
                traceback.print_exc()
                sys.stderr.flush()
                self.comm.Abort(1)
            time.sleep(0.001)


ALONE = Team(None, (), {0: usable_cpus()})


def _require_live_mpi() -> None:
    MPI = sys.modules["mpi4py.MPI"]
    if MPI.Is_finalized() or not MPI.Is_initialized():
        raise RuntimeError("this call is collective, but MPI is finalized or not initialized")


def _describe(error: Exception, rank: int) -> tuple[type[Exception], tuple[Any, ...], str]:
    """What the other ranks need to raise the same kind of error."""
    kinds = (np.linalg.LinAlgError, ValueError, TypeError, MemoryError, OSError, ImportError)
    kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
    details: tuple[Any, ...] = (str(error),)
    if isinstance(error, OSError) and error.errno:  # which decides the subclass
        details = error.errno, error.strerror, error.filename
    return kind, details, f"Raised on rank {rank}:\n{''.join(traceback.format_exception(error))}"


def messages(data: memoryview) -> list[memoryview]:
    """Bytes, in pieces that MPI can count."""
    return [data[i : i + LONGEST_MESSAGE] for i in range(0, len(data), LONGEST_MESSAGE)]
