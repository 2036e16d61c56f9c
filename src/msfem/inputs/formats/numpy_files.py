"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from msfem.inputs.formats.axes import arranged
from msfem.inputs.formats.binary import binary_array, byte_count
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.raw import member
from msfem.inputs.formats.streams import Source, Stream, plain, shifted

_KIND = "a NumPy array of numbers"
_Header = tuple[tuple[int, ...], bool, np.dtype]
"""The shape, whether the first axis is the fastest, and the type."""


def read_npy(path: Path, options: GridOptions) -> Raster:
    with path.open("rb") as file, decoding(_KIND):
        header, start = _header(file), file.tell()
    return _raster(plain(path, start, byte_count(header[0], header[2])), header, options)


def read_npz(path: Path, options: GridOptions) -> Raster:
    import zipfile

    with decoding(_KIND), zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        name = options.choose(names) + ".npy"
        with archive.open(name) as stream:
            header, start = _header(stream), stream.tell()
    size = start + byte_count(header[0], header[2])
    source = Stream(partial(member, path, name, _KIND), size)
    return _raster(shifted(source, start), header, options)


def _header(stream: IO[bytes]) -> _Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        header = np.lib.format.read_array_header_1_0(stream)
    else:
        header = np.lib.format.read_array_header_2_0(stream)
    if header[2].hasobject:
        raise GridError(f"not {_KIND}: it holds Python objects")
    return header


def _raster(source: Source, header: _Header, options: GridOptions) -> Raster:
    shape, is_fortran, dtype = header
    if not is_fortran:
        return arranged(binary_array(source, shape, dtype), options)
    cells = binary_array(source, shape[::-1], dtype)
    return arranged(cells.transposed(range(len(shape))[::-1]), options)
