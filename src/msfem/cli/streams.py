"""Standard output and error. A reader that has gone away must not change the outcome of a run."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def prepare() -> None:
    """Make both streams take any text, even if they are closed or have a narrow encoding."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed before the start
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115 (it lasts as long as we do)
        stream = getattr(sys, name)
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def silence() -> None:
    """Discard all that is written to either stream."""
    for stream in (sys.stdout, sys.stderr):
        _discard(stream)


def say(text: str) -> None:
    """Print a result. Any failure but a closed pipe is raised, since the result is wanted."""
    with suppress(BrokenPipeError):
        print(text, flush=True)


def complain(text: str) -> None:
    """Print a message to standard error, if it can be written."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def flush() -> None:
    """Discard what cannot be written, or Python would try again on exit, and change the status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            _discard(stream)


def _discard(stream: TextIO) -> None:
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
