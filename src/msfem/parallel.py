"""Share independent tasks among the cores that the limits allow.

Compiled kernels and large NumPy calls release the GIL, so threads share them. Threads hardly speed
up short runs of small NumPy calls. For those, on Linux, the workers are forked. They inherit the
problem, and write their results into shared arrays.
"""

import ctypes
import logging
import mmap
import os
import select
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import ceil, inf, prod
from threading import Event
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from msfem import limits
from msfem.arrays import Array

Result = TypeVar("Result")

_WORKER_MEMORY = 30e6  # what a forked interpreter soon stops sharing with its parent
_REPORT_SECONDS = 10.0
_MAX_TICKETS = 1024  # they must all fit in a pipe
_POLL_MILLISECONDS = 50
_PR_SET_PDEATHSIG = 1


def shared_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Return an array of zeros that forked tasks can fill in."""
    size = prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, mmap.mmap(-1, max(size, 1)))


def run_tasks(
    task: Callable[[int], None],
    count: int,
    memory: float = 0.0,
    label: str = "",
    isolated: bool = False,
    compiled: bool = False,
) -> None:
    """Run tasks 0 to count − 1, which take so much memory each. A task may be run twice.

    What a worker leaves undone, by an error or by being killed, is done here. So an error is
    raised just as it would be without workers. Long work reports its progress under the `label`.

    Tasks that hold the GIL for long, or make very long calls, must be `isolated`. Under a deadline
    they are then left to workers alone, which can be killed. `compiled` tasks spend their time in
    kernels. They run in threads, and so may write their results anywhere.
    """
    jobs_that_fit = limits.spare_memory() / (memory + _WORKER_MEMORY) if count > 1 else 1
    jobs = int(max(1, min(limits.current().jobs, count, jobs_that_fit)))
    done = shared_zeros((count,), bool)
    started = time.monotonic()
    parent = os.getpid()
    last_report = 0.0

    def run(index: int) -> None:
        nonlocal last_report
        spent = time.monotonic() - started
        finished = np.count_nonzero(done)
        remaining = spent * (count / finished - 1) if spent > 0.5 and finished else 0
        # Work that could not end in time even at twice its pace is given up at once.
        limits.checkpoint(remaining / 2)
        if label and os.getpid() == parent:
            level = logging.DEBUG
            if spent > last_report + _REPORT_SECONDS:
                last_report = spent
                level = logging.INFO
            logging.getLogger("msfem").log(
                level, "%d of %d %s", finished, count, label, extra={"share": finished / count}
            )
        with limits.one_core(count > 1 or not compiled):
            task(index)
        done[index] = True

    only_waits = isolated and limits.current().deadline < inf and count > 0
    if sys.platform == "linux" and not compiled and (jobs > 1 or only_waits):
        _forked(run, count, jobs, only_waits)
    elif jobs > 1:
        _threaded(run, count, jobs)
    for index in np.flatnonzero(~done):
        run(int(index))


def in_threads(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run tasks that mostly release the GIL, and return their results in order."""
    if (jobs := min(limits.current().jobs, len(tasks))) < 2:
        return [task() for task in tasks]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(jobs)
    cancelled = Event()
    error_handling = np.geterr()
    given = replace(limits.current(), jobs=1, cancelled=(*limits.current().cancelled, cancelled))

    def within_limits(task: Callable[[], Result]) -> Result:
        with limits.within(given), np.errstate(**error_handling):
            return task()

    try:
        return list(pool.map(within_limits, tasks))
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


def _threaded(run: Callable[[int], None], count: int, jobs: int) -> None:
    with limits.within(replace(limits.current(), jobs=jobs)):
        in_threads([partial(run, index) for index in range(count)])


def _forked(run: Callable[[int], None], count: int, jobs: int, only_waits: bool) -> None:
    """Run the tasks in so many processes. This one is among them, unless it `only_waits`.

    A pipe is filled with tickets, each for a batch of tasks, and every process draws from it.
    """
    batch = ceil(count / _MAX_TICKETS)
    workers = []
    reader, writer = os.pipe()
    os.write(writer, np.arange(0, count, batch, dtype=np.int32).tobytes())
    os.close(writer)

    def claimed() -> Iterator[int]:
        while ticket := os.read(reader, 4):
            first = int.from_bytes(ticket, sys.byteorder)
            yield from range(first, min(first + batch, count))

    # Each worker inherits the writing end, so this pipe closes when the last of them ends.
    all_ended, workers_end = os.pipe()
    try:
        try:
            with suppress(OSError):  # with fewer workers than hoped for, the work still gets done
                for _ in range(jobs if only_waits else jobs - 1):
                    workers.append(_worker(run, claimed()))
        finally:
            os.close(workers_end)
        if not only_waits:
            for index in claimed():
                run(index)
        _wait_until_closed(all_ended)
    except BaseException:
        for worker in workers:
            with suppress(ProcessLookupError):
                os.kill(worker, signal.SIGKILL)
        raise
    finally:
        os.close(reader)
        os.close(all_ended)
        for worker in workers:
            with suppress(ChildProcessError):
                os.waitpid(worker, 0)


def _wait_until_closed(pipe: int) -> None:
    """Wait until nobody can write to the pipe. Unlike `waitpid`, this heeds the limits."""
    poll = select.poll()
    poll.register(pipe, select.POLLIN)
    while not poll.poll(_POLL_MILLISECONDS):
        limits.checkpoint()


def _worker(run: Callable[[int], None], indices: Iterator[int]) -> int:
    """Fork a process that the kernel kills when its parent ends, however that happens."""
    parent = os.getpid()
    prctl = ctypes.CDLL(None).prctl
    with warnings.catch_warnings():
        # The warning is of other threads, whose locks a worker never takes.
        warnings.simplefilter("ignore", DeprecationWarning)
        if worker := os.fork():
            return worker
    try:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() == parent:  # or else it ended before the request
            for index in indices:
                run(index)
    finally:
        os._exit(0)
