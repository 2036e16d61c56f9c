"""Copy a part of an array that may be mapped from a file far larger than the memory."""

import mmap

import numpy as np

from msfem.arrays import Array

_STRETCH_BYTES = 2**22


def copy_as_floats(part: Array) -> Array:
    """Return a copy of `part` in doubles, in C order.

    Each page of a map that is touched counts as the process's memory. So the copy goes through
    the file a stretch at a time, and hands the pages back after each.
    """
    source = part.base
    while isinstance(source, np.ndarray):
        source = source.base
    # A map that can be written may hold changes, which would be lost with its pages.
    if not (
        isinstance(source, mmap.mmap) and memoryview(source).readonly and hasattr(source, "madvise")
    ):
        return np.array(part, float, order="C")
    copy = np.empty(part.shape)
    slowest = int(np.argmax(np.where(np.array(part.shape) > 1, np.abs(part.strides), 0)))
    step = max(1, _STRETCH_BYTES // max(1, abs(part.strides[slowest])))
    for start in range(0, part.shape[slowest], step):
        stretch = (*[slice(None)] * slowest, slice(start, start + step))
        copy[stretch] = part[stretch]
        source.madvise(mmap.MADV_DONTNEED)
    return copy
