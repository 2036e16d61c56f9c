"""The exception of the readers, and the limits past which they raise it."""

import errno
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from msfem import limits
from msfem.digits import printable
from msfem.limits import GB, free_memory

MAX_CELLS = 2**24
MAX_VOXELS = 2**31 - 3
MAX_BYTES = 2**29
CELL_BYTES = 48
"""The peak of memory for each cell, in a reader of text."""
_NEGLIGIBLE_BYTES = 2**20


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


class SeveralArrays(GridError):
    """`keyword` must choose among the `names`."""

    def __init__(self, message: str, names: Iterable[str]) -> None:
        super().__init__(message, "keyword")
        self.names = list(names)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put a file, line or keyword in front of any complaint."""
    try:
        yield
    except GridError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise
    except OSError as error:
        if error.errno == errno.ENOMEM:  # no room to map it
            raise MemoryError(f"{place}: {error.strerror}") from None
        cause = f"cannot be read: {error.strerror or error}"
        raise GridError(f"{place}: {cause}" if place else cause) from None


def notice(place: object, text: str) -> None:
    """Warn the user of something in a file that does not stop it from being read."""
    logging.getLogger("msfem").warning("%s", printable(f"{place}: {text}" if place else text))


def check_cells(shape: Sequence[int], most: int = MAX_CELLS) -> None:
    """Refuse a grid with no cells, or with too many."""
    if min(shape) < 1:
        raise GridError(f"there are no cells in a grid of {by(shape)}")
    if math.prod(shape) > most:
        raise GridError(f"{by(shape)} cells are more than the limit of {most}")


def reserve(needed: float, subject: str) -> None:
    """Stop unless so many more bytes fit in the machine, and under the run's limit on memory.

    A reader calls this before it allocates, with its peak until the next such call.
    """
    if needed < _NEGLIGIBLE_BYTES:
        return
    _check_free(needed, subject)
    limits.reserve(needed)


def reserve_cells(shape: Sequence[int], each: float = CELL_BYTES, besides: float = 0) -> None:
    """Reserve `each` bytes for every cell that is kept of a plane or a volume, and some more."""
    needed, subject = each * math.prod(shape) + besides, f"{by(shape)} cells"
    if len(shape) == 3:
        _check_free(needed, subject, "; take a part with `crop`, or a plane with `slice`")
    reserve(needed, subject)


def _check_free(needed: float, subject: str, advice: str = "") -> None:
    if needed > (free := free_memory()):
        raise GridError(
            f"{subject} need about {needed / GB:.3g} GB of memory to be read, and "
            f"{free / GB:.3g} GB is free{advice}"
        )


def by(shape: Iterable[int]) -> str:
    """Return a shape in words, as "4 x 3"."""
    return " x ".join(map(str, shape))


def listing(names: Iterable[str]) -> str:
    """Return the first twelve names, for a message."""
    first = list(islice(names, 13))
    if len(first) > 12:
        first[12] = "..."
    return ", ".join(first) or "none"
