"""PNG images, through Pillow."""

import struct
import zlib
from pathlib import Path

import numpy as np
from PIL import ExifTags, PngImagePlugin

from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import MAX_BYTES, GridError, check_cells, decoding
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.text import file_size

_BIT_DEPTH = 24  # its place in the header, with which every PNG starts
_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by the colour type, which comes next


def read_png(path: Path, options: GridOptions) -> Raster:
    if file_size(path) > MAX_BYTES:
        raise GridError(f"a PNG file may hold at most {MAX_BYTES} bytes")
    with path.open("rb") as stream, decoding("a PNG image"):
        image = PngImagePlugin.PngImageFile(stream)
        check_cells(image.size)
        image.verify()  # decoding alone skips the checksums of the pixels
        stream.seek(0)
        content = stream.read()
        depth = content[_BIT_DEPTH]
        _check_complete(content, *image.size)
        stream.seek(0)
        image = PngImagePlugin.PngImageFile(stream)
        if image.n_frames > 1:
            raise GridError("an animated PNG; save the stack as TIFF, or one frame alone")
        pixels.chosen_page(*image.size, 1, options)
        if depth == 16 and len(image.getbands()) > 1:
            # Pillow would keep only the upper 8 bits.
            raise GridError("16 bits with colour or alpha channels; save it as grey, or as TIFF")
        samples, blank = np.asarray(image), None
        pixels.check_upright(image.getexif().get(ExifTags.Base.Orientation))
        if depth == 16 and "transparency" in image.info:
            blank = samples == image.info["transparency"]
        elif image.has_transparency_data:
            blank = np.asarray(image.convert("RGBA"))[..., 3] < 255
        if image.mode == "P":
            colours = np.reshape(image.getpalette() or [], (-1, 3))
            samples = pixels.palette_labels(samples, colours, options)
        elif image.mode == "1":
            samples = pixels.bit_labels(samples, options)
        elif samples.ndim == 3:
            channels = samples[..., : 1 if image.mode == "LA" else 3]
            samples = pixels.grey(channels if blank is None else channels * ~blank[..., None])
    return pixels.image_raster(samples, blank)


def _check_complete(content: bytes, width: int, height: int) -> None:
    """Pillow leaves rows black if the data ends early."""
    bits = content[_BIT_DEPTH] * _CHANNELS[content[_BIT_DEPTH + 1]]
    lacking, start, unpacker = height * (1 + (width * bits + 7) // 8), 8, zlib.decompressobj()
    while lacking and start + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, start)
        if kind == b"IDAT":
            lacking -= len(unpacker.decompress(content[start + 8 : start + 8 + length], lacking))
        start += length + 12
    if lacking:
        raise GridError("damaged: some of its pixels are absent")
