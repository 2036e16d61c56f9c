"""MATLAB's files. A(row, column, page) is y, x and z.

Version 7.3 is HDF5. The earlier format is a tree of tagged elements, which is walked here, since
SciPy can only load an array whole.
"""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.inputs.formats.axes import StoredAxis, arranged
from msfem.inputs.formats.binary import binary_array, byte_count
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.streams import (
    Source,
    Stream,
    file_chunks,
    head_of,
    inflated,
    plain,
    shifted,
)

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_STRUCT, _NUMERIC, _COMPLEX = 2, range(6, 16), 0x800
_MOST_DEPTH, _MOST_BYTES = 10, 2**16  # of structures, and of a name or a shape
_DAMAGED = "not a MATLAB file of version 5 or later, or damaged"


class _Tagged(NamedTuple):
    kind: int
    start: int
    size: int
    end: int
    """Where the next element starts."""


class _Matrix(NamedTuple):
    name: str
    shape: tuple[int, ...]
    numbers: _Tagged


def read_matlab(path: Path, options: GridOptions) -> Raster:
    head = head_of(path, _HEADER_BYTES)
    if not (order := {b"IM": "<", b"MI": ">"}.get(head[126:])):
        raise GridError(f"{_DAMAGED}; save it with -v7")
    if struct.unpack(f"{order}H", head[124:126])[0] == 0x200:
        from msfem.inputs.formats.hdf5 import read_hdf5

        return read_hdf5(path, options)
    matrices = {matrix.name: (matrix, opened) for matrix, opened in _variables(path, order)}
    shapes = {name: matrix.shape for name, (matrix, _) in matrices.items()}
    (name, shape, numbers), opened = matrices[options.choose_array(shapes)]
    if numbers.kind not in _TYPES or numbers.size != byte_count(shape, _TYPES[numbers.kind]):
        raise GridError(f"{_DAMAGED} ({name} does not hold as many numbers as it has cells)")
    dtype = order + _TYPES[numbers.kind]
    cells = binary_array(shifted(opened(), numbers.start), shape[::-1], dtype)
    axes = [*[StoredAxis()] * (len(shape) - 2), StoredAxis("x"), StoredAxis("y")]
    return arranged(cells, options, axes, name=name)


def _variables(path: Path, order: str) -> Iterator[tuple[_Matrix, Callable[[], Source]]]:
    """Yield each array of real numbers, with a function that opens the bytes that hold it."""
    file, at = plain(path), _HEADER_BYTES
    while at + 8 <= path.stat().st_size:
        element = _element(file, at, order)
        at = element.start + element.size
        opened: Callable[[], Source] = partial(plain, path, 0, at)
        source = opened()
        if element.kind == _COMPRESSED:
            chunks = partial(_unpacked, path, element)
            source = Stream(chunks)
            element = _element(source, 0, order)
            opened = partial(Stream, chunks, element.start + element.size)
        for matrix in _matrices(source, element, order, ()):
            yield matrix, opened


def _unpacked(path: Path, element: _Tagged) -> Iterator[bytes]:
    return inflated(file_chunks(path, element.start, element.size))


def _element(source: Source, at: int, order: str) -> _Tagged:
    kind, size = struct.unpack(f"{order}II", source(at, 8))
    if kind >> 16:  # a small element shares its eight bytes with its tag
        return _Tagged(kind & 0xFFFF, at + 4, kind >> 16, at + 8)
    return _Tagged(kind, at + 8, size, at + 8 + size + -size % 8)


def _matrices(
    source: Source, matrix: _Tagged, order: str, path: tuple[str, ...]
) -> Iterator[_Matrix]:
    """Yield a matrix if it has real numbers or, if it is a lone structure, those of its fields."""
    if matrix.kind != _MATRIX or not matrix.size or len(path) > _MOST_DEPTH:
        return
    at = matrix.start

    def following() -> _Tagged:
        nonlocal at
        element = _element(source, at, order)
        if element.start + element.size > matrix.start + matrix.size:
            raise GridError(_DAMAGED)
        at = element.end
        return element

    def content() -> bytes:
        if (element := following()).size > _MOST_BYTES:
            raise GridError(_DAMAGED)
        return source(element.start, element.size)

    def integers() -> list[int]:
        if not (stored := content()) or len(stored) % 4:
            raise GridError(_DAMAGED)
        return np.frombuffer(stored, f"{order}i4").tolist()

    flags = integers()[0]
    if flags & 0xFF not in (_STRUCT, *_NUMERIC) or flags & _COMPLEX:
        return
    shape, name = tuple(integers()), content().decode(errors="replace")
    path = path or (name,)
    if flags & 0xFF in _NUMERIC:
        if all(path) and len(shape) > 1:  # a nameless one holds MATLAB's own objects
            yield _Matrix("/".join(path), shape, following())
    elif set(shape) == {1}:
        length, names = max(integers()[0], 1), content()
        for start in range(0, len(names), length):
            field = names[start : start + length].partition(b"\0")[0].decode(errors="replace")
            yield from _matrices(source, following(), order, (*path, field))
