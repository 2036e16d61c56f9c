"""Whole volumes: raw bytes, and folders of slices."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from msfem import limits
from msfem.inputs.formats.errors import GridError, by, listing, notice, within
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, Window, cut

IMAGES = ".png", ".bmp", ".tif", ".tiff"
_BY_SIZE = {1: "u1", 2: "<u2"}
_TYPE = re.compile(r"[<>|]?(u?int(8|16|32|64)|float(32|64)|[ui][1248]|f[48])")


def read_raw(path: Path, options: GridOptions) -> Raster:
    """Read numbers with no header, in which x runs fastest and the first row is the top."""
    shape = options.shape(None)
    size = path.stat().st_size
    width, rest = divmod(size, math.prod(shape))
    if rest or width not in (1, 2, 4, 8):
        cause = f"its {size} bytes are not {by(shape)} numbers; check `dimensions`"
        raise GridError(cause, "dimensions")
    if not (name := options.dtype or _BY_SIZE.get(width)):
        raise GridError(f"each number has {width} bytes; give their type with `dtype`", "dtype")
    if not _TYPE.fullmatch(name):
        raise GridError("`dtype` must be such as uint8, int16, float32 or >uint16", "dtype")
    kind = np.dtype(name.lstrip("<>|")).newbyteorder(">" if name[0] == ">" else "<")
    if kind.itemsize != width:
        raise GridError(f"its {size} bytes are not {by(shape)} numbers of that `dtype`", "dtype")
    return cut(np.memmap(path, kind, "r", shape=shape[::-1]), options, CellGeometry("upper"))


def read_folder(
    folder: Path, options: GridOptions, read: Callable[[Path, GridOptions], Raster]
) -> Raster:
    """Read a folder's images, each with `read`, as the layers of a volume."""
    files = _numbered_images(folder)
    single = replace(options, dimensions=None, slice=None, crop=None, whole=False)
    with within(files[0].name):
        first = read(files[0], single)
    # Only the window's part is kept, since the whole of a scan may not fit.
    window = Window.chosen((*first.rows.shape[::-1], len(files)), options)
    part = window._replace(ranges=(*window.ranges[:2], range(1)))
    rows, absent = [], []
    for file in files[window.slices[0]]:
        limits.checkpoint()
        with within(file.name):
            layer = first if file == files[0] else read(file, single)
            if layer.rows.shape != first.rows.shape:
                raise GridError(f"its size is not that of {files[0].name}")
        rows.append(part.of(layer.rows[None]).copy())
        absent.append(part.of(np.asarray(layer.absent)[None]).copy())
    geometry = replace(first.geometry, files=(*files, *first.geometry.files))
    detail = window.cell if len(files) > 1 else None
    return Raster(np.concatenate(rows), window, geometry, detail, np.concatenate(absent))


def _numbered_images(folder: Path) -> list[Path]:
    """Return a folder's images in natural order, 2 before 10. They must be one series."""
    files = [f for f in folder.iterdir() if f.suffix.lower() in IMAGES and f.name[0] != "."]
    if not files:
        raise GridError("the folder holds no PNG or TIFF slices, nor any BMP")
    files.sort(key=_name_parts)
    series = {tuple(_name_parts(file)[::2]) for file in files}
    if len(series) > 1:
        names = listing(sorted("#".join(map(str, parts)) for parts in series))
        raise GridError(f"its images are not one numbered series: {names}")
    decimals = [list(map(float, re.findall(r"[0-9]+(?:\.[0-9]+)?", file.stem))) for file in files]
    if decimals != sorted(decimals):
        raise GridError("its names sort otherwise if their dots are decimal; number them 1, 2, ...")
    steps = np.diff(np.array([_name_parts(file)[1::2] for file in files], object), axis=0)
    uneven = np.flatnonzero(np.any(steps != steps[:1], axis=1))
    if uneven.size:
        notice(folder, f"its numbers step unevenly at {files[uneven[0] + 1].name}; is one missing?")
    return files


def _name_parts(file: Path) -> list[int | str]:
    """Split a file's name into text, at the even places, and numbers, at the odd ones."""
    parts = re.split(r"([0-9]+)", file.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
