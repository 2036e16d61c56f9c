"""MetaImage: lines of the form Key = value, and the cells after them or in other files."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from msfem.inputs.formats import streams
from msfem.inputs.formats.axes import StoredAxis, arranged, oriented
from msfem.inputs.formats.binary import binary_array, byte_count, text_array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.headers import across, data_files, header_lines, reals, wholes
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, rescaled

_TYPES = {
    "CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4",
    "LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8", "FLOAT": "f4",
    "DOUBLE": "f8",
}  # fmt: skip


class _Entries(dict[str, str]):
    """The entries, by their keys in lower case."""

    def first(self, *keys: str) -> str:
        """Return the value of the first of some synonyms that is given, or ""."""
        return next((self[key.lower()] for key in keys if key.lower() in self), "")

    def is_set(self, *keys: str) -> bool:
        return self.first(*keys)[:1] in ("T", "t", "1")

    def whole(self, key: str, default: str = "") -> int:
        return wholes(key, self.first(key) or default, 1)[0]

    def real(self, key: str, default: str) -> float:
        return float(reals(key, self.first(key) or default, 1)[0])


def read_metaimage(path: Path, options: GridOptions) -> Raster:
    header, files, start = _header(path)
    count = header.whole("NDims")
    shape = wholes("DimSize", header.first("DimSize"), count)[::-1]
    kind = header.first("ElementType").upper().removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in _TYPES:
        raise GridError(f"expected real numbers, found the ElementType {kind[:40]!r}")
    is_big = header.is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    dtype = np.dtype((">" if is_big else "<") + _TYPES[kind])
    byte_count(shape, dtype)
    axes, geometry = _axes(header, count)
    if (channels := header.whole("ElementNumberOfChannels", "1")) != 1:
        shape, axes = [*shape, channels], [*axes, StoredAxis("channels")]
    if header.is_set("BinaryData") or not header.first("BinaryData") or len(files) > 1:
        source = across(path, files, byte_count(shape, dtype), partial(_source, header, start))
        cells = binary_array(source, shape, dtype)
    else:
        cells = text_array(files[0], start, None, shape)
    raster = arranged(cells, options, axes, replace(geometry, files=tuple(files)))
    slope = header.real("ElementToIntensityFunctionSlope", "1")
    return rescaled(raster, slope, header.real("ElementToIntensityFunctionOffset", "0"))


def _header(path: Path) -> tuple[_Entries, list[Path], int]:
    """Return the entries, the files of data, and where it starts in them."""
    header, lines = _Entries(), header_lines(path)
    for line, end in lines:
        key, _, value = (part.strip() for part in line.partition("="))
        if key.lower() == "elementdatafile":
            if value.lower() == "local":
                return header, [path], end
            return header, data_files(path, value, lines), 0
        header[key.lower()] = value
    raise GridError("not a MetaImage file, or damaged (it has no ElementDataFile)")


def _source(header: _Entries, start: int, file: Path, size: int) -> streams.Source:
    """Return the source of a file's cells. A HeaderSize of −1 puts them at its end."""
    skip = header.whole("HeaderSize", "0")
    start = skip if skip > 0 else start
    if header.is_set("CompressedData"):
        return streams.Stream(partial(streams.unpacked, file, "gzip", start), size)
    first = max(file.stat().st_size - size, start) if skip < 0 else start
    return streams.plain(file, first, size, is_last=True)


def _axes(header: _Entries, count: int) -> tuple[list[StoredAxis], CellGeometry]:
    """Return the axes, slowest first. Each row of the TransformMatrix is one's direction."""
    key = "ElementSpacing" if header.first("ElementSpacing") else "ElementSize"
    sizes = reals(key, header.first(key), count) if header.first(key) else np.full(count, np.nan)
    directions = np.eye(count)
    if matrix := header.first("TransformMatrix", "Rotation", "Orientation"):
        directions = reals("TransformMatrix", matrix, count**2).reshape(count, count)
    directions[sizes < 0] *= -1
    geometry = CellGeometry(source=f"its {key}")
    axes, geometry = oriented(directions[:3], np.abs(sizes[:3]).tolist(), geometry)
    return [*axes, *[StoredAxis("time")] * (count - 3)][::-1], geometry
