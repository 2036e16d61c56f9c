"""A progress bar on a terminal, in place of the lines that a log gets."""

import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from msfem.api.progress import Bar

_CLEAR = "\r\033[K"


class _TerminalBar(logging.Handler):
    """A handler that keeps the bar on the last line, with any other message above it."""

    def __init__(self) -> None:
        super().__init__()
        self._bar = Bar()
        self._draw()

    def emit(self, record: logging.LogRecord) -> None:
        if not self._bar.follow(record):
            sys.stderr.write(f"{_CLEAR}{record.getMessage()}\n")
        self._draw()

    def _draw(self) -> None:
        columns = shutil.get_terminal_size().columns
        print(_CLEAR + str(self._bar)[: columns - 1], end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the log as a bar within this block, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    logger, bar = logging.getLogger("msfem"), _TerminalBar()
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
