"""NumPy arrays, in memory or in .npy and .npz files. Nothing is ever unpickled."""

import math
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import MAX_BYTES, GridError, by, reserve
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, cut

_KIND = "a NumPy array of numbers"
_ZIP_BUFFER_BYTES = 2**20


def array_raster(array: Array, options: GridOptions) -> Raster:
    """Copy the chosen part of an array indexed [j, i] or [k, j, i]. Masked cells are missing."""
    if array.dtype.kind not in "biuf":
        raise GridError(f"expected real numbers, found the type {array.dtype}")
    shape = options.dimensions
    if shape and array.size == math.prod(shape) == max(array.shape, default=0):
        array = array.reshape(shape[::-1])  # a flat list, in which x runs fastest
    elif array.ndim == 1:
        cause = f"it is a flat list of {array.size} values; give nx, ny and nz as `dimensions`"
        raise GridError(cause, "dimensions")
    if array.ndim > 3 and array.squeeze().ndim == 3:
        array = array.squeeze()
    if array.ndim not in (2, 3):
        raise GridError(f"expected rows and columns, found the shape {array.shape}")
    hint = f" (an array of shape {array.shape} is indexed [k, j, i])" if array.ndim == 3 else ""
    block = array if array.ndim == 3 else array[None]
    raster = cut(np.asarray(block), options, hint=hint)
    if (mask := getattr(block, "mask", None)) is not None and np.any(mask):
        raster.rows[raster.window.of(mask)] = np.nan
    return raster


def read_npy(path: Path, options: GridOptions) -> Raster:
    path.open("rb").close()  # so that a file that cannot be opened is not called damaged
    with decoding(_KIND), np.errstate(over="raise"):
        # A memory map checks the header against the file's size, and loads only the slice.
        array = np.lib.format.open_memmap(path, mode="r")
    return array_raster(array, options)


def read_npz(path: Path, options: GridOptions) -> Raster:
    import zipfile

    with path.open("rb") as file, decoding(_KIND), zipfile.ZipFile(file) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        with archive.open(options.choose(names) + ".npy") as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
            if (size := math.prod(shape) * dtype.itemsize) > MAX_BYTES:
                raise GridError(f"the array unpacks to more than the limit of {MAX_BYTES} bytes")
            reserve(size + _ZIP_BUFFER_BYTES, f"{by(shape[::-1])} cells")
            stream.seek(0)
            array = np.lib.format.read_array(stream, allow_pickle=False)
    return array_raster(array, options)
