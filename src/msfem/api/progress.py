"""A bar that shows how far a run has come, and its display in a notebook."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import log
from typing import Any

_WIDTH = 20
_QUIET_SECONDS = 1.0  # a run that ends sooner shows nothing
_REDRAW_SECONDS = 0.2


class Bar:
    """A bar that fills as the widest interval falls, in decades, to its tolerance."""

    def __init__(self) -> None:
        self._first_excess, self._filled = 1.0, 0.0
        self._goals, self._work = "no interval yet", ""

    def follow(self, record: logging.LogRecord) -> bool:
        """Take in a record of the log, and return whether it was one of progress.

        A record with a `step` moves the bar, and one with a `share` is shown beside it.
        """
        is_work = hasattr(record, "share")
        self._work = f"; {record.getMessage()}" if is_work else ""
        if reached := getattr(record, "step", None):
            step, excess, self._goals = reached
            if step == 0:
                self._first_excess = max(excess, 1.0)
            if excess <= 1:
                self._filled = 1.0
            else:
                self._filled = 1 - log(excess) / log(max(self._first_excess, excess))
        return is_work or bool(reached)

    def __str__(self) -> str:
        return f"[{'#' * round(_WIDTH * self._filled):{_WIDTH}}] {self._goals}{self._work}"


class _NotebookBar(logging.Filter):
    """A filter that draws the bar in a cell's output, and lets through what the log did before."""

    def __init__(self, level: int) -> None:
        super().__init__()
        self._level, self._process = level, os.getpid()
        self._bar = Bar()
        self._next_draw = time.monotonic() + _QUIET_SECONDS
        self.display: Any = None

    def filter(self, record: logging.LogRecord) -> bool:
        if self._bar.follow(record) and time.monotonic() >= self._next_draw:
            self.draw()
        return record.levelno >= self._level

    def draw(self) -> None:
        from IPython.display import display

        if os.getpid() != self._process:  # a forked worker must not write to the kernel's sockets
            return
        content = {"text/plain": str(self._bar)}
        if self.display is None:
            self.display = display(content, raw=True, display_id=True)
        else:
            self.display.update(content, raw=True)
        self._next_draw = time.monotonic() + _REDRAW_SECONDS


@contextmanager
def notebook_progress() -> Iterator[None]:
    """Show the progress of a long run within this block, if this is a notebook's kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield
        return
    logger = logging.getLogger("msfem")
    level, bar = logger.level, _NotebookBar(logger.getEffectiveLevel())
    logger.addFilter(bar)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeFilter(bar)
        if bar.display is not None:
            bar.draw()
