"""TIFF images and stacks. tifffile and imagecodecs give the samples as they are stored."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import MAX_BYTES, GridError, check_cells, decoding
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, Window
from msfem.inputs.formats.tiff_tags import frame_of, notes_of

MAX_PAGES = 20_000
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_JPEG = (6, 7, 34892)
_ALPHA = (1, 2)
_AXIS_NAMES = {"C": "channels", "T": "time", "Z": "depth"}
# Some microscopes' dialects make tifffile guess the tags of later pages, or open other files.
_PLAIN: Any = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False, "_multifile": False}


def read_tiff(path: Path, options: GridOptions) -> Raster:
    with (
        path.open("rb") as stream,
        decoding("a TIFF image"),
        tifffile.TiffFile(stream, **_PLAIN) as tiff,
    ):
        pages, count = _stack(tiff, options)
        page = pages[min((options.slice or {}).get("k", 1), len(pages)) - 1]
        shape, hint = (page.imagewidth, page.imagelength, count), f" (it has {count} pages)"
        window = Window.chosen(shape, options, hint)
        samples = np.array(list(_samples(path, pages, count, page, window)))
        samples = samples.reshape(-1, len(window.ranges[window.axes[0]]), samples.shape[-1])
        colours = 3 if page.photometric == _RGB else 1
        entries = page.colormap.T if page.photometric == _PALETTE else None
        palette = None if entries is None else entries >> 8 * (entries.max() > 255)
        parts = samples[..., :colours], _is_clear(page, samples[..., colours:]), palette
        frame = frame_of(tiff, pages[0], path, options)
        return pixels.image_raster(*parts, notes_of(tiff, page, path), window, frame, options)


def _stack(tiff: Any, options: GridOptions) -> tuple[list[Any], int]:
    """Its pages in their order, and how many there are. A large stack may list only the first."""
    pages = list(islice(tiff.pages, MAX_PAGES + 1))
    if len(pages) > MAX_PAGES:
        raise GridError(f"the stack has more pages than the limit of {MAX_PAGES}")
    if any(page.is_mask for page in pages):
        raise GridError("it has a separate mask; save it with a no-data value instead")
    has_page = "k" in (options.slice or {})
    for series in tiff.series:
        axes = series.get_axes(squeeze=True).replace("S", "")
        stack = axes.removesuffix("YX") if min(pages[0].shaped[2:4]) > 1 else axes.strip("YX")
        # With one axis, or none that is named, k can only mean the page.
        is_paged = len(stack) == 1 or set(stack) == {"Q"}
        if (len(stack) > 1 or stack in ("C", "T")) and not (is_paged and has_page):
            names = ", ".join(_AXIS_NAMES.get(axis, axis) for axis in stack)
            raise GridError(
                f"its pages run along {names}, and only Z is depth; save one stack alone"
                + ", or choose a page, as k, with `slice`" * is_paged
            )
    series = tiff.series[0]
    if series.is_truncated and len(pages) == 1 and pages[0].is_final:
        return pages, series.size // pages[0].size
    if tiff.is_ome and len(tiff.series) == 1 and all(series.pages):
        pages = [pages[page.index] for page in series.pages]
    elif tiff.is_ome and not has_page and len(pages) > 1:
        raise GridError("it holds several images, or parts; choose a page, as k, with `slice`")
    pages = [page for page in pages if not page.is_reduced] or pages
    if (tiff.imagej_metadata or {}).get("images", 1) > len(pages):
        raise GridError("the ImageJ stack has only some of its pages; is the file cut short?")
    return pages, len(pages)


def _samples(
    path: Path, pages: list[Any], count: int, like: Any, window: Window
) -> Iterator[Array]:
    """The window's part of each page, indexed [row, column, channel]."""
    for k in window.ranges[2]:
        page = pages[min(k, len(pages) - 1)]
        _check(page, page.parent.filehandle.size)
        kinds = [(p.shape, p.dtype, p.photometric) for p in (page, like)]
        if kinds[0] != kinds[1] or not np.array_equal(page.colormap, like.colormap):
            cause = "its pages differ in size, type or palette; choose one, as k, with `slice`"
            raise GridError(cause, "slice")
        if count > len(pages):
            kind = page.dtype.newbyteorder(page.parent.byteorder)
            planes = np.memmap(path, kind, "r", page.dataoffsets[0], (count, *page.shaped))[k]
        else:
            planes = page.asarray(squeeze=False, maxworkers=1)
        yield np.concatenate(planes[:, 0, *window.slices[1:]], axis=-1)


def _is_clear(page: Any, extra: Array) -> Array:
    """Which pixels are not opaque, by the channels that follow their colours."""
    if extra.shape[-1] > (bool(page.extrasamples) and page.extrasamples[0] in _ALPHA):
        raise GridError(f"there are {page.samplesperpixel} bands; save the one wanted alone")
    opaque = 1 if extra.dtype.kind in "bf" else np.iinfo(extra.dtype).max
    return extra[..., 0] < opaque if extra.size else np.zeros(extra.shape[:2], bool)


def _check(page: Any, file_size: int) -> None:
    check_cells((page.imagewidth, page.imagelength))
    if page.imagedepth > 1 or page.dtype is None or page.dtype.kind not in "biuf":
        raise GridError("expected flat pages of real numbers")
    if max(page.size, math.prod(page.chunks)) * page.dtype.itemsize > MAX_BYTES:
        raise GridError(f"the page unpacks to more than the limit of {MAX_BYTES} bytes")
    if page.compression in _JPEG:
        raise GridError("JPEG compression alters the values; save it without loss")
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE):
        raise GridError("its colour model is not grey, RGB or a palette; save it as grey")
    pixels.check_upright(page.tags.valueof("Orientation"))
    # tifffile would fill absent strips and tiles with zeros.
    pieces = list(zip(page.dataoffsets, page.databytecounts, strict=True))
    if len(pieces) < math.prod(page.chunked) or not all(
        0 < a < a + n <= file_size for a, n in pieces
    ):
        raise GridError("some of its pixels are absent: the file is cut short, or sparse")
