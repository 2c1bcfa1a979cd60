"""Messages between pairs of ranks. All ranks call these functions, but only peers talk."""

import sys
from collections.abc import Mapping

import numpy as np

from .._types import Array, Indices
from .team import Team, messages

RADIX = 8  # a transposition has at most RADIX - 1 peers in each of its stages
_DATA, _REQUEST = 1, 2  # tags


def exchange(team: Team, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
    """Send outgoing[p] to rank p, and fill incoming[p] from it. Those must be row-major."""
    comm, waiting = team.comm, []
    for peer, array in incoming.items():
        if peer != team.rank:
            waiting += [comm.Irecv(message, peer, _DATA) for message in _bytes(array)]
    for peer, array in outgoing.items():
        if peer != team.rank:
            waiting += [comm.Isend(m, peer, _DATA) for m in _bytes(np.ascontiguousarray(array))]
    if team.rank in incoming:
        incoming[team.rank][...] = outgoing[team.rank]
    for request in waiting:
        request.Wait()


def deliver(team: Team, outgoing: Mapping[int, Indices]) -> dict[int, Indices]:
    """Send integers to ranks that do not expect them. Returns what came, by sender."""
    if team.size == 1:
        return dict(outgoing)
    comm, addressed = team.comm, np.zeros(team.size, np.int32)
    addressed[list(outgoing)] = 1
    # No rank is past this sum before all have the messages of the last delivery.
    expected, status = team.sum(addressed)[team.rank], sys.modules["mpi4py.MPI"].Status()
    sent = [comm.Isend(np.ascontiguousarray(a, np.int64), p, _REQUEST) for p, a in outgoing.items()]
    received = {}
    for _ in range(expected):
        comm.Probe(tag=_REQUEST, status=status)
        received[status.source] = np.empty(status.count // 8, np.int64)
        comm.Recv(received[status.source], status.source, _REQUEST)
    for request in sent:
        request.Wait()
    return dict(sorted(received.items()))


def transposed(team: Team, blocks: Array) -> Array:
    """Trade blocks[p] for rank p's block for this rank. It may overwrite them.

    Among many ranks a block travels in stages, one for each digit of the distance to its goal,
    so that a rank sends O(log P) messages (Bruck, Ho, Kipnis, Upfal and Weathersby, 1997).
    """
    me, count = team.rank, team.size
    if count <= RADIX:
        traded = np.empty(blocks.shape, blocks.dtype)
        exchange(team, dict(enumerate(blocks)), dict(enumerate(traded)))
        return traded
    distances, stride = np.arange(count), 1
    while stride < count:
        hops = distances // stride % RADIX * stride
        slots = {hop: (me + distances[hops == hop]) % count for hop in np.unique(hops)[1:].tolist()}
        outgoing = {(me + hop) % count: blocks[at] for hop, at in slots.items()}
        incoming = {
            (me - hop) % count: np.empty((len(at), *blocks.shape[1:]), blocks.dtype)
            for hop, at in slots.items()
        }
        exchange(team, outgoing, incoming)
        for at, arrived in zip(slots.values(), incoming.values(), strict=True):
            blocks[at] = arrived
        stride *= RADIX
    return blocks[(2 * me - distances) % count]


def _bytes(array: Array) -> list[memoryview]:
    assert array.flags.c_contiguous
    return messages(array.ravel().view(np.uint8).data)
