"""VTK's legacy files of structured points or of a rectilinear grid. Their bytes are big-endian."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.binary import binary_array, text_array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.headers import reals, wholes
from msfem.inputs.formats.lazy import LazyArray, Slab
from msfem.inputs.formats.mapped import mapped_file
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.streams import plain
from msfem.inputs.formats.vtk_images import VtkArray, VtkGrid, vtk_raster

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "vtkidtype": "i4", "long": "i8", "unsigned_long": "u8",
    "vtktypeint64": "i8", "vtktypeuint64": "u8", "float": "f4", "double": "f8", "colour": "u1",
}  # fmt: skip
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}
_PLACES = {"CELL_DATA": "cells", "POINT_DATA": "points"}
_START = re.compile(rb"# vtk DataFile[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)", re.I)
_LINE = re.compile(rb"\s*+([^\n]{1,1000})(?:\n|\Z)")
_NEXT_WORD = re.compile(rb"\n[ \t]*+(?!nan\s|inf\s)[a-z_%]", re.I)
_METADATA = re.compile(rb"\s*+METADATA.*?(?:\n\r?\n|\Z)", re.S)
_DAMAGED = "not a legacy VTK file, or damaged"


class _Reader:
    """A walk through the file's keywords, which steps over the numbers and notes where they are."""

    def __init__(self, path: Path) -> None:
        self.path, self.content = path, mapped_file(path)
        if not (start := _START.match(self.content)):
            raise GridError(f"{_DAMAGED} (its first three lines are not VTK's)")
        self.at, self.is_text = start.end(), start[1].upper() == b"ASCII"
        self.entries: dict[str, str] = {}
        self.lines: dict[str, Array] = {}
        self.arrays: list[VtkArray] = []
        self.place, self.count = "", 0
        while words := self.line():
            self.follow(words[0].upper(), [*words[1:], "", "", ""])

    def line(self) -> list[str]:
        """Return the words of the next line that has any."""
        if metadata := _METADATA.match(self.content, self.at):
            self.at = metadata.end()
        if not (line := _LINE.match(self.content, self.at)):
            return []
        self.at = line.end()
        return line[1].decode(errors="replace").split()

    def follow(self, key: str, words: list[str]) -> None:
        if key == "DATASET" and words[0].upper() not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID"):
            raise GridError(f"it holds a {words[0][:40]}; resample it to an image")
        if key in ("DATASET", "DIMENSIONS", "SPACING", "ASPECT_RATIO", "ORIGIN", "DIRECTION"):
            self.entries[key.replace("ASPECT_RATIO", "SPACING")] = " ".join(words)
        elif key in _PLACES:
            self.place, self.count = _PLACES[key], _count(key, words[0])
        elif key in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            count = _count(key, words[0])
            self.lines[key] = self.numbers(count, words[1])([count]).whole()
        elif key == "SCALARS":
            before = self.at
            if [word.upper() for word in self.line()[:1]] != ["LOOKUP_TABLE"]:
                self.at = before
            self.add(words[0], _count(key, words[2] or "1"), words[1])
        elif key in _COMPONENTS:
            self.add(words[0], _COMPONENTS[key], words[1])
        elif key in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
            self.add(words[0], _count(key, words[1]), words[2] or "colour")
        elif key == "LOOKUP_TABLE":
            self.numbers(4 * _count(key, words[1]), "colour")
        elif key == "FIELD":
            for _ in range(_count(key, words[1])):
                name, components, tuples, kind = [*self.line(), "", "", "", ""][:4]
                if self.place and _count(name, tuples) == self.count:
                    self.add(name, _count(name, components), kind)
                else:
                    self.numbers(_count(name, components) * _count(name, tuples), kind)
        else:
            raise GridError(f"{_DAMAGED} ({key[:40]!r} is no keyword of an image)")

    def add(self, name: str, components: int, kind: str) -> None:
        if not self.place:
            raise GridError(f"{_DAMAGED} (an array comes before CELL_DATA and POINT_DATA)")
        opened = self.numbers(components * self.count, kind)
        self.arrays.append(VtkArray(unquote(name), self.place, components, opened))

    def numbers(self, count: int, kind: str) -> Callable[[Sequence[int]], LazyArray]:
        """Step over so many numbers, and return a function that gives them in a shape."""
        if kind.lower() not in _TYPES:
            raise GridError(f"expected real numbers, found the type {kind[:40]!r}")
        dtype, start = np.dtype(">" + _TYPES[kind.lower()]), self.at
        if self.is_text:
            following = _NEXT_WORD.search(self.content, start - 1)
            stop = self.at = following.start() if following else len(self.content)
        else:
            source = plain(self.path, start, count * dtype.itemsize)
            self.at += count * dtype.itemsize

        def opened(shape: Sequence[int]) -> LazyArray:
            if math.prod(shape) != count:
                raise GridError(f"{_DAMAGED} (its DIMENSIONS do not fit its {count} values)")
            if not self.is_text:
                return binary_array(source, shape, dtype)
            listed = text_array(self.path, start, stop, shape)
            return listed.then(_as_bytes, np.dtype(np.uint8)) if kind == "colour" else listed

        return opened


def _count(key: str, word: str) -> int:
    return max(wholes(key[:40], word, 1)[0], 0)


def _as_bytes(slab: Slab) -> Slab:
    """Return the bytes that VTK has written as colours from 0 to 1."""
    return Slab(np.rint(255 * slab.numbers.clip(0, 1)).astype(np.uint8))


def read_vtk_legacy(path: Path, options: GridOptions) -> Raster:
    reader = _Reader(path)
    entries, lines = reader.entries, [line for _, line in sorted(reader.lines.items())]
    counts = wholes("DIMENSIONS", entries.get("DIMENSIONS", ""), 3)
    if "RECT" in entries.get("DATASET", "").upper() and list(map(len, lines)) != counts:
        raise GridError(f"{_DAMAGED} (its coordinates do not fit its DIMENSIONS)")
    spacing = reals("SPACING", entries.get("SPACING", "1 1 1"), 3)
    direction = reals("DIRECTION", entries.get("DIRECTION", "1 0 0 0 1 0 0 0 1"), 9).reshape(3, 3)
    grid = VtkGrid(counts, spacing, direction, lines if len(lines) == 3 else ())
    return vtk_raster(grid, reader.arrays, options)
