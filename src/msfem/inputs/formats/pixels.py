"""From the samples of an image to one number for each pixel."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, reserve_cells
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, cut, rescaled
from msfem.inputs.formats.readings import NotGrey
from msfem.inputs.formats.values import matches

_Numbering = Callable[[Array, Slab, Index], Array]
"""A function from the samples of a box, and its first channel with the masks, to numbers."""
_PLACES = np.array([2**16, 2**8, 1], np.uint32)
PIXEL_SCALE = "its ModelPixelScaleTag"

# Damage is reported once, by the exception, and not on standard error as well.
for library in ("tifffile", "imagecodecs"):
    logging.getLogger(library).addHandler(logging.NullHandler())


def by_resolution(across: float, down: float) -> CellGeometry:
    """Return the geometry of an image with so many pixels per unit of length.

    Equal counts are mostly a printer's setting, so they give no size.
    """
    if across == down or not (0 < across < np.inf and 0 < down < np.inf):
        return CellGeometry("upper")
    return CellGeometry("upper", (1 / across, 1 / down, np.nan), "its resolution")


def check_upright(orientation: object) -> None:
    """Refuse an image whose Orientation tag turns or mirrors it."""
    if orientation not in (None, 0, 1):
        raise GridError(
            "its Orientation tag turns or mirrors it, which only some programs honour; "
            "save it upright, without the tag"
        )


def opaque(dtype: np.dtype) -> int:
    """Return the alpha of a pixel that hides what lies behind it."""
    return 1 if dtype.kind in "bf" else np.iinfo(dtype).max


def without_alpha(samples: LazyArray, colours: int) -> LazyArray:
    """Keep so many channels of the last axis. A pixel is missing if the next says it is clear."""
    channels = samples.shape[-1]
    if channels == colours:
        return samples

    def read(box: Index) -> Slab:
        slab = samples.read((*box[:-1], slice(0, channels)))
        is_clear = slab.numbers[..., colours:] < opaque(samples.dtype)
        return Slab(slab.numbers[..., :colours], is_clear | slab.blank[..., :1])

    return replace(samples, shape=(*samples.shape[:-1], colours), read=read)


def image_raster(
    samples: LazyArray,
    palette: Array | None,
    calibration: Mapping[str, float],
    geometry: CellGeometry,
    options: GridOptions,
    hint: str = "",
) -> Raster:
    """Make a raster of samples indexed [page, row, column, channel], with 1 or 3 channels.

    The `calibration` may hold a nodatavalue, a scale and an offset.
    """
    mark = calibration.get("nodatavalue")
    scale, offset = calibration.get("scale", 1), calibration.get("offset", 0)
    is_scaled = (scale, offset) != (1, 0)
    palette = None if is_scaled else palette

    def reading(number: _Numbering, dtype: DTypeLike) -> LazyArray:
        return _numbered(samples, mark, number, np.dtype(dtype))

    if palette is not None:
        readings = {"grey levels": reading(partial(_palette_grey, palette), np.uint8)}
        is_ramp = np.all(palette == np.arange(len(palette))[:, None])
        if options.phases and not (options.threshold or is_ramp):
            readings["palette indices"] = reading(_grey, np.uint16 if len(palette) > 256 else "u1")
    elif samples.dtype == bool and not is_scaled:
        readings = {"grey levels": reading(partial(_bits, _white(options)), np.uint8)}
    else:
        readings = {"grey levels": reading(_grey, samples.dtype)}
    has_bytes = palette is not None or samples.dtype in (bool, np.uint8)
    if has_bytes and options.phases and not (options.threshold or is_scaled):
        colours = {"colours": reading(partial(_colour, palette), np.uint32)}
        if options.names_colours:
            readings = colours | readings
        elif palette is not None or samples.shape[-1] > 1:
            readings |= colours  # blue is 0x0000ff, which is no more than a grey level may be
    cells = readings.pop(next(iter(readings)))
    geometry = replace(geometry, counts_squares=geometry.source != PIXEL_SCALE)

    def detail(row: int, column: int) -> str:
        blanks = cells.read(raster.window.slices).map(
            lambda a: a.reshape(-1, raster.window.shape[0])
        )
        if blanks.absent is not None and blanks.absent[row, column]:
            return "marked as no data"
        return "transparent" if blanks.blank[row, column] else ""

    raster = replace(cut(cells, options, geometry, hint), detail=detail, others=readings)
    return rescaled(raster, scale, offset)


def _numbered(
    samples: LazyArray, mark: float | None, number: _Numbering, dtype: np.dtype
) -> LazyArray:
    """Return the array with a `number` for each pixel. Those that hold the `mark` are absent."""

    def read(box: Index) -> Slab:
        slab = samples.read((*box, slice(0, samples.shape[-1])))
        first = slab.map(lambda array: array[..., 0])
        each = 12 * slab.numbers.shape[-1] if slab.numbers.shape[-1] > 1 or mark else 3
        reserve_cells(first.numbers.shape[::-1], each + dtype.itemsize)
        if mark is not None:
            first = first._replace(absent=matches(first.numbers, mark))
        return first._replace(numbers=number(slab.numbers, first, box).astype(dtype, copy=False))

    order = tuple(axis for axis in samples.order if axis < 3)
    return LazyArray(samples.shape[:3], dtype, read, samples.chunks[:3], order)


def _grey(samples: Array, first: Slab, box: Index) -> Array:
    """Return the one value that each pixel's channels share. A coloured pixel is refused."""
    red = samples[..., 0]
    if samples.shape[-1] == 1:
        return red
    coloured = np.zeros(red.shape, bool)
    for other in (samples[..., 1], samples[..., 2]):
        coloured |= (other != red) & ~(np.isnan(other) & np.isnan(red))
    if (coloured := coloured & ~first.blank).any():
        _, row, column = np.unravel_index(np.argmax(coloured), coloured.shape)
        raise NotGrey(
            f"row {box[1].start + row + 1}, column {box[2].start + column + 1} is coloured, "
            "not grey; give each colour of 8 bits its value in `phases`, as 0xff0000=1"
        )
    return red


