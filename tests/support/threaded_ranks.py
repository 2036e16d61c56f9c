"""Ranks in the threads of one process, through a stand-in for MPI's communicator."""

from collections import defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from threading import Condition

import numpy as np

from msfem import ranks

PATIENCE = 300  # seconds, which only ranks that are out of step wait for


class _Post:
    """A queue of messages for each sender, receiver and kind of call."""

    def __init__(self):
        self._queues, self._changed, self._departed = defaultdict(deque), Condition(), set()

    def send(self, sender, receiver, kind, values):
        with self._changed:
            self._queues[sender, receiver].append((kind, np.array(values)))
            self._changed.notify_all()

    def receive(self, sender, receiver, kind, into):
        with self._changed:
            queue = self._queues[sender, receiver]
            self._changed.wait_for(lambda: queue or sender in self._departed, PATIENCE)
            assert queue, f"rank {receiver} waits in vain for rank {sender}"
            sent_kind, values = queue.popleft()
        assert (sent_kind, values.shape) == (kind, into.shape), "the ranks are out of step"
        into[:] = values

    def depart(self, rank):
        with self._changed:
            self._departed.add(rank)
            self._changed.notify_all()


class _Request:
    """Its test waits for the messages, so that no thread spins."""

    def __init__(self, post, receipts=()):
        self._post, self._receipts = post, receipts

    def Test(self):
        for receipt in self._receipts:
            self._post.receive(*receipt)
        return True


class Communicator:
    """The calls of mpi4py that `MpiRanks` makes."""

    def __init__(self, post, rank, size):
        self._post, self._rank, self._size = post, rank, size

    def Get_rank(self):
        return self._rank

    def Get_size(self):
        return self._size

    def Isend(self, values, receiver):
        self._post.send(self._rank, receiver, "pass", values)
        return _Request(self._post)

    def Irecv(self, into, sender):
        return _Request(self._post, [(sender, self._rank, "pass", into)])

    def Iallgather(self, values, rows):
        return self._gather("gather", values, rows)

    def Iallgatherv(self, values, target):
        every, sizes = target
        return self._gather("gather unevenly", values, np.split(every, np.cumsum(sizes)[:-1]))

    def _gather(self, kind, values, parts):
        for receiver in range(self._size):
            self._post.send(self._rank, receiver, kind, values)
        return _Request(self._post, [(k, self._rank, kind, part) for k, part in enumerate(parts)])


def outcomes(size, work):
    """A finished future for what `work()` gives on each of so many ranks."""
    post = _Post()

    def on_rank(rank):
        try:
            with ranks.among(ranks.MpiRanks(Communicator(post, rank, size))):
                return work()
        finally:
            post.depart(rank)

    with ThreadPoolExecutor(size) as pool:
        return [pool.submit(on_rank, rank) for rank in range(size)]


def on_ranks(size, work):
    """What `work()` gives on each of so many ranks. One rank is a plain process."""
    return [work()] if size == 1 else [future.result() for future in outcomes(size, work)]
