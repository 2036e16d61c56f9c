"""The processes that share one volume, a slab each. Without MPI there is just one.

All ranks must make the same calls in the same order. An error on one of them is raised on all, at
their next call or at the end of a block of work `together`, so that none waits for ever.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import Array
from msfem.errors import InadmissiblePair, ProblemError
from msfem.limits import LimitReached, OutOfMemory

# The errors that keep their kind from rank to rank. A subclass comes before its parent.
_ERRORS = (
    OutOfMemory,
    LimitReached,
    ProblemError,
    InadmissiblePair,
    FloatingPointError,
    KeyboardInterrupt,
    RuntimeError,
)
_SPINS = 200  # polls before a waiting rank starts to sleep, and so frees its core
_NAP_SECONDS = 5e-5


class Ranks:
    """A single process, for which no call has anything to send."""

    rank = 0
    size = 1

    def gathered(self, values: Array) -> Array:
        """All ranks' arrays, joined along their first axis in the order of the ranks."""
        return values

    def passed(self, values: Array, step: int, received: Array) -> None:
        """Send values `step` ranks up the ring, and fill `received` from as far down."""
        received[:] = values

    @contextmanager
    def together(self) -> Iterator[None]:
        """Within this block, an error on any rank is raised on all."""
        yield

    def share(self, layers: int) -> range:
        """This rank's slab of so many layers."""
        return range(layers * self.rank // self.size, layers * (self.rank + 1) // self.size)

    def total(self, values: ArrayLike) -> Any:
        """The sum of each rank's values. It is taken in a fixed order, so all get the same bits."""
        return self.gathered(np.asarray(values)[None]).sum(axis=0)

    def largest(self, values: ArrayLike) -> Any:
        """The maximum of each rank's values."""
        return self.gathered(np.asarray(values)[None]).max(axis=0)

    def counts(self, count: int) -> Array:
        """The sums of the counts of the ranks before each, and lastly of all."""
        return np.append(0, np.cumsum(self.gathered(np.array([count]))))


class MpiRanks(Ranks):
    """The ranks of an MPI communicator. They exchange plain bytes, and never a pickle."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        self._shared_error: BaseException | None = None

    def gathered(self, values: Array) -> Array:
        own = _bytes(values)
        sizes = self._agreed(len(own))
        return self._gathered_bytes(own, sizes).view(values.dtype).reshape(-1, *values.shape[1:])

    def passed(self, values: Array, step: int, received: Array) -> None:
        self._agreed(0)
        sent = _bytes(values)
        requests = [
            self._communicator.Irecv(_bytes(received), (self.rank - step) % self.size),
            self._communicator.Isend(sent, (self.rank + step) % self.size),
        ]
        for request in requests:
            _wait(request)

    @contextmanager
    def together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is self._shared_error:
                raise
            self._agreed(0, error)
        else:
            self._agreed(0)

    def _agreed(self, size: int, error: BaseException | None = None) -> Array:
        """Every rank's `size`. If any has an `error`, that of the first is raised instead."""
        kind, message = -1, b""
        if error:
            kind, message = _kind_of(error), str(error).encode()
            if not isinstance(error, _ERRORS[:-1]):
                message = f"rank {self.rank} failed: {error!r}".encode()
        states = np.empty((self.size, 3), np.int64)
        _wait(self._communicator.Iallgather(np.array([size, kind, len(message)], np.int64), states))
        sizes, kinds, lengths = states.T
        if kinds.max() < 0:
            return sizes
        messages = self._gathered_bytes(np.frombuffer(message, np.uint8), lengths)
        first = int(np.argmax(kinds >= 0))
        self._shared_error = _ERRORS[kinds[first]](messages[: lengths[first]].tobytes().decode())
        raise self._shared_error from error

    def _gathered_bytes(self, own: Array, sizes: Array) -> Array:
        every = np.empty(sizes.sum(), np.uint8)
        _wait(self._communicator.Iallgatherv(own, (every, sizes.tolist())))
        return every


def _kind_of(error: BaseException) -> int:
    """The index in `_ERRORS` of the error that the other ranks are to raise."""
    if isinstance(error, MemoryError):
        return _ERRORS.index(OutOfMemory)
    matches = [k for k, kind in enumerate(_ERRORS) if isinstance(error, kind)]
    return matches[0] if matches else _ERRORS.index(RuntimeError)


def _bytes(values: Array) -> Array:
    """An array's bytes. They are a view if it is contiguous."""
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)


def _wait(request: Any) -> None:
    """Wait for a request. MPI's own wait would keep a core busy that another rank may need."""
    polls = 0
    while not request.Test():
        polls += 1
        if polls > _SPINS:
            time.sleep(_NAP_SECONDS * (1 + polls // (10 * _SPINS)) ** 0.5)


ALONE = Ranks()
_current = ContextVar("ranks", default=ALONE)


def current() -> Ranks:
    """The ranks that share the present run."""
    return _current.get()


@contextmanager
def among(ranks: Ranks) -> Iterator[None]:
    """Make these the `current` ranks within the block."""
    token = _current.set(ranks)
    try:
        yield
    finally:
        _current.reset(token)
