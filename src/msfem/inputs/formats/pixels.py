"""From the samples of an image to one number for each pixel."""

from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Plane, Raster


def chosen_page(width: int, height: int, pages: int, options: GridOptions) -> int:
    """The index of the page to read, before any pixel is."""
    options.refuse_keyword()
    if options.slice is None and pages > 1:
        raise GridError(f"the stack has {pages} pages; choose one, as k, with `slice`", "slice")
    plane = Plane.chosen(options.shape((width, height, pages)), options)
    if plane.axis != 2:
        raise GridError("`slice` can only pick a page of an image, as k", "slice")
    return plane.at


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
        _, place = Raster(coloured).first(coloured)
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


def image_raster(values: Array, blank: Array | None, reason: str = "transparent") -> Raster:
    with np.errstate(all="ignore"):
        raster = Raster(values.astype(float), "upper")
    if blank is None:
        return raster
    raster.rows[blank] = np.nan
    return replace(raster, detail=lambda row, column: reason if blank[row, column] else "")
