"""Limits on cores, time and memory. Long loops ask here whether they may go on."""

import errno
import gc
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from math import inf
from threading import Event

from msfem.limits import heap
from msfem.limits.machine import cores, free_address_space, free_memory, resident_memory

GB = 1e9
OUT_OF_TIME = "the limit on time came first"
INTERRUPTION = "it was interrupted"

_BLAS_BUFFERS = 100e6  # OpenBLAS maps them on first use, and ends the process if it cannot
_LAST_ADDRESSES = 100e6  # with less address space than this, a library may fail in any way


class LimitReached(Exception):
    """A limit on time or memory, or Ctrl-C, has stopped the work. The message says which.

    >>> import msfem
    >>> try:
    ...     msfem.upscale([[1.0, 4.0]], max_memory=0.001)
    ... except msfem.LimitReached as error:
    ...     print(str(error).partition(":")[0])
    not even the first discretisation fits
    """


class OutOfMemory(LimitReached):
    """The limit is that on memory, so the work may fit once something is freed."""


@dataclass(frozen=True)
class Limits:
    """The cores, the time and the memory that a run may use."""

    jobs: int = 1
    deadline: float = inf
    """The time to stop at, on the monotonic clock."""
    memory: float = inf
    """The bytes that this process and its workers may take together."""
    cancelled: tuple[Event, ...] = ()
    """Events, any of which stops work in a thread. Ctrl-C does not reach threads."""

    @classmethod
    def of(
        cls,
        jobs: int | None,
        seconds: float | None,
        gigabytes: float | None,
        started: float | None = None,
        processes: int = 1,
    ) -> "Limits":
        """Return the limits that a user asks for. The time counts from `started`, or from now.

        None stands for all cores, for any time, and for the memory that is free. So many
        `processes` on this machine share those.
        """
        memory = min(GB * (gigabytes or inf), resident_memory() + free_memory() / processes)
        deadline = (started or time.monotonic()) + (seconds or inf)
        return cls(jobs or cores(processes), deadline, memory)


_current = ContextVar("limits", default=Limits())  # noqa: B039 (it is immutable)


@contextmanager
def within(limits: Limits) -> Iterator[None]:
    """Make these the `current` limits within the block."""
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


def one_core(only: bool = True) -> AbstractContextManager[None]:
    """Keep the work within the block to one core, unless `only` is false."""
    return within(replace(current(), jobs=1) if only else current())


def current() -> Limits:
    return _current.get()


def checkpoint(seconds_ahead: float = 0.0) -> None:
    """Stop if the time is up, or will be before work of so many seconds is done."""
    given = current()
    # The time comes first, since work is also cancelled when its time is up.
    if time.monotonic() + seconds_ahead > given.deadline:
        raise LimitReached(OUT_OF_TIME)
    if given.cancelled and any(event.is_set() for event in given.cancelled):
        raise LimitReached(INTERRUPTION)


def spare_memory() -> float:
    """Return how many bytes may still be allocated."""
    return min(current().memory - resident_memory(), free_address_space() - _BLAS_BUFFERS)


def reserve(memory: float) -> None:
    """Stop, before anything is allocated, if so many more bytes do not fit."""
    if memory > current().memory - resident_memory():
        needed = (resident_memory() + memory) / GB
        limit = current().memory / GB
        raise OutOfMemory(f"it needs about {needed:.3g} GB of memory, and may take {limit:.3g} GB")
    reserve_address_space(memory + _BLAS_BUFFERS)


def reserve_address_space(size: float) -> None:
    """Stop if `ulimit` leaves no room to map so many more bytes."""
    if size > (free := free_address_space()):
        raise OutOfMemory(
            f"it needs about {size / GB:.3g} GB more of virtual memory, and ulimit leaves "
            f"{max(free, 0) / GB:.3g} GB"
        )


@contextmanager
def allocating() -> Iterator[None]:
    """Raise `OutOfMemory` for each of the ways in which a failed allocation shows."""
    try:
        yield
    except Exception as error:
        if not _is_failed_allocation(error):
            raise
        raise OutOfMemory("it needs more memory than there is") from None


def _is_failed_allocation(error: Exception) -> bool:
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    if isinstance(error, ImportError | OSError | SystemError | RuntimeError):
        # A library that cannot be mapped, or a thread with no room for its stack.
        is_specific = isinstance(error, OSError) and error.errno is not None
        return not is_specific and free_address_space() < _LAST_ADDRESSES
    return isinstance(error, MemoryError)


def return_freed_memory() -> None:
    """Hand back to the system what Python and glibc keep, since it counts against the limit."""
    gc.collect()
    heap.trim()
