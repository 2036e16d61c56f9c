"""TIFF images and stacks. tifffile and imagecodecs give the samples as they are stored."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from msfem import limits
from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import MAX_BYTES, GridError, check_cells, reserve, reserve_cells
from msfem.inputs.formats.lazy import Index, LazyArray, Slab, extents
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.tiff_segments import check_last_page, check_segments
from msfem.inputs.formats.tiff_tags import calibration_of, check_tags, geometry_of, imagej_number

MAX_PAGES = 20_000
_KIND = "a TIFF image"
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_LOSSY = {6: "JPEG", 7: "JPEG", 33007: "JPEG", 34892: "JPEG", 48124: "Jetraw"}
_PAGE_BYTES, _SEGMENT_BYTES = 8000, 160  # what tifffile keeps of each page, and each strip or tile
_ALPHA = (1, 2)
_AXIS_NAMES = {"C": "channels", "T": "time", "Z": "depth"}
# Some microscopes' dialects make tifffile guess the tags of later pages, or open other files.
_PLAIN: Any = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False, "_multifile": False}


def read_tiff(path: Path, options: GridOptions) -> Raster:
    with decoding(_KIND), tifffile.TiffFile(path, **_PLAIN) as tiff:
        pages, count = _stack(tiff, options)
        page = pages[min((options.slice or {}).get("k", 1), len(pages)) - 1]
        _check_page(page)
        samples = _samples(pages, count, page)
        geometry = geometry_of(tiff, pages[0], path, options)
        if count == 1 and _has_planes_for_pages(tiff, samples, options):
            samples = samples.transposed([3, 1, 2, 0])
            told = f"its {samples.shape[0]} colour planes are taken as slices along z"
            geometry = replace(geometry, notices=(told,))
        else:
            samples = pixels.without_alpha(samples, _colour_count(page))
        if _has_channels_for_pages(tiff) and "k" not in (options.slice or {}):
            told = f"ImageJ calls its {count} pages channels; they are taken as slices along z"
            geometry = replace(geometry, notices=(told,))
        calibration = calibration_of(tiff, page, path)
        hint = f" (it has {samples.shape[0]} pages)"
        return pixels.image_raster(samples, _palette(page), calibration, geometry, options, hint)


@contextmanager
def _reopened(tiff: Any) -> Iterator[None]:
    """Open the file for one read. A folder may have more slices than a process may hold open."""
    was_closed = tiff.filehandle.closed
    with decoding(_KIND):
        tiff.filehandle.open()
        try:
            yield
        finally:
            if was_closed:
                tiff.filehandle.close()


def _has_planes_for_pages(tiff: Any, samples: LazyArray, options: GridOptions) -> bool:
    """Whether a lone page is a thin stack. tifffile saves one of 3 or 4 slices as colour planes."""
    page = tiff.pages[0]
    if not (tiff.is_shaped and page.shaped[0] > 1 and (options.whole or options.slice)):
        return False
    axes = "".join(str(stated.get("axes", "Z")) for stated in tiff.shaped_metadata or ())
    if not axes.upper().startswith(("Z", "Q", "I")) or (
        options.names_colours and page.dtype == np.uint8
    ):
        return False
    if page.shaped[0] != 4:
        return True
    planes = samples.whole()
    is_grey_picture = np.all(planes[..., :3] == planes[..., :1]) and np.ptp(planes[..., 0])
    return not (is_grey_picture and np.all(planes[..., 3] == pixels.opaque(page.dtype)))


def _has_channels_for_pages(tiff: Any) -> bool:
    """Whether ImageJ calls all pages channels. tifffile labels a stack so, unless told its axes."""
    return 1 < imagej_number(tiff, "channels", 1) == imagej_number(tiff, "images", 1)


def _palette(page: Any) -> Array | None:
    """Return a page's colours in 8 bits, if it has a palette. Some writers store them in 16."""
    if page.photometric != _PALETTE:
        return None
    colours = page.colormap.T
    return colours >> 8 if colours.max() > 255 else colours


def _stack(tiff: Any, options: GridOptions) -> tuple[list[Any], int]:
    """Return the pages in their order, and how many there are. A large stack lists only one."""
    if not (listed := len(tiff.pages)):
        raise GridError("not a TIFF image, or damaged (it has no pages)")
    if listed > MAX_PAGES:
        raise GridError(f"the stack has more pages than the limit of {MAX_PAGES}")
    each = _PAGE_BYTES + _SEGMENT_BYTES * np.size(tiff.pages[0].dataoffsets)
    reserve(listed * each, f"{listed} pages")
    pages = [tiff.pages[index] for index in range(listed)]
    for page in pages:
        check_tags(page)
    if any(page.is_mask for page in pages):
        raise GridError("it has a separate mask; save it with a no-data value instead")
    has_page = "k" in (options.slice or {})
    for series in tiff.series:
        _check_axes(series, pages[0], has_page or _has_channels_for_pages(tiff))
    if not tiff.series:
        raise GridError("not a TIFF image, or damaged (its pages make no image)")
    series = tiff.series[0]
    if series.is_truncated and len(pages) == 1 and pages[0].is_final:
        return pages, series.size // pages[0].size
    if tiff.is_ome and len(tiff.series) == 1 and all(series.pages):
        pages = [pages[page.index] for page in series.pages]
    elif tiff.is_ome and not has_page and len(pages) > 1:
        raise GridError("it holds several images, or parts; choose a page, as k, with `slice`")
    pages = [page for page in pages if not page.is_reduced] or pages
    if imagej_number(tiff, "images", 1) > len(pages):
        raise GridError("the ImageJ stack has only some of its pages; is the file cut short?")
    if not has_page:
        check_last_page(tiff)
    return pages, len(pages)


