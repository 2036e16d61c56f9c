"""Folders of slices, as scanners leave them."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from msfem import limits
from msfem.inputs.formats.errors import GridError, SeveralArrays, listing, notice, within
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.lengths import decimal
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, piled
from msfem.inputs.formats.text import number, read_text

_IMAGES = ".png", ".bmp", ".tif", ".tiff"
_MOST_PREVIEWS = 3  # in one numbered series
_Reader = Callable[[Path, GridOptions], Raster]


def read_folder(folder: Path, options: GridOptions, read: _Reader) -> Raster:
    """Open a folder's slices, each with `read`, as the layers of a volume."""
    single = replace(options, keyword=None, dimensions=None, slice=None, crop=None, whole=False)

    def opened(file: Path) -> Raster:
        limits.checkpoint()
        with within(file.name):
            layer = read(file, single)
        others = {name: _named(file, cells) for name, cells in layer.others.items()}
        return replace(layer, cells=_named(file, layer.cells), others=others)

    files = _slices(folder, options, opened)
    _check_numbers(folder, files)
    layers = [opened(file) for file in files]
    for file, layer in zip(files, layers, strict=True):
        if layer.cells.shape != (1, *layers[0].cells.shape[1:]):
            raise GridError(f"{file.name}: its size is not that of {files[0].name}")
    geometry = _by_the_log(folder, files[0], layers[0].geometry)
    return piled(layers, options, replace(geometry, files=(*files, *geometry.files)))


def _named(file: Path, cells: LazyArray) -> LazyArray:
    """Return a slice's cells, whose errors name its file."""

    def read(box: Index) -> Slab:
        with within(file.name):
            return cells.read(box)

    return replace(cells, read=read)


def _slices(folder: Path, options: GridOptions, opened: Callable[[Path], Raster]) -> list[Path]:
    """Return the folder's series of slices in natural order, 2 before 10, without its previews."""
    images = [f for f in folder.iterdir() if f.suffix.lower() in _IMAGES and f.name[0] != "."]
    if not images:
        raise GridError("the folder holds no PNG or TIFF slices, nor any BMP")
    series = defaultdict(list)
    for file in sorted(images, key=_name_parts):
        series["#".join(map(str, _name_parts(file)[::2]))].append(file)
    if options.keyword:
        return series[options.choose(series)]
    slices, *others = sorted(series.values(), key=len, reverse=True)

    def are_previews(files: list[Path]) -> bool:
        if len(files) > _MOST_PREVIEWS or len(files) == len(slices):
            return False
        return len(files) == 1 or opened(files[0]).cells.shape != opened(slices[0]).cells.shape

    if not all(map(are_previews, others)):
        cause = "its images are not one numbered series; choose with `keyword` among"
        raise SeveralArrays(f"{cause}: {listing(series)}", series)
    if others:
        left = listing(file.name for files in others for file in files)
        notice(folder, f"the slices are {slices[0].name} to {slices[-1].name}; left out: {left}")
    return slices


def _by_the_log(folder: Path, first: Path, geometry: CellGeometry) -> CellGeometry:
    """Return the geometry that a SkyScan reconstruction's log states, or else the given one."""
    logs = [log for log in folder.glob("*.log") if first.name.startswith(log.stem)]
    for log in sorted(logs, key=lambda log: -len(log.name)):
        with within(log.name):
            section = read_text(log).partition("[Reconstruction]")[2]
        stated = dict(
            re.findall(r"^(Pixel Size \(um\)|Section to Section Step)=(.*)", section, re.M)
        )
        size = number(stated.get("Pixel Size (um)", "").replace(",", ".")) or 0
        step = number(stated.get("Section to Section Step", "1")) or 0
        if 0 < size < np.inf and 0 < step < np.inf:
            sizes = (size, size, float(decimal(size) * decimal(step)))
            return CellGeometry("upper", sizes, log.name, files=(log,), unit="µm")
    return geometry


def _check_numbers(folder: Path, files: list[Path]) -> None:
    """Refuse names that sort in two ways, and say if their numbers skip."""
    decimals = [list(map(float, re.findall(r"[0-9]+(?:\.[0-9]+)?", file.stem))) for file in files]
    if decimals != sorted(decimals):
        raise GridError("its names sort otherwise if their dots are decimal; number them 1, 2, ...")
    steps = np.diff(np.array([_name_parts(file)[1::2] for file in files], object), axis=0)
    uneven = np.flatnonzero(np.any(steps != steps[:1], axis=1))
    if uneven.size:
        notice(folder, f"its numbers step unevenly at {files[uneven[0] + 1].name}; is one missing?")


def _name_parts(file: Path) -> list[int | str]:
    """Split a file's name into text, at the even places, and numbers, at the odd ones."""
    parts = re.split(r"([0-9]+)", file.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]
