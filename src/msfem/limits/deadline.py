"""Return at the deadline, wherever the work is.

The work runs in a thread, while the caller waits. That serves for Python, NumPy, LAPACK and
SuperLU, which all release the GIL. Work that holds it, as PyAMG does, or whose single calls can
take minutes, must also go to a process: see `isolated` in `parallel.run_tasks`.
"""

import atexit
import ctypes
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from math import inf
from threading import Event, Thread

from msfem import limits

_GRACE_SECONDS = 0.1  # for the work to reach a checkpoint, and stop by itself
_POLL_SECONDS = 0.05
_EXIT_SECONDS = 10.0


class _Abandoned(BaseException):
    """The exception that ends work that nobody waits for. No `except Exception` may swallow it."""


class _Work(Thread):
    """A thread that does the work under the caller's limits, and can be abandoned."""

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(name="msfem", daemon=True)
        self._work = work
        self._variables = copy_context()
        self.cancelled = Event()
        self.ended = Event()
        self.error: BaseException | None = None

    def run(self) -> None:
        with suppress(_Abandoned):
            try:
                self._variables.run(self._within_limits)
            except BaseException as error:
                # A traceback would keep the arrays of cancelled work alive.
                self.error = None if self.cancelled.is_set() else error
            finally:
                del self._work
                self.ended.set()

    def _within_limits(self) -> None:
        given = limits.current()
        with limits.within(replace(given, cancelled=(*given.cancelled, self.cancelled))):
            self._work()

    def abandon(self) -> None:
        """Make it end as soon as it is back from the library call that it is in."""
        self.cancelled.set()
        _abandoned.add(self)
        with suppress(RuntimeError):  # with no thread to spare, a checkpoint still ends it
            Thread(target=self._interrupt, daemon=True).start()
        self.ended.wait(_GRACE_SECONDS)

    def _interrupt(self) -> None:
        while not self.ended.wait(_POLL_SECONDS):
            if not self._is_importing():  # half a library would be left behind
                identity = ctypes.c_ulong(self.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_Abandoned))
                break
        self.join()
        _abandoned.discard(self)

    def _is_importing(self) -> bool:
        frame = sys._current_frames().get(self.ident or 0)
        while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
            frame = frame.f_back
        return frame is not None


_abandoned: set[_Work] = set()


def run_until_deadline(work: Callable[[], None]) -> None:
    """Do the work, or raise `LimitReached` when the time is up.

    It may be left at any point, so it must publish each result by a single assignment.
    """
    deadline = limits.current().deadline
    if deadline == inf:
        work()
        return
    thread = _Work(work)
    try:
        thread.start()
    except RuntimeError:  # with no thread to spare, the checkpoints keep the time
        work()
        return
    try:
        # Short waits let Ctrl-C through, whichever thread the signal reaches.
        while not thread.ended.wait(_POLL_SECONDS):
            if time.monotonic() > deadline + _GRACE_SECONDS:
                raise limits.LimitReached(limits.OUT_OF_TIME)
    except BaseException:
        thread.abandon()
        raise
    if thread.error:
        raise thread.error


def has_abandoned_work() -> bool:
    """Whether work that passed its deadline is still inside a library's call."""
    return any(thread.is_alive() for thread in list(_abandoned))


@atexit.register
def _wait_for_abandoned_work() -> None:
    """Let abandoned work end before the exit: a BLAS that is unloaded under a call can crash."""
    for thread in list(_abandoned):
        thread.join(_EXIT_SECONDS)
