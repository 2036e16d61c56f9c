"""Read a grid of cell values from a file of any known format, or from an array."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats import esri, gslib
from msfem.inputs.formats.errors import CELL_BYTES, GridError, notice, reserve_cells, within
from msfem.inputs.formats.lists import read_list
from msfem.inputs.formats.numpy_files import array_raster, read_npy, read_npz
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster
from msfem.inputs.formats.table import read_table
from msfem.inputs.formats.text import file_size, read_text
from msfem.inputs.formats.values import field_values
from msfem.inputs.formats.volumes import IMAGES, read_folder, read_raw

_ECLIPSE = (".grdecl", ".inc", ".data", ".prop")
_GSLIB = (".gslib", ".sgems", ".geoeas")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".out", ".prn", ".asc", ".grd", ".ref", ".xyz")
SUFFIXES = (".npy", ".npz", ".raw", *IMAGES, *_ECLIPSE, *_GSLIB, *_TEXT)
_DECK = re.compile(r"^[ \t]*+(?:PERM[XYZ]|SPECGRID|DIMENS)(?=\s|--)", re.M | re.I)
_CLOSING_SLASH = re.compile(r"^[ \t]*+(?:PERM[XYZ])?[-+.*\d \t,ED]*+/", re.M | re.I)
_NO_OPTIONS = GridOptions()


@dataclass(frozen=True, eq=False)
class GridData:
    """A grid of cell values, and what its file says of the cells' sizes."""

    values: Array
    """Finite floats, indexed [x, y] or [x, y, z], with y and z upwards."""
    widths: tuple[Array, ...] | None
    """The size of each cell along each axis, in the file's units, if the file states them."""
    files: tuple[Path, ...]
    """Every file that was read."""
    axes: tuple[int, ...] = (0, 1)
    """Which of the file's i, j and k, counted from 0, each axis is."""
    widths_from: str = ""
    """What states the widths."""
    why_not_square: str = ""
    """If there are no widths: why the cells must not be taken as squares, or "" if they may."""


@np.errstate(all="ignore")
def read_grid(
    path: str | Path, options: GridOptions = _NO_OPTIONS, is_coefficient: bool = False
) -> GridData:
    """The field in a file. Bad input raises `GridError`, whose message starts with the path."""
    path = Path(path)
    with within(path):
        raster = _raster(path, options, is_coefficient)
        files = raster.geometry.files
        if path.is_file():
            files = (path, *files)
        return _grid_data(raster, options, is_coefficient, files)


@np.errstate(all="ignore")
def read_array(
    array: Array, options: GridOptions = _NO_OPTIONS, is_coefficient: bool = False
) -> GridData:
    """A copy of the field in an array, read as if from an npy file. Masked cells are missing."""
    options.refuse_keyword()
    return _grid_data(array_raster(array, options), options, is_coefficient, ())


def _raster(path: Path, options: GridOptions, is_coefficient: bool) -> Raster:
    """Read a file or a folder with the reader that its suffix, or else its content, calls for."""
    suffix = path.suffix.lower()
    if options.dtype and suffix != ".raw":
        raise GridError("`dtype` is only for a .raw file", "dtype")
    if path.is_dir() and options.whole:
        return read_folder(path, options, partial(_raster, is_coefficient=is_coefficient))
    if not file_size(path):
        raise GridError("the file is empty")
    if suffix not in SUFFIXES:
        raise GridError(f"unknown file type '{suffix}'; expected one of {' '.join(SUFFIXES)}")
    if suffix in (".raw", ".npy", *IMAGES):
        options.refuse_keyword()
    if suffix == ".raw":
        return read_raw(path, options)
    if suffix == ".npy":
        return read_npy(path, options)
    if suffix == ".npz":
        return read_npz(path, options)
    # Start-up time counts, so the larger readers are loaded only for their own files.
    if suffix in (".tif", ".tiff"):
        from msfem.inputs.formats.tiff import read_tiff

        return read_tiff(path, options)
    if suffix in IMAGES:
        from msfem.inputs.formats.pictures import read_picture

        return read_picture(path, options)
    text = read_text(path)
    if suffix in _ECLIPSE or (_DECK.search(text, 0, 2**14) and _CLOSING_SLASH.search(text)):
        from msfem.inputs.formats.eclipse import read_eclipse

        return read_eclipse(path, text, options)
    if esri.has_header(text):
        return esri.read_esri(path, text, options)
    if suffix in _GSLIB or gslib.has_header(text):
        return gslib.read_gslib(text, options)
    listed = read_list(text, suffix == ".ref", options)
    return listed or read_table(text, suffix, options, is_coefficient)


def _grid_data(
    raster: Raster, options: GridOptions, is_coefficient: bool, files: tuple[Path, ...]
) -> GridData:
    """Turn stored numbers into the field's values, with x to the right, and y and z upwards."""
    reserve_cells(raster.window.shape, CELL_BYTES - raster.rows.itemsize)
    rows = field_values(raster, options, is_coefficient)
    absent = 0 if raster.absent is None else np.count_nonzero(raster.absent)
    if absent and is_coefficient and options.replace is None:
        kind = "inactive or marked as no data, and count as insulators"
        place = ": ".join(filter(None, [str(files[0]), options.keyword]))
        notice(place, f"{absent} of {rows.size} cells are {kind}")
    geometry = raster.geometry
    ranges, axes = raster.window
    order = _upwards(geometry, axes, options)
    values = rows.reshape([len(ranges[axis]) for axis in axes[::-1]]).T[order]
    values = values if len(axes) == 3 else np.ascontiguousarray(values)
    grid = GridData(values, None, tuple(dict.fromkeys(files)), axes)
    widths = geometry.widths(raster.window)
    if widths is None:
        return replace(grid, why_not_square=geometry.why_not_square or geometry.why_not_cubes)
    widths = tuple(along[way] for along, way in zip(widths, order, strict=True))
    if (
        geometry.counts_squares
        and axes == (0, 1)
        and np.allclose(widths[0][0], widths[1], 1e-12, 0)
    ):
        source = f"{geometry.source}, in units of {widths[0][0]:g}"
        return replace(grid, widths=tuple(map(np.ones_like, widths)), widths_from=source)
    return replace(grid, widths=widths, widths_from=geometry.source)


def _upwards(
    geometry: CellGeometry, axes: tuple[int, ...], options: GridOptions
) -> tuple[slice, ...]:
    """Return an index that reverses the rows and the layers, if the file lists them downwards."""
    if options.origin:
        rows_fall = options.origin == "upper"
    elif axes[1] == 1:
        rows_fall = geometry.origin == "upper"
    else:  # the rows of a vertical section are layers
        rows_fall = geometry.is_downwards
    falls = (False, rows_fall, geometry.is_downwards)[: len(axes)]
    return tuple(slice(None, None, -1 if is_falling else 1) for is_falling in falls)
