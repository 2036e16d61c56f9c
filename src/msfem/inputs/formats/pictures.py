"""PNG and BMP images, through Pillow."""

from io import BytesIO
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, PngImagePlugin

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import CELL_BYTES, GridError, check_cells, reserve_cells
from msfem.inputs.formats.maps import gdal_calibration, georeferenced
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, Window
from msfem.inputs.formats.text import read_bytes

_DECODING_BYTES = 32
"""For each pixel: up to 8 from imagecodecs, and Pillow's image, its RGBA form and their arrays."""


def read_picture(path: Path, options: GridOptions) -> Raster:
    content = read_bytes(path)
    is_png = content.startswith(b"\x89PNG")
    with decoding(f"a {path.suffix[1:].upper()} image"):
        opened = PngImagePlugin.PngImageFile if is_png else BmpImagePlugin.BmpImageFile
        image: Any = opened(BytesIO(content))
        check_cells(image.size)
        reserve_cells(image.size, CELL_BYTES + _DECODING_BYTES)
        if not is_png and _is_misread(image, content):
            image = Image.fromarray(imagecodecs.bmp_decode(content))
        if getattr(image, "n_frames", 1) > 1:
            raise GridError("an animated PNG; save the stack as TIFF, or one frame alone")
        window = Window.chosen((*image.size, 1), options)
        # Pillow leaves rows black if the data ends early, and cuts 16-bit colours to 8 bits.
        exact = imagecodecs.png_decode(content) if is_png else None
        samples, is_clear = _samples(image, exact)
        palette = np.reshape(image.getpalette() or [], (-1, 3)) if image.mode == "P" else None
        pixels.check_upright(image.getexif().get(ExifTags.Base.Orientation))
        counts = image.info.get("dpi") or image.info.get("aspect") or (1, 1)
    geometry = georeferenced(path, options, None) or pixels.by_resolution(*counts)
    return pixels.image_raster(
        window.of(samples[None]),
        window.of(is_clear[None]),
        palette,
        gdal_calibration(path),
        window,
        geometry,
        options,
    )


def _is_misread(bitmap: Any, content: bytes) -> bool:
    """Whether Pillow has mistaken a grey bitmap's depth, which it takes from the palette."""
    is_old_header = content[14] == 12  # its length tells which header it is
    bits = content[24 if is_old_header else 28]
    return bitmap.mode in ("1", "L") and bits != (1 if bitmap.mode == "1" else 8)


def _samples(image: Any, exact: Array | None) -> tuple[Array, Array]:
    """Return each pixel's colours, and whether it is transparent. `exact` is at full depth."""
    is_deep = exact is not None and exact.dtype.itemsize == 2
    samples = np.atleast_3d(np.asarray(exact if is_deep else image))
    is_clear = np.zeros(samples.shape[:2], bool)
    if is_deep and samples.shape[2] in (2, 4):
        is_clear = samples[..., -1] < 2**16 - 1
    elif image.has_transparency_data:
        is_clear = np.asarray(image.convert("RGBA"))[..., 3] < 255
    return samples[..., : 1 if samples.shape[2] < 3 else 3], is_clear