def _white(options: GridOptions) -> int:
    """Return the number of a set bit: 255, if the options speak of it as viewers show it."""
    labels = options.phases or {}
    as_bytes = (255 in labels and 1 not in labels) or max(options.threshold or [0]) > 1
    return 255 if as_bytes else 1


def _bits(white: int, samples: Array, first: Slab, box: Index) -> Array:
    return np.where(_grey(samples, first, box), np.uint8(white), np.uint8(0))


def _looked_up(table: Array, indices: Array) -> Array:
    """Return the entry of a palette's table for each pixel."""
    indices = (indices != 0).view("u1") if indices.dtype == bool else indices
    if (last := indices.max()) >= len(table):
        raise GridError(f"the palette has no entry {last}")
    return table[indices]


def _palette_grey(palette: Array, samples: Array, first: Slab, box: Index) -> Array:
    is_coloured = np.ptp(palette, axis=1) > 0
    if is_coloured.any() and np.any(_looked_up(is_coloured, first.numbers) & ~first.blank):
        cause = "the palette is coloured, so give `phases` for all its indices, or all its colours"
        raise NotGrey(cause, "phases")
    return _looked_up(palette[:, 0].astype(np.uint8), first.numbers)


def _colour(palette: Array | None, samples: Array, first: Slab, box: Index) -> Array:
    """Return each pixel's colour as 0xRRGGBB."""
    if palette is not None:
        return _looked_up((palette @ _PLACES).astype(np.uint32), first.numbers)
    if samples.dtype == bool:
        samples = np.where(samples, np.uint8(255), np.uint8(0))
    channels = np.broadcast_to(samples, (*first.numbers.shape, 3))
    return np.einsum("...c,c", channels, _PLACES)
