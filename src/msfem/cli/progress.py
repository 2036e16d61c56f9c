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
    """It fills as the widest interval falls from its first width to its tolerance, in decades."""

    def __init__(self) -> None:
        super().__init__()
        self._first, self._done, self._goals = 1.0, 0.0, "no interval yet"
        self._draw("")

    def emit(self, record: logging.LogRecord) -> None:
        if reached := getattr(record, "step", None):
            step, excess, self._goals = reached
            self._first = self._first if step else max(excess, 1.0)
            self._done = 1.0 if excess <= 1 else 1 - log(excess) / log(max(self._first, excess))
        elif not hasattr(record, "share"):
            sys.stderr.write(f"{_CLEAR}{record.getMessage()}\n")
        self._draw(f"; {record.getMessage()}" * hasattr(record, "share"))

    def _draw(self, work: str) -> None:
        line = f"[{'#' * round(_WIDTH * self._done):{_WIDTH}}] {self._goals}{work}"
        print(
            _CLEAR + line[: shutil.get_terminal_size().columns - 1],
            end="",
            file=sys.stderr,
            flush=True,
        )


@contextmanager
def progress_bar() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    logger, bar = logging.getLogger("msfem"), _Bar()
    level, logger.propagate = logger.level, False
    logger.addHandler(bar)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(bar)
        logger.setLevel(level)
        logger.propagate = True
        print(_CLEAR, end="", file=sys.stderr, flush=True)
