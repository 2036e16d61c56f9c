"""TIFF images and stacks. tifffile gives samples as stored; Pillow lends its decompressors."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import MAX_BYTES, GridError, check_cells, decoding
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster

MAX_PAGES = 20_000
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_JPEG = (6, 7)
_ALPHA = (1, 2)

# Damage is reported once, by the exception, and not on standard error as well.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read_tiff(path: Path, options: GridOptions) -> Raster:
    with path.open("rb") as stream, decoding("a TIFF image"), _opened(stream) as tiff:
        pages, part = _pages(tiff, options)
        layers = [_layer(page, path, options, part) for page in pages]
        if len({(page.shape, page.dtype, page.photometric) for page in pages}) > 1:
            raise GridError(
                "its pages differ in size or type; choose one, as k, with `slice`", "slice"
            )
        page, (values, blank, absent) = pages[0], map(np.concatenate, zip(*layers, strict=True))
        if page.photometric == _PALETTE:
            if any(not np.array_equal(page.colormap, other.colormap) for other in pages):
                raise GridError("its pages have different palettes; save it as grey")
            entries = page.colormap.T
            values = pixels.palette_labels(values, entries >> 8 * (entries.max() > 255), options)
        elif page.bitspersample == 1:
            values = pixels.bit_labels(values, options)
        raster = pixels.image_raster(values, blank, "transparent, or marked as no data")
        raster = replace(raster, absent=absent, part=part)
        if part:
            return replace(raster, widths=_voxel_widths(tiff, page, part))
        if scale := page.tags.valueof("ModelPixelScaleTag"):
            if not (0 < scale[0] < np.inf and 0 < scale[1] < np.inf):
                raise GridError("the sizes in its ModelPixelScaleTag must be positive")
            widths = np.full(page.imagewidth, scale[0]), np.full(page.imagelength, scale[1])
            return replace(raster, widths=widths)
    return raster


def _layer(
    page: Any, path: Path, options: GridOptions, part: Sequence[range] | None
) -> list[Array]:
    """A page's numbers, where they are missing, and where that is by a mark for no data."""
    _check(page, page.parent.filehandle.size, options)
    samples, colours = _samples(page, path), 3 if page.photometric == _RGB else 1
    if part:
        samples = samples[part[1].start : part[1].stop, part[0].start : part[0].stop]
    absent = _no_data(page, samples)
    blank = absent | _transparent(page, samples, colours)
    if samples.shape[-1] > colours + (page.extrasamples[:1] in [(a,) for a in _ALPHA]):
        raise GridError(f"there are {samples.shape[-1]} bands; save the one wanted alone")
    return [pixels.grey(np.where(blank[..., None], 0, samples[..., :colours])), blank, absent]


def _voxel_widths(tiff: Any, page: Any, part: Sequence[range]) -> tuple[Array, ...] | None:
    """ImageJ states the spacing of the pages, in the unit of the resolution tags."""
    if "spacing" not in (stated := tiff.imagej_metadata or {}):
        return None
    counts = (page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    sizes = [*(length / count for count, length in counts), float(stated["spacing"])]
    if not all(0 < size < np.inf for size in sizes) or {"yunit", "zunit"} & stated.keys():
        raise GridError("its voxel sizes must be positive, and in one unit")
    return tuple(np.full(len(indices), size) for indices, size in zip(part, sizes, strict=True))


def _opened(stream: Any) -> Any:
    # Some microscopes' dialects make tifffile guess the tags of later pages.
    return tifffile.TiffFile(stream, is_lsm=False, is_ndpi=False, is_scanimage=False)


def _pages(tiff: Any, options: GridOptions) -> tuple[list[Any], tuple[range, range, range] | None]:
    """The one that is chosen, or those of a part of the volume."""
    pages = list(islice(tiff.pages, MAX_PAGES + 1))
    if len(pages) > MAX_PAGES:
        raise GridError(f"the stack has more pages than the limit of {MAX_PAGES}")
    if any(page.is_mask for page in pages):
        raise GridError("it has a separate mask; save it with a no-data value instead")
    pages = [page for page in pages if not page.is_reduced] or pages
    if (tiff.imagej_metadata or {}).get("images", 1) > len(pages):
        raise GridError("the ImageJ stack lists only some of its pages; save the one wanted alone")
    shape = pages[0].imagewidth, pages[0].imagelength, len(pages)
    if not (part := options.part(shape)):
        return [pages[pixels.chosen_page(*shape, options)]], None
    options.refuse_keyword()
    options.shape(shape)
    stack = [axis for axis in tiff.series[0].axes if axis not in "YXS"]
    if len(stack) > 1 or {"C", "T"} & set(stack):
        raise GridError(
            f"its pages run along the axes {', '.join(stack)}, and only Z is depth; save one "
            "stack alone, or choose a page with `slice`"
        )
    return pages[part[2].start : part[2].stop], part


def _check(page: Any, file_size: int, options: GridOptions) -> None:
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
    metadata = page.tags.valueof("GDAL_METADATA", "")
    for role, value in re.findall(r'role="(scale|offset)"[^<>]*>([^<]*)', metadata):
        if float(value) != (role == "scale"):
            raise GridError(f"its values are stored with a GDAL {role}; save them unscaled")
    if "ModelTransformationTag" in page.tags and options.origin is None:
        raise GridError("its ModelTransformationTag may turn or mirror it; give `origin`", "origin")


def _samples(page: Any, path: Path) -> Array:
    """The stored samples, indexed [row, column, channel]."""
    try:
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        return _by_pillow(page, path)
    return np.concatenate(planes, axis=-1)


def _by_pillow(page: Any, path: Path) -> Array:
    """For LZW, fax and other codecs, in the sample types that Pillow keeps exact."""
    from PIL import TiffImagePlugin

    kind, bits = page.dtype.kind, page.bitspersample
    wide = (kind, bits) in [("u", 16), ("i", 16), ("i", 32), ("f", 32)]
    little = page.parent.byteorder == "<" or kind == "u"
    narrow = (kind, bits) in [("b", 1), ("u", 8)] or (page.photometric == _PALETTE and bits < 8)
    if not (narrow or (wide and little and page.samplesperpixel == 1)):
        raise GridError(
            f"{bits}-bit samples of this type cannot be unpacked from the compression "
            f"{getattr(page.compression, 'name', page.compression)}; save it uncompressed or with "
            "Deflate, or install the package imagecodecs"
        )
    with TiffImagePlugin.TiffImageFile(path) as image:
        image.seek(page.index)
        samples = np.atleast_3d(np.asarray(image))
    if page.photometric == _WHITE_IS_ZERO and narrow:
        return ~samples if bits == 8 else samples == 0  # Pillow has inverted them
    return samples


def _transparent(page: Any, samples: Array, colours: int) -> Array:
    if not (page.extrasamples and page.extrasamples[0] in _ALPHA):
        return np.zeros(samples.shape[:2], dtype=bool)
    return samples[..., colours] < (
        1 if samples.dtype.kind in "bf" else np.iinfo(samples.dtype).max
    )


def _no_data(page: Any, samples: Array) -> Array:
    """The pixels that hold GDAL's mark."""
    if not (mark := page.tags.valueof("GDAL_NODATA")):
        return np.zeros(samples.shape[:2], dtype=bool)
    value, first = float(mark.replace(",", ".")), samples[..., 0]
    with np.errstate(all="ignore"):
        if abs(value) > 1e30:  # the largest float, printed to fewer digits
            return (first == value) | (np.abs(first.astype(float) / value - 1) < 1e-5)
        return np.isnan(first) if np.isnan(value) else first == value
