"""PNG and BMP images, through Pillow."""

from collections.abc import Callable
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, PngImagePlugin

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError, check_cells, reserve_cells
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.maps import gdal_calibration, georeferenced
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.text import read_bytes

_DECODING_BYTES = 32
"""For each pixel: up to 8 from imagecodecs, and Pillow's image, its RGBA form and their arrays."""
_MODES = {"1": "?", "I": "i4", "F": "f4", "I;16": "u2", "I;16L": "u2", "I;16B": "u2", "I;16N": "u2"}
_MODES |= dict.fromkeys(("L", "LA", "P", "PA", "RGB", "RGBA", "RGBX"), "u1")
_PNG = b"\x89PNG"


def read_picture(path: Path, options: GridOptions) -> Raster:
    kind = f"a {path.suffix[1:].upper()} image"
    with path.open("rb") as file, decoding(kind):
        head = file.read(32)
        file.seek(0)
        is_png = head.startswith(_PNG)
        opened = PngImagePlugin.PngImageFile if is_png else BmpImagePlugin.BmpImageFile
        header: Any = opened(file)
        check_cells(header.size)
        if getattr(header, "n_frames", 1) > 1:
            raise GridError("an animated PNG; save the stack as TIFF, or one frame alone")
        is_misread = not is_png and _is_misread(header, head)
        dtype = "u2" if is_png and head[24] == 16 else "u1" if is_misread else _MODES[header.mode]
        palette = _palette(header)
        counts = header.info.get("dpi") or header.info.get("aspect") or (1, 1)

    def decode() -> Slab:
        content = read_bytes(path)
        with decoding(kind):
            image: Any = opened(BytesIO(content))
            if is_misread:
                image = Image.fromarray(imagecodecs.bmp_decode(content))
            # Pillow leaves rows black if the data ends early, and cuts 16-bit colours to 8 bits.
            samples = _samples(image, imagecodecs.png_decode(content) if is_png else None)
            pixels.check_upright(image.getexif().get(ExifTags.Base.Orientation))
        return samples

    geometry = georeferenced(path, options, None) or pixels.by_resolution(*counts)
    samples = _lazily(header, dtype, decode)
    return pixels.image_raster(samples, palette, gdal_calibration(path), geometry, options)


def picture_raster(image: Any, options: GridOptions) -> Raster:
    """Read a Pillow image as its file would be read, with its first row at the top."""
    if image.mode not in _MODES:
        raise GridError(f"its mode, {image.mode}, is not grey, RGB or a palette; convert it")
    geometry = pixels.by_resolution(*image.info.get("dpi", (1, 1)))
    if (frames := getattr(image, "n_frames", 1)) > 1:
        told = f"only frame {image.tell() + 1} of {frames} is read; for all, give the file's path"
        geometry = replace(geometry, notices=(told,))
    with decoding("an image"):
        image.load()
    samples = _lazily(image, _MODES[image.mode], lambda: _samples(image, None))
    return pixels.image_raster(samples, _palette(image), {}, geometry, options)


def _lazily(header: Any, dtype: str, decode: Callable[[], Slab]) -> LazyArray:
    """Return a picture's samples, indexed [0, row, column, channel]. Each read decodes them all."""
    width, height = header.size
    shape = (1, height, width, 3 if header.mode.startswith("RGB") else 1)

    def read(box: Index) -> Slab:
        reserve_cells((width, height), _DECODING_BYTES)
        return decode().map(lambda array: array[None, box[1], box[2]])

    return LazyArray(shape, np.dtype(dtype), read, chunks=shape)


def _palette(image: Any) -> Array | None:
    """Return an image's colours, if it has a palette. Its own `getpalette` would decode it."""
    if not image.mode.startswith("P"):
        return None
    pixel = Image.new("P", (1, 1))
    if image.palette:
        pixel.putpalette(bytes(image.palette.palette), image.palette.rawmode or image.palette.mode)
    return np.array(pixel.getpalette() or [], int).reshape(-1, 3)


def _is_misread(bitmap: Any, content: bytes) -> bool:
    """Whether Pillow has mistaken a grey bitmap's depth, which it takes from the palette."""
    is_old_header = content[14] == 12  # its length tells which header it is
    bits = content[24 if is_old_header else 28]
    return bitmap.mode in ("1", "L") and bits != (1 if bitmap.mode == "1" else 8)


def _samples(image: Any, exact: Array | None) -> Slab:
    """Return each pixel's colours. A transparent one is missing. `exact` is at full depth."""
    is_deep = exact is not None and exact.dtype.itemsize == 2
    samples = np.atleast_3d(np.asarray(exact if is_deep else image))
    is_clear = np.zeros(samples.shape[:2], bool)
    if is_deep and samples.shape[2] in (2, 4):
        is_clear = samples[..., -1] < 2**16 - 1
    elif image.has_transparency_data:
        is_clear = np.asarray(image.convert("RGBA"))[..., 3] < 255
    return Slab(samples[..., : 1 if samples.shape[2] < 3 else 3], is_clear[..., None])
