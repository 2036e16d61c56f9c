"""From the samples of an image to one number for each pixel."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, Window, first_cell
from msfem.inputs.formats.values import matches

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


def image_raster(
    samples: Array,
    is_clear: Array,
    palette: Array | None,
    calibration: Mapping[str, float],
    window: Window,
    geometry: CellGeometry,
    options: GridOptions,
) -> Raster:
    """Make a raster of samples indexed [row, column, channel], with NaN in transparent pixels.

    The `calibration` may hold a nodatavalue, a scale and an offset.
    """
    absent = np.zeros_like(is_clear)
    if "nodatavalue" in calibration:
        absent = matches(samples[..., 0], calibration["nodatavalue"])
    blank = absent | is_clear
    values = _grey(samples, blank) if samples.shape[-1] > 1 else samples[..., 0]
    scale, offset = calibration.get("scale", 1), calibration.get("offset", 0)
    if (scale, offset) != (1, 0):
        values = _calibrated(values, blank, scale, offset, options)
    elif palette is not None:
        values = _palette_labels(values, blank, palette, options)
    elif values.dtype == bool:  # 0 and 255, if the options speak of it as viewers show it
        labels = options.phases or {}
        as_bytes = (255 in labels and 1 not in labels) or (options.threshold or 0) > 1
        values = np.where(values != 0, 255 if as_bytes else 1, 0)

    def detail(*cell: int) -> str:
        if absent[cell]:
            return "marked as no data"
        return "transparent" if blank[cell] else ""

    rows = values.astype(float)
    rows[blank] = np.nan
    geometry = replace(geometry, counts_squares=geometry.source != PIXEL_SCALE)
    return Raster(rows, window, geometry, detail, absent)


def _grey(samples: Array, blank: Array) -> Array:
    """Return the one value that each pixel's channels share. A coloured pixel is refused."""
    first = samples[..., :1]
    differs = (samples != first) & ~(np.isnan(samples) & np.isnan(first))
    if (coloured := differs.any(axis=-1) & ~blank).any():
        place = "row {}, column {}".format(*np.add(first_cell(coloured), 1))
        raise GridError(f"{place} is coloured, not grey; save the image as grey or with a palette")
    return first[..., 0]


def _calibrated(
    stored: Array, blank: Array, scale: float, offset: float, options: GridOptions
) -> Array:
    """Return the scaled values, or the stored ones if the options fit only those.

    A calibration that is no straight line has NaN for its scale.
    """
    values = stored.astype(float) * scale + offset
    if options.fits(stored[~blank]) and not options.fits(values[~blank]):
        return stored
    if np.isnan(scale):
        raise GridError("its calibration is no straight line; convert it to 32 bits")
    return values


def _palette_labels(indices: Array, blank: Array, colours: Array, options: GridOptions) -> Array:
    """Return the grey levels of a grey palette, or else the indices.

    The indices are also taken if `phases` fits them and not the grey levels.
    """
    indices = indices.view("u1") if indices.dtype == bool else indices
    if (last := indices.max()) >= len(colours):
        raise GridError(f"the palette has no entry {last}")
    used = np.unique(indices[~blank])
    has_labels = options.phases and options.threshold is None
    if np.ptp(colours[used], axis=1).any():
        if not has_labels:
            raise GridError("the palette is coloured, so give `phases` for its indices", "phases")
        return indices
    by_index = has_labels and options.fits(used) and not options.fits(colours[used, 0])
    return indices if by_index else colours[:, 0][indices]
