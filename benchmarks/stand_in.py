"""One rank of a job of any size, without MPI. Its messages go nowhere, and are counted."""

import types
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np

from adaptive_hss._parallel import grid
from adaptive_hss._parallel.team import Team


class StandIn:
    """A communicator whose collectives behave as if the other ranks added nothing."""

    def __init__(self, rank, size, sent):
        self.rank, self.size, self.sent = rank, size, sent
        self._done = types.SimpleNamespace(Wait=lambda: None)

    def Isend(self, data, peer, tag):
        self.sent[peer] += 1
        return self._done

    def Irecv(self, data, peer, tag):
        np.frombuffer(data, np.uint8).fill(0)
        return self._done

    def allreduce(self, item, op):
        return item

    def exscan(self, item):
        return None


class LoneTeam(Team):
    def __init__(self, rank, size, sent=None):
        super().__init__(StandIn(rank, size, Counter() if sent is None else sent), (), {})

    def part(self, first, count):
        return LoneTeam(self.rank - first, count, self.comm.sent)

    def sum(self, values):
        return values


@contextmanager
def without_blacs():
    with mock.patch.object(grid, "_blacs_context", return_value=0):
        yield
