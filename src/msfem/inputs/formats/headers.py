"""Headers of text before binary data, and the files of data that a detached one names."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.streams import Source, head_of, joined
from msfem.inputs.formats.text import file_size, locate, number, whole

_HEADER_BYTES = 2**22
_MOST_FILES = 10**5
_PATTERN = re.compile(r"([^%]*%0?\d?[di][^%]*?) +(-?\d+) +(-?\d+)(?: +(-?\d+))?(?: +\d)?")


def header_lines(path: Path) -> Iterator[tuple[str, int]]:
    """Yield the first lines of a file, without their ends, each with where the next starts."""
    for line in re.finditer(rb"([^\n]*)(\n|\Z)", head_of(path, _HEADER_BYTES)):
        try:
            text = line[1].decode()
        except UnicodeError:
            text = line[1].decode("latin-1")
        yield text.rstrip().lstrip("\ufeff"), line.end()


def reals(key: str, text: str, count: int) -> Array:
    """Return the numbers of a header's entry, of which there must be so many."""
    values = [number(word) for word in text.replace(",", " ").split()]
    if len(values) != count or None in values:
        raise GridError(f"its {key} should be {count} numbers, not {text[:60]!r}")
    return np.array(values)


def wholes(key: str, text: str, count: int) -> list[int]:
    values = [whole(word) for word in text.split()]
    if len(values) != count or None in values:
        amount = f"{count} whole numbers" if count != 1 else "a whole number"
        raise GridError(f"its {key} should be {amount}, not {text[:60]!r}")
    return [value or 0 for value in values]


def data_files(header: Path, entry: str, following: Iterator[tuple[str, int]]) -> list[Path]:
    """Return the files that an entry names: one, a pattern with its numbers, or a LIST below it."""
    if entry.split()[:1] == ["LIST"]:
        names = [line.strip() for line, _ in following if line.strip()]
    elif pattern := _PATTERN.fullmatch(entry):
        first, last, step = (int(word or 1) for word in pattern.groups()[1:])
        numbers = range(first, last + (1 if step > 0 else -1), step or 1)
        names = [pattern[1] % k for k in numbers[:_MOST_FILES]]
    else:
        names = [entry]
    if not (names and all(names)):
        raise GridError("it names no file of data")
    files = [locate(header.parent, name) for name in names]
    for file in files:
        with within(file.name):
            file_size(file)
    return files


def across(
    header: Path, files: Sequence[Path], size: int, opened: Callable[[Path, int], Source]
) -> Source:
    """Return the source of `size` bytes, of which `opened` finds an equal share in each file."""
    each, rest = divmod(size, len(files))
    if rest:
        raise GridError(f"its cells cannot be shared equally among {len(files)} files")

    def part(index: int) -> Source:
        with within("" if files[index] == header else files[index].name):
            return opened(files[index], each)

    first = part(0)
    return joined(lambda index: part(index) if index else first, each)
