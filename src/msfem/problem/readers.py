"""Grids of cell values from files, as [row, column] arrays in the file's own order."""

import codecs
import csv
from collections.abc import Callable
from pathlib import Path

import numpy as np

from msfem.arrays import Array

MAX_CELLS = 2**24
MAX_BYTES = 2**29


class GridFileError(ValueError):
    """The file does not hold a grid."""


def read_grid(path: Path) -> Array:
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise GridFileError(f"unknown file type '{suffix}'; expected {' or '.join(_READERS)}")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise GridFileError(f"a grid file may hold at most {MAX_BYTES} bytes")
        grid = _READERS[suffix](path)
    except OSError as error:
        raise GridFileError(f"cannot be read: {error.strerror}") from None
    if grid.ndim != 2 or not 0 < grid.size <= MAX_CELLS:
        raise GridFileError(
            f"expected rows and columns with 1 to {MAX_CELLS} cells, found the shape {grid.shape}"
        )
    grid = np.array(grid, dtype=float)
    if not np.isfinite(grid).all():
        row, column = np.argwhere(~np.isfinite(grid))[0] + 1
        raise GridFileError(f"row {row}, column {column} is not finite")
    return grid


def _read_npy(path: Path) -> Array:
    try:
        # A memory map checks the header against the file's size, and refuses pickled objects.
        grid = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError) as error:
        raise GridFileError(f"not a NumPy array of numbers ({error})") from None
    if grid.dtype.kind not in "biuf":
        raise GridFileError(f"expected real numbers, found the type {grid.dtype}")
    return grid


def _read_csv(path: Path) -> Array:
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        rows = list(csv.reader(content.decode("utf-16" if wide else "utf-8-sig").splitlines()))
    except (UnicodeError, csv.Error):
        raise GridFileError("not comma-separated text; save it as UTF-8") from None
    values: list[list[float]] = []
    for number, row in enumerate(rows, start=1):
        if len(row) <= 1 and not "".join(row).strip():
            continue
        values.append([_number(text, number, column) for column, text in enumerate(row, start=1)])
        if len(row) != len(values[0]):
            raise GridFileError(f"row {number} has {len(row)} values, the first {len(values[0])}")
    return np.array(values)


def _number(text: str, row: int, column: int) -> float:
    try:
        return float(text)
    except ValueError:
        raise GridFileError(
            f"row {row}, column {column}: {text[:40]!r} is not a number; expected numbers alone, "
            "with decimal points, separated by commas"
        ) from None


_READERS: dict[str, Callable[[Path], Array]] = {".npy": _read_npy, ".csv": _read_csv}
