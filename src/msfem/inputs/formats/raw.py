"""Numbers with no header, plain or compressed. x runs fastest, and the first row is the top."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from msfem.inputs.formats import streams
from msfem.inputs.formats.binary import binary_array
from msfem.inputs.formats.catalogue import FORMATS, ZARR_METADATA
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError, by
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, cut

_WIDTHS = (1, 2, 4, 8)
_BY_SIZE = {1: "u1", 2: "<u2"}
_TYPE = re.compile(r"[<>|]?(u?int(8|16|32|64)|float(32|64)|[ui][1248]|f[48])")
_NO_DATA = re.compile(r"/$|(^|/)(\.|__MACOSX|readme|licen[cs]e)|\.(txt|md|pdf|log)$", re.I)
_ZIP = "a zip archive"


def read_raw(path: Path, options: GridOptions) -> Raster:
    shape = options.shape(None)
    size = _unpacked_size(path, math.prod(shape))
    dtype = _number_type(size, options)
    return _raster(streams.content(path, 0, size), dtype, options)


def read_zip(path: Path, options: GridOptions) -> Raster:
    """Read the raw file in a zip archive, or the Zarr store that the archive is."""
    import zipfile

    with decoding(_ZIP), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if any(name.rpartition("/")[2] in ZARR_METADATA for name in sizes):
        from msfem.inputs.formats.zarr_stores import read_zarr

        return read_zarr(path, options)
    names = [name for name in sizes if options.keyword or not _NO_DATA.search(name)]
    headed = {suffix for f in FORMATS if f.signature for suffix in f.suffixes.split()}
    if not options.keyword and any(Path(name).suffix.lower() in headed for name in names):
        raise GridError("only raw bytes and Zarr are read inside a zip archive; unpack it")
    name = options.choose(names or sizes)
    dtype = _number_type(sizes[name], options)
    return _raster(streams.Stream(partial(member, path, name), sizes[name]), dtype, options)


def member(path: Path, name: str, kind: str = _ZIP) -> Iterator[bytes]:
    """Yield the content of a file in a zip archive."""
    import zipfile

    with decoding(kind), zipfile.ZipFile(path) as archive, archive.open(name) as stream:
        yield from iter(partial(stream.read, streams.CHUNK_BYTES), b"")


def _raster(source: streams.Source, dtype: np.dtype, options: GridOptions) -> Raster:
    cells = binary_array(source, options.shape(None)[::-1], dtype)
    return cut(cells, options, CellGeometry("upper"))


def _unpacked_size(path: Path, cells: int) -> int:
    """Return the size of a file's content. A gzip file ends with it, modulo 2³²."""
    packing, size = streams.packing_of(path), path.stat().st_size
    if packing is None:
        return size
    if packing == "gzip":
        stated = int.from_bytes(streams.plain(path, size - 4, 4)(0, 4), "little")
        sizes = [cells * width for width in _WIDTHS if cells * width % 2**32 == stated]
        if len(sizes) == 1:
            return sizes[0]
    return streams.length_of(streams.unpacked(path, packing), max(_WIDTHS) * cells)


def _number_type(size: int, options: GridOptions) -> np.dtype:
    """Return the type of the numbers, by `dtype` or else by how many bytes each cell has."""
    shape = options.shape(None)
    width, rest = divmod(size, math.prod(shape))
    if rest or width not in _WIDTHS:
        cause = f"its {size} bytes are not {by(shape)} numbers; check `dimensions`"
        raise GridError(cause, "dimensions")
    if not (name := options.dtype or _BY_SIZE.get(width)):
        raise GridError(f"each number has {width} bytes; give their type with `dtype`", "dtype")
    if not _TYPE.fullmatch(name):
        raise GridError("`dtype` must be such as uint8, int16, float32 or >uint16", "dtype")
    kind = np.dtype(name.lstrip("<>|")).newbyteorder(">" if name[0] == ">" else "<")
    if kind.itemsize != width:
        raise GridError(f"its {size} bytes are not {by(shape)} numbers of that `dtype`", "dtype")
    return kind
