"""From the samples of an image to one number for each pixel."""

import logging

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Frame, Raster, Window, first_cell

# Damage is reported once, by the exception, and not on standard error as well.
for library in ("tifffile", "imagecodecs"):
    logging.getLogger(library).addHandler(logging.NullHandler())


def by_resolution(across: float, down: float) -> Frame:
    """From pixels per unit. Equal counts are mostly a printer's setting, so they give no size."""
    if across == down or not (0 < across < np.inf and 0 < down < np.inf):
        return Frame("upper")
    return Frame("upper", (1 / across, 1 / down, np.nan), "its resolution")


def check_upright(orientation: object) -> None:
    if orientation not in (None, 0, 1):
        raise GridError(
            "its Orientation tag turns or mirrors it, which only some programs honour; "
            "save it upright, without the tag"
        )


def grey(samples: Array) -> Array:
    """The one value of [row, column, channel] samples whose channels agree."""
    first = samples[..., :1]
    coloured = ((samples != first) & ((samples == samples) | (first == first))).any(axis=-1)
    if coloured.any():
        place = "row {}, column {}".format(*np.add(first_cell(coloured), 1))
        raise GridError(f"{place} is coloured, not grey; save the image as grey or with a palette")
    return first[..., 0]


def palette_labels(indices: Array, colours: Array, options: GridOptions) -> Array:
    """Grey levels if the palette is grey, unless `phases` fits only the indices; else indices."""
    used = np.flatnonzero(np.bincount(indices.ravel()))
    if used[-1] >= len(colours):
        raise GridError(f"the palette has no entry {used[-1]}")
    if np.ptp(colours[used], axis=1).any():
        if options.phases is None or options.threshold is not None:
            raise GridError("the palette is coloured, so give `phases` for its indices", "phases")
        return indices
    labels = set(options.phases or ()) if options.threshold is None else set()
    by_index = labels >= set(used.tolist()) and not labels >= set(colours[used, 0].tolist())
    return indices if by_index else colours[:, 0][indices]


def bit_labels(bits: Array, options: GridOptions) -> Array:
    """0 and 1, or 0 and 255 if the options speak of the image as viewers show it."""
    labels = options.phases or {}
    as_bytes = (255 in labels and 1 not in labels) or (options.threshold or 0) > 1
    return (bits != 0) * (255 if as_bytes else 1)


def image_raster(
    values: Array, blank: Array, absent: Array, window: Window, frame: Frame
) -> Raster:
    def detail(row: int, column: int) -> str:
        return (
            "marked as no data" if absent[row, column] else "transparent" * bool(blank[row, column])
        )

    with np.errstate(all="ignore"):
        rows = values.astype(float)
    rows[blank] = np.nan
    return Raster(rows, window, frame, detail, absent)
