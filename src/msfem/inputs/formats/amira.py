"""Lattices of Amira and Avizo. x runs fastest, and the bounding box joins the voxels' centres."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.inputs.formats import streams
from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged
from msfem.inputs.formats.binary import binary_array, byte_count, text_array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.headers import reals, wholes
from msfem.inputs.formats.lazy import LazyArray
from msfem.inputs.formats.lengths import decimal
from msfem.inputs.formats.mapped import mapped_file
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster

_TYPES = {
    "byte": "u1", "ubyte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4",
    "uint": "u4", "int64": "i8", "uint64": "u8", "float": "f4", "double": "f8",
}  # fmt: skip
_FIRST_LINE = re.compile(rb"# (?:AmiraMesh|Avizo)(?: 3D)? (ASCII|BINARY-LITTLE-ENDIAN|BINARY)")
_SECTION = re.compile(rb"\n@(\d{1,9})(?:[ \t]*#[^\n]*|[ \t\r]*)\n")
_DECLARATION = re.compile(
    r"^[ \t]*(\w+)\s*\{\s*(\w+)(?:\[(\d{1,9})\])?\s*([^\s{}]*)\s*\}[ \t=]*@(\d{1,9})"
    r"(?:\s*\(\s*(\w+)\s*,\s*(\d{1,18})\s*\))?",
    re.M,
)
_HEADER_BYTES = 2**24
_LITERAL = 128  # a count with this bit is of bytes to copy, and one without it of repeats


class _Field(NamedTuple):
    """A section of data, as the header declares it."""

    place: str
    kind: str
    components: str
    name: str
    section: str
    codec: str
    packed_size: str


def read_amira(path: Path, options: GridOptions) -> Raster:
    content = mapped_file(path)
    first, section = _FIRST_LINE.match(content), _SECTION.search(content, 0, _HEADER_BYTES)
    if not (first and section):
        raise GridError("not an Amira file, or damaged (it has no header, or no data)")
    header = content[: section.start()].decode("latin-1")
    if not (lattice := re.search(r"^\s*define\s+Lattice\s([ \t\d]+)", header, re.M)):
        raise GridError("it holds a mesh, and no lattice of voxels")
    counts = wholes("Lattice", lattice[1], 3)
    fields = [_Field(*declared) for declared in _DECLARATION.findall(header)]
    on_lattice = {field.name: field for field in fields if field.place == "Lattice"}
    name = options.choose_array(dict.fromkeys(on_lattice, (2, 2)))
    start = _start_of(on_lattice[name], fields, counts, path, first[1] == b"ASCII")
    cells = _cells(path, first[1].decode(), on_lattice[name], counts, start)
    axes, geometry = _axes(_parameters(header), counts)
    if len(cells.shape) == 4:
        axes.append(StoredAxis("channels"))
    return arranged(cells, options, axes, geometry, name)


def _layout(field: _Field, counts: list[int]) -> tuple[list[int], str]:
    """Return the shape and the type of a field on the lattice."""
    if field.kind not in _TYPES:
        raise GridError(f"expected real numbers, found the type {field.kind[:40]}")
    components = [int(field.components)] if field.components not in ("", "1") else []
    return [*counts[::-1], *components], _TYPES[field.kind]


def _start_of(
    wanted: _Field, fields: list[_Field], counts: list[int], path: Path, is_text: bool
) -> int:
    """Return where a field's data starts. Binary sections, with any bytes, are stepped over."""
    content, at = mapped_file(path), 0
    by_section = {field.section.encode(): field for field in fields}
    while marker := _SECTION.search(content, at):
        at, field = marker.end(), by_section.get(marker[1])
        if field is wanted:
            return at
        if field and field.place == "Lattice" and not is_text:
            at += int(field.packed_size or byte_count(*_layout(field, counts)))
    raise GridError(f"its section @{wanted.section} is missing; is it cut short?")


def _cells(path: Path, encoding: str, field: _Field, counts: list[int], start: int) -> LazyArray:
    shape, code = _layout(field, counts)
    if encoding == "ASCII":
        following = _SECTION.search(mapped_file(path), start)
        return text_array(path, start, following.start() if following else None, shape)
    dtype = np.dtype((">" if encoding == "BINARY" else "<") + code)
    size = byte_count(shape, dtype)
    if not field.codec:
        return binary_array(streams.plain(path, start, size), shape, dtype)
    unpack = {"HxZip": streams.inflated, "HxByteRLE": _run_lengths_undone}.get(field.codec)
    if unpack is None:
        raise GridError(f"its compression, {field.codec[:40]}, is not read; save it with HxZip")
    packed = partial(streams.file_chunks, path, start, int(field.packed_size))
    return binary_array(streams.Stream(lambda: unpack(packed()), size), shape, dtype)


def _run_lengths_undone(packed: Iterable[bytes]) -> Iterator[bytes]:
    """Unpack HxByteRLE, whose packets are a count and then one byte to repeat, or bytes to copy."""
    rest = b""
    for chunk in packed:
        data = np.frombuffer(rest + chunk, np.uint8)
        size = len(data)
        ends = np.arange(size) + np.where(data < _LITERAL, 2, 1 + data % _LITERAL)
        # Each packet starts where the last one ends. Doubling the jump finds them all at once.
        jumps, starts = np.append(np.minimum(ends, size), size), np.zeros(1, int)
        while starts[-1] < size:
            starts, jumps = np.append(starts, jumps[starts]), jumps[jumps]
        starts = starts[starts < size]
        complete = size if ends[starts[-1]] == size else starts[-1]
        starts = starts[starts < complete]
        runs = starts[data[starts] < _LITERAL]
        times = np.ones(complete, int)
        times[starts], times[runs + 1] = 0, data[runs]
        rest = data[complete:].tobytes()
        yield np.repeat(data[:complete], times).tobytes()


def _parameters(header: str) -> dict[str, str]:
    """Return the entries of Parameters, without those of inner blocks such as the history."""
    entries, depth = {}, 0
    text = header[max(header.find("Parameters"), 0) :]
    for token in re.finditer(r'(\w+)[ \t]+("(?:\\.|[^"\\])*+"|[-+.\d][-+.\deE\s]*+)|[{}]', text):
        depth += (token[0] == "{") - (token[0] == "}")
        if token[1] and depth == 1:
            entries[token[1]] = token[2].strip().strip('"')
    return entries


def _axes(parameters: dict[str, str], counts: list[int]) -> tuple[list[StoredAxis], CellGeometry]:
    """Return the axes z, y and x."""
    geometry, kind = CellGeometry(source="its BoundingBox"), parameters.get("CoordType", "uniform")
    if "TransformationMatrix" in parameters:
        told = "its TransformationMatrix is not applied; x, y and z are the lattice's own"
        geometry = replace(geometry, notices=(told,))
    if kind != "uniform":
        cause = f"its coordinates are {kind[:40]}, not uniform"
        axes = [StoredAxis(name, is_uneven=True) for name in SPACE]
        return axes[::-1], replace(geometry, why_not_square=cause)
    ends = np.full(6, np.nan)
    if "BoundingBox" in parameters:
        ends = reals("BoundingBox", parameters["BoundingBox"], 6)
    axes = []
    for name, count, (first, last) in zip(SPACE, counts, ends.reshape(3, 2), strict=True):
        is_stated = count > 1 and abs(first) + abs(last) < 1e200
        step = float((decimal(last) - decimal(first)) / (count - 1)) if is_stated else np.nan
        axes.append(StoredAxis(name, abs(step), step < 0))
    return axes[::-1], geometry
