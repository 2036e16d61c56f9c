"""The exception of the readers, and the limits past which they raise it."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from msfem.digits import printable
from msfem.limits import GB, free_memory

MAX_CELLS = 2**24
MAX_VOXELS = 2**31 - 3
MAX_BYTES = 2**29
_READING_BYTES = 40


class GridError(ValueError):
    """A grid cannot be read as asked. `option` is the grid option at fault, if one is.

    The message writes the names of options in backticks.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option

    def spelled(self, spell: Callable[[str], str]) -> str:
        """The message, with each option as the caller's users write it."""
        return re.sub(r"`([a-z]+)`", lambda match: spell(match[1]), str(self))


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file, line or keyword in front of any complaint."""
    try:
        yield
    except GridError as error:
        raise GridError(f"{place}: {error}", error.option) from None
    except OSError as error:
        raise GridError(f"{place}: cannot be read: {error.strerror or error}") from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Libraries meet damaged files with exceptions of any type."""
    try:
        yield
    except GridError:
        raise
    except Exception as error:
        raise GridError(f"not {kind}, or damaged ({' '.join(str(error).split())[:200]})") from None


def notice(place: object, text: str) -> None:
    logging.getLogger("msfem").warning("%s", printable(f"{place}: {text}"))


def check_cells(shape: Sequence[int], most: int = MAX_CELLS) -> None:
    if min(shape) < 1:
        raise GridError(f"there are no cells in a grid of {by(shape)}")
    if math.prod(shape) > most:
        raise GridError(f"{by(shape)} cells are more than the limit of {most}")


def check_volume(shape: Sequence[int]) -> None:
    """Before any of it is read."""
    check_cells(shape, MAX_VOXELS)
    if (needed := _READING_BYTES * math.prod(shape)) > (free := free_memory()):
        raise GridError(
            f"{by(shape)} cells need about {needed / GB:.3g} GB of memory to be read, and "
            f"{free / GB:.3g} GB is free; take a part with `crop`, or a plane with `slice`"
        )


def by(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def listing(names: Iterable[str]) -> str:
    first = list(islice(names, 13))
    return ", ".join(first[:12]) + ", ..." * (len(first) > 12) or "none"
