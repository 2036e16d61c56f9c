"""Limits on cores, time and memory. Long loops ask here whether they may go on."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from pathlib import Path
from threading import Event

import psutil

GB = 1e9


class LimitReached(Exception):
    """Its message says which limit, as the reason why refinement stopped.

    >>> import msfem
    >>> try:
    ...     msfem.upscale([[1.0, 4.0]], max_memory=0.001)
    ... except msfem.LimitReached as error:
    ...     print(str(error).partition(":")[0])
    not even the first discretisation fits
    """


@dataclass(frozen=True)
class Limits:
    jobs: int = 1
    deadline: float = inf
    """On the monotonic clock."""
    memory: float = inf
    """In bytes, for this process and its workers together."""
    cancelled: Event | None = None
    """For work in a thread, which Ctrl-C does not reach."""

    @classmethod
    def of(cls, jobs: int | None, seconds: float | None, gigabytes: float | None) -> "Limits":
        """From now on. By default all cores, any time, and the memory that is free."""
        memory = min(GB * (gigabytes or inf), resident_memory() + free_memory())
        return cls(jobs or cores(), time.monotonic() + (seconds or inf), memory)


_current = ContextVar("limits", default=Limits())  # noqa: B039 (it is immutable)


@contextmanager
def within(limits: Limits) -> Iterator[None]:
    token = _current.set(limits)
    try:
        yield
    finally:
        _current.reset(token)


def one_core(only: bool = True) -> AbstractContextManager[None]:
    return within(replace(current(), jobs=1) if only else current())


def current() -> Limits:
    return _current.get()


def checkpoint(seconds_ahead: float = 0.0) -> None:
    """Stop if the time is up, or will be before work of so many seconds is done."""
    if (cancelled := current().cancelled) and cancelled.is_set():
        raise LimitReached("it was interrupted")
    if time.monotonic() + seconds_ahead > current().deadline:
        raise LimitReached("the limit on time came first")


def spare_memory() -> float:
    return current().memory - resident_memory()


def reserve(memory: float) -> None:
    """Stop, before anything is allocated, if so many more bytes do not fit."""
    if memory > spare_memory():
        needed, limit = (resident_memory() + memory) / GB, current().memory / GB
        raise LimitReached(f"it needs about {needed:.3g} GB of memory, and may take {limit:.3g} GB")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def resident_memory() -> int:
    return psutil.Process().memory_info().rss


def free_memory() -> float:
    """The machine's, or less if a container or a batch job allows less."""
    return min(psutil.virtual_memory().available, _allowed_memory() - resident_memory())


@cache
def _allowed_memory() -> float:
    """The least limit of the control groups above this process, of version 1 or 2."""
    allowed = inf
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            pattern = {"": "{}/memory.max", "memory": "memory{}/memory.limit_in_bytes"}.get(
                controllers
            )
            for level in (group, *Path(group).parents) if pattern else ():
                with suppress(OSError, ValueError):
                    limit = Path(f"/sys/fs/cgroup/{str(pattern).format(level)}").read_text()
                    allowed = min(allowed, int(limit))
    return allowed
