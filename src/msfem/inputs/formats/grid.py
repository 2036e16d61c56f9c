"""Read a grid of cell values from a file of any known format, or from an array."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate
from math import lcm
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.digits import printable
from msfem.inputs.formats import esri, gslib
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.numpy_files import array_raster, read_npy, read_npz
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.table import read_table
from msfem.inputs.formats.text import file_size, read_text
from msfem.inputs.formats.values import field_values
from msfem.inputs.formats.volumes import read_folder, read_raw

_ECLIPSE = (".grdecl", ".inc", ".data")
_GSLIB = (".gslib", ".sgems", ".geoeas")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".out", ".prn", ".asc")
SUFFIXES = (".npy", ".npz", ".raw", ".png", ".tif", ".tiff", *_ECLIPSE, *_GSLIB, *_TEXT)
_DECK = re.compile(r"^(?:PERM[XYZ]|SPECGRID|DIMENS)[ \t]*(?:--.*)?$", re.M | re.I)
_NO_OPTIONS = GridOptions()


@dataclass(frozen=True, eq=False)
class GridData:
    values: Array
    """Finite floats, indexed [x, y] or [x, y, z], with y and z upwards."""
    widths: tuple[Array, ...] | None
    """The size of each cell along each axis, in the file's units, if the file states them."""
    files: tuple[Path, ...]
    """Every file that was read."""

    def lines(self, axis: int, start: Fraction, stop: Fraction) -> Array:
        """The edges of the cells, when the grid is stretched from `start` to `stop`.

        Each is the double nearest to the exact edge.
        """
        ends: Sequence[int] = range(self.values.shape[axis] + 1)
        if self.widths is not None and np.ptp(self.widths[axis]):
            widths = [Fraction(repr(float(width))) for width in self.widths[axis]]
            unit = lcm(*(width.denominator for width in widths))
            ends = list(accumulate((int(width * unit) for width in widths), initial=0))
        a, b = start.numerator * stop.denominator, stop.numerator * start.denominator
        divisor = start.denominator * stop.denominator * ends[-1]
        return np.array([(a * (ends[-1] - end) + b * end) / divisor for end in ends])


def read_grid(
    path: str | Path, options: GridOptions = _NO_OPTIONS, is_coefficient: bool = False
) -> GridData:
    """The field in a file. Bad input raises `GridError`, whose message starts with the path."""
    path = Path(path)
    with within(path):
        raster = _raster(path, options, is_coefficient)
        return _finished(
            raster, options, is_coefficient, (path,) * path.is_file() + raster.included
        )


def read_array(
    array: Array, options: GridOptions = _NO_OPTIONS, is_coefficient: bool = False
) -> GridData:
    """A copy of the field in an array, read as if from an npy file. Masked cells are missing."""
    options.refuse_keyword()
    return _finished(array_raster(array, options), options, is_coefficient, ())


def _raster(path: Path, options: GridOptions, is_coefficient: bool) -> Raster:
    suffix = path.suffix.lower()
    if options.dtype and suffix != ".raw":
        raise GridError("`dtype` is only for a .raw file", "dtype")
    if path.is_dir() and options.whole:
        return read_folder(path, options, partial(_raster, is_coefficient=is_coefficient))
    if not file_size(path):
        raise GridError("the file is empty")
    if suffix not in SUFFIXES:
        raise GridError(f"unknown file type '{suffix}'; expected one of {' '.join(SUFFIXES)}")
    if suffix == ".raw":
        return read_raw(path, options)
    if suffix in (".npy", ".npz"):
        return (read_npy if suffix == ".npy" else read_npz)(path, options)
    # Start-up time counts, so the larger readers are loaded only for their own files.
    if suffix == ".png":
        from msfem.inputs.formats.png import read_png

        return read_png(path, options)
    if suffix in (".tif", ".tiff"):
        from msfem.inputs.formats.tiff import read_tiff

        return read_tiff(path, options)
    text = read_text(path)
    if suffix in _ECLIPSE or (_DECK.search(text, 0, 2**14) and "/" in text):
        from msfem.inputs.formats.eclipse import read_eclipse

        return read_eclipse(path, text, options)
    if esri.has_header(text):
        return esri.read_esri(text, options)
    if suffix in _GSLIB or gslib.has_header(text):
        return gslib.read_gslib(text, options)
    return read_table(text, options, is_coefficient)


def _finished(
    raster: Raster, options: GridOptions, is_coefficient: bool, files: tuple[Path, ...]
) -> GridData:
    if options.crop and not raster.part:
        raise GridError("`crop` takes a part of a volume, and this is a plane", "crop")
    rows = field_values(raster, options, is_coefficient)
    absent = 0 if raster.absent is None else np.count_nonzero(raster.absent)
    if absent and is_coefficient and options.replace is None:
        notice = "%s: %d of %d cells are inactive or marked as no data, and count as insulators"
        logging.getLogger("msfem").warning(notice, printable(str(files[0])), absent, rows.size)
    step = -1 if (options.origin or raster.origin) == "upper" else 1
    steps = (1, step, -1 if raster.is_downwards else 1)
    block = rows.reshape([len(indices) for indices in raster.part[::-1]]) if raster.part else rows
    values = block.T[tuple(slice(None, None, s) for s in steps[: block.ndim])]
    widths = raster.widths and tuple(w[::s] for w, s in zip(raster.widths, steps, strict=False))
    values = values if raster.part else np.ascontiguousarray(values)
    return GridData(values, widths or None, tuple(dict.fromkeys(files)))
