"""Lazy arrays of numbers that follow each other in a file, as bytes or as text."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_BYTES, GridError, by, reserve
from msfem.inputs.formats.lazy import Index, LazyArray, Slab, extents
from msfem.inputs.formats.streams import Source, plain
from msfem.inputs.formats.text import file_size, number_stream

_STRETCH_BYTES = 2**22
_MOST_AXES = 8


def byte_count(shape: Sequence[int], dtype: DTypeLike) -> int:
    """Return the size of an array. A shape that no sound header would state is refused."""
    if not 0 < len(shape) <= _MOST_AXES or min(shape) < 1:
        raise GridError(f"there are no cells in a grid of {by(shape[:_MOST_AXES][::-1]) or 0}")
    return math.prod(map(int, shape)) * np.dtype(dtype).itemsize


def binary_array(source: Source, shape: Sequence[int], dtype: DTypeLike) -> LazyArray:
    """Return the array that a source holds, with its last axis fastest."""
    kind, shape = np.dtype(dtype), tuple(map(int, shape))
    byte_count(shape, kind)
    strides = [kind.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def fill(numbers: Array, start: int) -> None:
        """Read the stretch from the first number to the last, in halves if that is long."""
        span = kind.itemsize + sum((n - 1) * s for n, s in zip(numbers.shape, strides, strict=True))
        if span <= _STRETCH_BYTES:
            reserve(2 * span, f"{span} bytes")
            numbers[...] = np.ndarray(numbers.shape, kind, source(start, span), strides=strides)
            return
        axis = next(axis for axis, count in enumerate(numbers.shape) if count > 1)
        half = numbers.shape[axis] // 2
        first, second = np.split(numbers, [half], axis)
        fill(first, start)
        fill(second, start + half * strides[axis])

    def read(box: Index) -> Slab:
        reserve(byte_count(extents(box), kind), f"{by(extents(box)[::-1])} cells")
        numbers = np.empty(extents(box), kind.newbyteorder("="))
        fill(numbers, sum(span.start * stride for span, stride in zip(box, strides, strict=True)))
        return Slab(numbers)

    return LazyArray(shape, kind.newbyteorder("="), read)


def text_array(path: Path, start: int, stop: int | None, shape: Sequence[int]) -> LazyArray:
    """Return the array that a stretch of a file lists. The first read parses all of it."""
    size = (file_size(path) if stop is None else stop) - start
    count = byte_count(shape, np.uint8)
    if size > MAX_BYTES:
        raise GridError(f"numbers as text may take at most {MAX_BYTES} bytes; save them as binary")
    if size < count:
        raise GridError(f"it is too short to list {count} values; is it cut short?")

    @cache
    def numbers() -> Array:
        reserve(3 * size, f"{size} bytes")
        text = plain(path, start, size)(0, size).decode("latin-1").replace(",", " ")
        if len(listed := number_stream(text, count)) != count:
            held = len(listed) if len(listed) < count else "more"
            raise GridError(f"it should list {count} values, but there are {held}")
        return listed.reshape(shape)

    return LazyArray(tuple(map(int, shape)), np.dtype(float), lambda box: Slab(numbers()[box]))