def _check_axes(series: Any, first_page: Any, has_page: bool) -> None:
    """Refuse pages that run along anything but depth, unless one is chosen and k is clear."""
    lengths = zip(series.axes, series.shape, strict=False)
    axes = "".join(axis for axis, n in lengths if axis in "YX" or (n > 1 and axis != "S"))
    stack = axes.removesuffix("YX") if min(first_page.shaped[2:4]) > 1 else axes.strip("YX")
    # With one axis, or none that is named, k can only mean the page.
    is_paged = len(stack) == 1 or set(stack) == {"Q"}
    if (len(stack) > 1 or stack in ("C", "T")) and not (is_paged and has_page):
        names = ", ".join(_AXIS_NAMES.get(axis, axis) for axis in stack)
        advice = ", or choose a page, as k, with `slice`" if is_paged else ""
        raise GridError(
            f"its pages run along {names}, and only Z is depth; save one stack alone{advice}"
        )


def _samples(pages: list[Any], count: int, like: Any) -> LazyArray:
    """Return the pages, indexed [page, row, column, channel].

    Each page that is read must have the size, the type and the palette of the page `like`.
    """
    channels = like.shaped[0] * like.shaped[-1]  # in planes of their own, or side by side
    # A page is in memory packed, as one strip or tile, and whole; the next may be on its way.
    unpacking = 4 * max(like.size, math.prod(like.chunks)) * like.dtype.itemsize

    def read(box: Index) -> Slab:
        reserve_cells(extents(box)[2::-1], channels * like.dtype.itemsize, unpacking)
        samples = np.empty(extents(box), like.dtype)
        with _reopened(like.parent):
            for layer, k in enumerate(range(count)[box[0]]):
                limits.checkpoint()
                planes = _planes(pages, count, like, k)[:, 0, box[1], box[2]]
                samples[layer] = np.concatenate(planes, axis=-1)[..., box[3]]
        return Slab(samples)

    shape = (count, like.imagelength, like.imagewidth, channels)
    return LazyArray(shape, like.dtype, read, chunks=(1, *shape[1:]))


def _planes(pages: list[Any], count: int, like: Any, k: int) -> Array:
    """Return page k, indexed [plane, 0, row, column, channel]."""
    page = pages[min(k, len(pages) - 1)]
    _check_page(page)
    kinds = [(p.shaped, p.dtype, p.photometric) for p in (page, like)]
    if kinds[0] != kinds[1] or not np.array_equal(page.colormap, like.colormap):
        cause = "its pages differ in size, type or palette; choose one, as k, with `slice`"
        raise GridError(cause, "slice")
    check_segments(page)
    if count > len(pages):
        return _unlisted_page(page, k)
    return page.asarray(squeeze=False, maxworkers=1)


def _unlisted_page(first: Any, k: int) -> Array:
    """Page k of a stack that lists only its first page, and stores the others right after it."""
    file = first.parent.filehandle
    start = first.dataoffsets[0] + k * first.nbytes
    if start + first.nbytes > file.size:
        raise GridError("the stack has only some of its pages; is the file cut short?")
    file.seek(start)
    kind = first.dtype.newbyteorder(first.parent.byteorder)
    return np.frombuffer(file.read(first.nbytes), kind).reshape(first.shaped)


def _colour_count(page: Any) -> int:
    """Return how many channels are colours. Any other than one for alpha is refused."""
    colours = 3 if page.photometric == _RGB else 1
    has_alpha = bool(page.extrasamples) and page.extrasamples[0] in _ALPHA
    if not colours <= page.shaped[0] * page.shaped[-1] <= colours + has_alpha:
        raise GridError(f"there are {page.samplesperpixel} bands; save the one wanted alone")
    return colours


def _check_page(page: Any) -> None:
    """Refuse a page that is too large, damaged, lossy, or not of real numbers."""
    check_cells((page.imagewidth, page.imagelength))
    if page.imagedepth > 1 or page.dtype is None or page.dtype.kind not in "biuf":
        raise GridError("expected flat pages of real numbers")
    if max(page.size, math.prod(page.chunks)) * page.dtype.itemsize > MAX_BYTES:
        raise GridError(f"the page unpacks to more than the limit of {MAX_BYTES} bytes")
    if page.compression in _LOSSY:
        raise GridError(
            f"{_LOSSY[page.compression]} compression alters the values; save it without loss"
        )
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE):
        raise GridError("its colour model is not grey, RGB or a palette; save it as grey")
    if page.photometric == _PALETTE and np.shape(page.colormap)[:-1] != (3,):
        raise GridError("its palette is missing, or damaged")
    if page.photometric == _PALETTE and page.dtype.kind not in "bu":
        raise GridError("it has a palette, but its pixels are not indices")
    if min(page.chunks, default=0) < 1 or 0 in page.shaped:
        raise GridError("its page, strips or tiles have no size: the file is damaged")
    pixels.check_upright(page.tags.valueof("Orientation"))
