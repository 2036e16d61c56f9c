"""NRRD, with its header attached or detached. pynrrd parses the header's fields."""

import binascii
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from msfem.inputs.formats import streams
from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged, oriented, role_of
from msfem.inputs.formats.binary import binary_array, byte_count, text_array
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.headers import across, data_files, header_lines
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster

_KIND = "a NRRD file"
_TYPES = {
    "i1": "signed char|int8(_t)?",
    "u1": "uchar|unsigned char|uint8(_t)?",
    "i2": "(signed )?short( int)?|int16(_t)?",
    "u2": "ushort|unsigned short( int)?|uint16(_t)?",
    "i4": "(signed )?int|int32(_t)?",
    "u4": "uint|unsigned int|uint32(_t)?",
    "i8": "longlong|(signed )?long long( int)?|int64(_t)?",
    "u8": "ulonglong|unsigned long long( int)?|uint64(_t)?",
    "f4": "float",
    "f8": "double",
}
_PACKINGS = {"gzip": "gzip", "gz": "gzip", "bzip2": "bz2", "bz2": "bz2"}
_TEXT = ("ascii", "text", "txt")
_SPATIAL_KINDS = ("domain", "space", "???", "none")


def read_nrrd(path: Path, options: GridOptions) -> Raster:
    header, files, start = _header(path)
    shape, encoding = header["sizes"].tolist()[::-1], header["encoding"].lower()
    if encoding in _TEXT and len(files) == 1:
        start = _after_lines(files[0], start, header) + max(header.get("byteskip", 0), 0)
        cells = text_array(files[0], start, None, shape)
    elif encoding in ("raw", "hex", *_PACKINGS):
        dtype = _number_type(header)
        source = across(path, files, byte_count(shape, dtype), partial(_source, header, start))
        cells = binary_array(source, shape, dtype)
    else:
        raise GridError(f"its encoding, {encoding[:40]}, is not read; save it as raw or gzip")
    axes, geometry = _axes(header)
    return arranged(cells, options, axes[::-1], replace(geometry, files=tuple(files)))


def _header(path: Path) -> tuple[dict[str, Any], list[Path], int]:
    """Return the fields, named without spaces, the files of data, and where it starts in them."""
    lines = header_lines(path)
    fields, files, start = [next(lines)[0]], [], 0
    for line, end in lines:
        start = end
        if not line:
            break
        name, _, value = line.partition(":")
        if name.lower().replace(" ", "") == "datafile":
            files = data_files(path, value.strip(), lines)
        elif not value.startswith("="):  # a pair of a key and a value is its writer's own
            fields.append(f"{name.lower()}:{value}")
    with decoding(_KIND):
        header = {name.replace(" ", ""): value for name, value in nrrd.read_header(fields).items()}
    for name in ("type", "sizes", "encoding", "dimension"):
        if name not in header:
            raise GridError(f"not {_KIND}, or damaged (it has no field '{name}')")
    for name in ("sizes", "spacings", "spacedirections", "kinds", "labels", "units", "axismins"):
        if name in header and len(header[name]) != header["dimension"]:
            raise GridError(f"its field '{name}' does not have an entry for each axis")
    return header, files or [path], 0 if files else start


def _number_type(header: Mapping[str, Any]) -> np.dtype:
    codes = [code for code, names in _TYPES.items() if re.fullmatch(names, header["type"].lower())]
    if not codes:
        raise GridError(f"expected real numbers, found the type {header['type'][:40]}")
    order = {"little": "<", "big": ">"}.get(header.get("endian", "").lower())
    if order is None and codes[0][1] != "1":
        raise GridError("its field 'endian' must say little or big")
    return np.dtype(f"{order or '|'}{codes[0]}")


def _after_lines(file: Path, start: int, header: Mapping[str, Any]) -> int:
    with file.open("rb") as stream:
        stream.seek(start)
        for _ in range(header.get("lineskip", 0)):
            if not stream.readline(2**20):
                break
        return stream.tell()


def _source(header: Mapping[str, Any], start: int, file: Path, size: int) -> streams.Source:
    """Return the source of a file's cells. A skip of −1 bytes puts them at its end."""
    start, skip = _after_lines(file, start, header), header.get("byteskip", 0)
    encoding = header["encoding"].lower()
    if encoding == "raw":
        first = max(file.stat().st_size - size, start) if skip < 0 else start + skip
        return streams.plain(file, first, size, is_last=True)
    if encoding == "hex":
        return streams.Stream(partial(_from_hex, file, start + max(skip, 0)), size)
    chunks = partial(streams.unpacked, file, _PACKINGS[encoding], start)
    if skip < 0:
        skip = max(streams.length_of(chunks(), 2 * size + 2**24) - size, 0)
    return streams.shifted(streams.Stream(chunks, skip + size), skip)


def _from_hex(file: Path, start: int) -> Iterator[bytes]:
    rest = b""
    for chunk in streams.file_chunks(file, start):
        digits = rest + b"".join(chunk.split())
        rest = digits[len(digits) // 2 * 2 :]
        try:
            yield binascii.a2b_hex(digits.removesuffix(rest))
        except binascii.Error:
            raise GridError("its data is not all hexadecimal digits") from None


def _axes(header: Mapping[str, Any]) -> tuple[list[StoredAxis], CellGeometry]:
    """Return the axes, fastest first."""
    count = header["dimension"]
    axes = [_axis(header, k) for k in range(count)]
    if "spacedirections" not in header:
        return axes, CellGeometry(source="its spacings")
    steps = np.array(header["spacedirections"], float)[:, :3]
    lengths = np.linalg.norm(steps, axis=1)
    spatial = np.flatnonzero(lengths > 0)
    geometry = CellGeometry(source="its space directions")
    turned, geometry = oriented(steps[spatial], lengths[spatial].tolist(), geometry)
    units = dict(zip(SPACE, header.get("spaceunits", []), strict=False))
    axes = [StoredAxis(axis.name if axis.name == "time" else "channels") for axis in axes]
    for k, axis in zip(spatial, turned, strict=True):
        axes[k] = axis._replace(unit=units.get(axis.name, ""))
    return axes, geometry


def _axis(header: Mapping[str, Any], k: int) -> StoredAxis:
    """Return an axis as the fields for each axis describe it."""

    def entry(name: str, default: Any) -> Any:
        return header[name][k] if len(header.get(name, ())) > k else default

    if (kind := entry("kinds", "domain").lower()) not in _SPATIAL_KINDS:
        return StoredAxis("time" if kind == "time" else "channels")
    centring = entry("centerings", "".join(header.get("centers", "").split()[k : k + 1]))
    steps = header["sizes"][k] - (centring == "node")
    size = entry("spacings", np.nan)
    if np.isnan(size) and steps:
        size = (entry("axismaxs", np.nan) - entry("axismins", np.nan)) / steps
    return StoredAxis(role_of(entry("labels", "")), abs(float(size)), size < 0, entry("units", ""))
