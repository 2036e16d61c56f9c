"""Arrays that are stored in chunks, of which those never written read as a fill value."""

import math
from collections.abc import Sequence

from msfem.inputs.formats.errors import GridError, by, reserve
from msfem.inputs.formats.lazy import Index, extents
from msfem.inputs.formats.options import GridOptions

_LEAST_SHARE = 0.01  # of its chunks, for an array that is read whole


def reserve_chunks(box: Index, chunks: Sequence[int], itemsize: int) -> None:
    """Reserve the memory for a box with its masks, and for the chunks that are being unpacked."""
    needed = (itemsize + 24) * math.prod(extents(box)) + 4 * itemsize * math.prod(chunks)
    reserve(needed, f"chunks of {by(chunks)} cells")


def unwritten(
    shape: Sequence[int], chunks: Sequence[int], stored: int, fill: object, options: GridOptions
) -> tuple[str, ...]:
    """Return a notice if some chunks are not stored. Refuse an array that has next to none."""
    count = math.prod(-(-n // max(size, 1)) for n, size in zip(shape, chunks, strict=True))
    if stored >= count:
        return ()
    cause = f"{count - stored} of its {count} chunks are not stored"
    is_hollow = stored < _LEAST_SHARE * count
    if fill is None or not stored or (is_hollow and not (options.crop or options.slice)):
        raise GridError(f"{cause}, so it does not hold its {by(shape[::-1])} cells; is it damaged?")
    return (f"{cause}, and read as the fill value {fill}",)
