"""A progress bar on a terminal, in place of the lines that a log gets."""

import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import log

_WIDTH = 20
_CLEAR = "\r\033[K"


class _Bar(logging.Handler):
    """A bar that fills as the widest interval falls, in decades, to its tolerance.

    A record with a `step` moves it, one with a `share` is shown beside it, and others above it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._first_excess = 1.0
        self._filled = 0.0
        self._goals = "no interval yet"
        self._draw("")

    def emit(self, record: logging.LogRecord) -> None:
        is_work = hasattr(record, "share")
        if reached := getattr(record, "step", None):
            step, excess, self._goals = reached
            if step == 0:
                self._first_excess = max(excess, 1.0)
            if excess <= 1:
                self._filled = 1.0
            else:
                self._filled = 1 - log(excess) / log(max(self._first_excess, excess))
        elif not is_work:
            sys.stderr.write(f"{_CLEAR}{record.getMessage()}\n")
        self._draw(f"; {record.getMessage()}" if is_work else "")

    def _draw(self, work: str) -> None:
        line = f"[{'#' * round(_WIDTH * self._filled):{_WIDTH}}] {self._goals}{work}"
        columns = shutil.get_terminal_size().columns
        print(_CLEAR + line[: columns - 1], end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the log as a bar within this block, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    logger, bar = logging.getLogger("msfem"), _Bar()
    level = logger.level
    logger.propagate = False
    logger.addHandler(bar)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(bar)
        logger.setLevel(level)
        logger.propagate = True
        print(_CLEAR, end="", file=sys.stderr, flush=True)
