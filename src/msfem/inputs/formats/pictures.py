"""PNG and BMP images, through Pillow."""

from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ExifTags, Image, PngImagePlugin

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import MAX_BYTES, GridError, check_cells, decoding
from msfem.inputs.formats.maps import placed
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, Window
from msfem.inputs.formats.text import file_size


def read_picture(path: Path, options: GridOptions) -> Raster:
    options.refuse_keyword()
    kind = path.suffix[1:].upper()
    if file_size(path) > MAX_BYTES:
        raise GridError(f"a {kind} file may hold at most {MAX_BYTES} bytes")
    with path.open("rb") as stream, decoding(f"a {kind} image"):
        image: Any = PngImagePlugin.PngImageFile(stream) if kind == "PNG" else _bitmap(stream)
        check_cells(image.size)
        if getattr(image, "n_frames", 1) > 1:
            raise GridError("an animated PNG; save the stack as TIFF, or one frame alone")
        window = Window.chosen((*image.size, 1), options)
        # Pillow leaves rows black if the data ends early, and cuts 16-bit colours to 8 bits.
        exact = imagecodecs.png_decode(path.read_bytes()) if kind == "PNG" else None
        values, blank = _numbers(image, exact, options)
        pixels.check_upright(image.getexif().get(ExifTags.Base.Orientation))
        counts = image.info.get("dpi") or image.info.get("aspect") or (1, 1)
    frame = placed(path, options, None) or pixels.by_resolution(*counts)
    values, blank = window.of(values[None]), window.of(blank[None])
    return pixels.image_raster(values, blank, np.zeros_like(blank), window, frame)


def _bitmap(stream: Any) -> Any:
    image = BmpImagePlugin.BmpImageFile(stream)
    stream.seek(0)
    content = stream.read()
    bits = content[24 if content[14] == 12 else 28]
    # Pillow goes by the length of a grey palette, and not by the bits that a pixel has.
    is_misread = image.mode in ("1", "L") and bits != (1 if image.mode == "1" else 8)
    return Image.fromarray(imagecodecs.bmp_decode(content)) if is_misread else image


def _numbers(image: Any, exact: Array | None, options: GridOptions) -> tuple[Array, Array]:
    """One for each pixel, and whether it is transparent."""
    is_deep = exact is not None and exact.dtype.itemsize == 2
    samples = np.asarray(exact if is_deep else image)
    blank = np.zeros(samples.shape[:2], bool)
    if is_deep and samples.shape[2:] in ((2,), (4,)):
        blank = samples[..., -1] < 2**16 - 1
    elif image.has_transparency_data:
        blank = np.asarray(image.convert("RGBA"))[..., 3] < 255
    if image.mode == "P":
        colours = np.reshape(image.getpalette() or [], (-1, 3))
        samples = pixels.palette_labels(samples, colours, options)
    elif image.mode == "1":
        samples = pixels.bit_labels(samples, options)
    elif samples.ndim == 3:
        samples = pixels.grey(samples[..., : 1 if samples.shape[2] < 3 else 3] * ~blank[..., None])
    return samples, blank
