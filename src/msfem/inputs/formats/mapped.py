"""Files that are mapped, since they may be far larger than the memory."""

import mmap
from pathlib import Path

import numpy as np

from msfem.arrays import Array

_STRETCH_BYTES = 2**22


def mapped_file(path: Path) -> mmap.mmap:
    """Return the bytes of a file, for a search that stops at its header or steps over its data."""
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def copy_if_mapped(part: Array) -> Array:
    """Return `part`, or a copy of it if it is mapped.

    Each page of a map that is touched counts as the process's memory. So the copy goes through
    the file a stretch at a time, and hands the pages back after each.
    """
    source = part.base
    while isinstance(source, np.ndarray):
        source = source.base
    source = source.obj if isinstance(source, memoryview) else source
    # A map that can be written may hold changes, which would be lost with its pages.
    if not (
        isinstance(source, mmap.mmap) and memoryview(source).readonly and hasattr(source, "madvise")
    ):
        return part
    copy = np.empty(part.shape, part.dtype)
    slowest = int(np.argmax(np.where(np.array(part.shape) > 1, np.abs(part.strides), 0)))
    step = max(1, _STRETCH_BYTES // max(1, abs(part.strides[slowest])))
    for start in range(0, part.shape[slowest], step):
        stretch = (*[slice(None)] * slowest, slice(start, start + step))
        copy[stretch] = part[stretch]
        source.madvise(mmap.MADV_DONTNEED)
    return copy
