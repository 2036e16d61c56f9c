"""Check that a TIFF holds all of its pixels. tifffile fills in, or leaves out, those it lacks."""

import math
import struct
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from msfem.inputs.formats.errors import GridError

_UNCOMPRESSED = 1
_FAX = {2: "ccittrle_decode", 3: "ccittfax3_decode", 4: "ccittfax4_decode"}
# What could follow a stream that is cut: the rest of an end-of-line code, and three black pixels.
_FAX_SEQUELS = [int(f"{'0' * k}10011010110".ljust(32, "1"), 2).to_bytes(4) for k in range(12)]
_DECOMPRESSORS = tifffile.TIFF.DECOMPRESSORS
_LOWEST_BIT_FIRST = 2
_ABSENT = "some of its pixels are absent"


def check_last_page(tiff: Any) -> None:
    """Refuse a file whose last readable page points to another."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != struct.pack(tiff.tiff.offsetformat, 0):
        raise GridError(
            f"the pages after page {len(tiff.pages)} cannot be found: the file is cut short, or "
            "damaged; `slice` can still take an earlier page, as k"
        )


def check_segments(page: Any) -> None:
    """Refuse a page unless each strip or tile lies in the file, and unpacks to all of its rows."""
    file = page.parent.filehandle
    count = math.prod(page.chunked)
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))[:count]
    if len(segments) < count or not all(0 < at < at + size <= file.size for at, size in segments):
        raise GridError(f"{_ABSENT}: the file is cut short, or sparse")
    if page.compression not in _DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise GridError(f"the installed imagecodecs lacks its compression, {name}; use LZW or ZIP")
    if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
        return  # each is an image that states its own shape, which tifffile checks
    if page.is_tiled:
        kind, width, height = "tile", page.tilewidth, page.tilelength
    else:
        kind, width, height = "strip", page.imagewidth, page.rowsperstrip
    across, down = math.ceil(page.imagewidth / width), math.ceil(page.imagelength / height)
    bits = page.bitspersample  # a tuple, if the channels differ
    pixel_bits = sum(bits) if isinstance(bits, tuple) else bits * page.shaped[-1]
    row_bytes = math.ceil(width * pixel_bits / 8)
    for index, (offset, size) in enumerate(segments):
        rows = min(height, page.imagelength - index // across % down * height)
        if page.compression == _UNCOMPRESSED:
            is_whole = size >= rows * row_bytes
        elif page.compression in _FAX:
            is_whole = _is_whole_fax(page, _packed(page, offset, size), rows, width)
        else:
            data = _packed(page, offset, size)
            unpack = _DECOMPRESSORS[page.compression]
            unpacked = unpack(data, out=math.prod(page.chunks) * page.dtype.itemsize)
            is_whole = memoryview(unpacked).nbytes >= rows * row_bytes
        if not is_whole:
            raise GridError(f"{_ABSENT}: {kind} {index + 1} of page {page.index + 1} is cut short")


def _packed(page: Any, offset: int, size: int) -> bytes:
    page.parent.filehandle.seek(offset)
    data = page.parent.filehandle.read(size)
    return bytes(imagecodecs.bitorder_decode(data)) if page.fillorder == _LOWEST_BIT_FIRST else data


def _is_whole_fax(page: Any, data: bytes, rows: int, width: int) -> bool:
    """Whether a fax stream has all of its rows.

    A decoder leaves blank the rows that it lacks. If it lacks none, it reads no further, so
    nothing that is appended changes the pixels.
    """
    options = {"t4options": page.tags.valueof("T4Options", 0)} if page.compression == 3 else {}
    decode = partial(getattr(imagecodecs, _FAX[page.compression]), **options)
    pixels = decode(data, rows, width)
    return all(np.array_equal(decode(data + more, rows, width), pixels) for more in _FAX_SEQUELS)
