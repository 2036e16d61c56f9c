"""VTK's XML images and rectilinear grids: as text, base64 or raw bytes, compressed or not."""

import binascii
import html
import lzma
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from msfem.inputs.formats import streams
from msfem.inputs.formats.binary import binary_array, byte_count, text_array
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError, reserve
from msfem.inputs.formats.headers import reals, wholes
from msfem.inputs.formats.lazy import LazyArray
from msfem.inputs.formats.mapped import mapped_file
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.vtk_images import VtkArray, VtkGrid, vtk_raster

_DAMAGED = "not a VTK image, or damaged"
# An XML parser would hold the numbers as text, and stop at the raw bytes.
_TAG = re.compile(rb"""<!--.*?-->|<\?.*?>|<(/?)(\w+)((?:"[^"]*+"|'[^']*+'|[^>"'])*+)>""", re.S)
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_PLACES = {"CellData": "cells", "PointData": "points"}


@dataclass
class _Element:
    name: str
    parent: str
    attributes: dict[str, str]
    text: range = range(0)
    """Where in the file its longest stretch of text lies."""

    def get(self, key: str, default: str = "") -> str:
        return self.attributes.get(key, default)


@dataclass
class _Document:
    path: Path
    elements: list[_Element] = field(default_factory=list)
    appended: int = 0
    """Where the appended data starts."""

    def only(self, name: str) -> _Element:
        found = [element for element in self.elements if element.name == name]
        if len(found) > 1:
            raise GridError(f"it has {len(found)} of {name}; save it in one piece")
        if not found:
            raise GridError(f"{_DAMAGED} (it has no {name})")
        return found[0]


def read_vtk_xml(path: Path, options: GridOptions) -> Raster:
    document = _parsed(path)
    if (kind := document.only("VTKFile").get("type")) not in ("ImageData", "RectilinearGrid"):
        raise GridError(f"it holds {kind[:40]}; resample it to an image, and save it as .vti")
    image = document.only(kind)
    extent = wholes("Extent", document.only("Piece").get("Extent"), 6)
    counts = [last - first + 1 for first, last in zip(extent[::2], extent[1::2], strict=True)]
    listed = [element for element in document.elements if element.name == "DataArray"]
    coordinates = [element for element in listed if element.parent == "Coordinates"]
    if len(coordinates) != (3 if kind == "RectilinearGrid" else 0):
        raise GridError(f"{_DAMAGED} (it lacks coordinates)")
    grid = VtkGrid(
        counts,
        reals("Spacing", image.get("Spacing", "1 1 1"), 3),
        reals("Direction", image.get("Direction", "1 0 0 0 1 0 0 0 1"), 9).reshape(3, 3),
        [_array(document, line, [n]).whole() for line, n in zip(coordinates, counts, strict=False)],
    )
    arrays = [
        VtkArray(
            element.get("Name"),
            _PLACES[element.parent],
            wholes("NumberOfComponents", element.get("NumberOfComponents", "1"), 1)[0],
            partial(_array, document, element),
        )
        for element in listed
        if element.parent in _PLACES
    ]
    return vtk_raster(grid, arrays, options)


def _parsed(path: Path) -> _Document:
    content, document, at = mapped_file(path), _Document(path), 0
    open_elements = [_Element("", "", {})]
    while (start := content.find(b"<", at)) >= 0 and (tag := _TAG.match(content, start)):
        parent = open_elements[-1]
        if start - at > len(parent.text) and content[at : min(start, at + 2**12)].strip():
            parent.text = range(at, start)
        at = tag.end()
        if tag[1] and len(open_elements) > 1:
            open_elements.pop()
        elif tag[2]:
            pairs = _ATTRIBUTE.findall(tag[3].decode(errors="replace"))
            attributes = {key: html.unescape(double or single) for key, double, single in pairs}
            document.elements.append(element := _Element(tag[2].decode(), parent.name, attributes))
            if element.name == "AppendedData":
                document.appended = content.find(b"_", at) + 1
                break
            if not tag[3].endswith(b"/"):
                open_elements.append(element)
    return document


def _array(document: _Document, element: _Element, shape: Sequence[int]) -> LazyArray:
    path, root, encoding = document.path, document.only("VTKFile"), element.get("format")
    if not _NUMBER_TYPE.fullmatch(kind := element.get("type")):
        raise GridError(f"expected real numbers, found the type {kind[:40]}")
    if encoding == "ascii":
        return text_array(path, element.text.start, element.text.stop, shape)
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype = np.dtype(order + np.dtype(kind.lower()).str[1:])
    counter = np.dtype(order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
    source: streams.Source = streams.Stream(partial(_from_base64, path, element.text.start))
    if encoding == "appended":
        start = document.appended + wholes("offset", element.get("offset"), 1)[0]
        source = streams.plain(path, start)
        if document.only("AppendedData").get("encoding") != "raw":
            source = streams.Stream(partial(_from_base64, path, start))
    size = byte_count(shape, dtype)
    if compressor := root.get("compressor"):
        return binary_array(_blocks(source, counter, compressor, size), shape, dtype)
    if (held := int(np.frombuffer(source(0, counter.itemsize), counter)[0])) != size:
        raise GridError(f"{_DAMAGED} (its array has {held} bytes, and its extent needs {size})")
    streams.plain(path, 0, size)
    return binary_array(streams.shifted(source, counter.itemsize), shape, dtype)


def _from_base64(path: Path, start: int) -> Iterator[bytes]:
    """Decode text up to the next tag. An array's header may be padded before its data follows."""
    rest = b""
    for chunk in streams.file_chunks(path, start):
        text, tag, _ = chunk.partition(b"<")
        text = rest + b"".join(text.split())
        rest = text[len(text) // 4 * 4 :]
        try:
            for part in re.findall(rb"[^=]+=*", text.removesuffix(rest)):
                yield binascii.a2b_base64(part, strict_mode=True)
        except binascii.Error as error:
            raise GridError(f"{_DAMAGED} ({error})") from None
        if tag:
            return


def _blocks(
    source: streams.Source, counter: np.dtype, compressor: str, size: int
) -> streams.Source:
    """Return the content of compressed blocks, which follow their count and their sizes."""
    count, each, last = np.frombuffer(source(0, 3 * counter.itemsize), counter).tolist()
    if (count - 1) * each + (last or each) != size or last > each:
        raise GridError(f"{_DAMAGED} (its blocks do not hold the {size} bytes of its extent)")
    if (unpack := _DECOMPRESSORS.get(compressor)) is None:
        raise GridError(f"its compressor, {compressor[:40]}, is not read; save it with zlib")
    sizes = np.frombuffer(source(3 * counter.itemsize, count * counter.itemsize), counter)
    starts = (3 + count) * counter.itemsize + np.cumsum(sizes, dtype=np.uint64) - sizes

    def block(index: int) -> streams.Source:
        packed = source(int(starts[index]), int(sizes[index]))
        wanted = min(each, size - index * each)
        reserve(2 * wanted, f"blocks of {each} bytes")
        try:
            content = unpack(packed, wanted + 1)
        except (zlib.error, lzma.LZMAError) as error:
            raise GridError(f"{_DAMAGED} ({error})") from None
        if len(content) != wanted:
            raise GridError(f"{_DAMAGED} (block {index + 1} has the wrong size)")
        return lambda start, count: content[start : start + count]

    return streams.joined(block, each)


def _inflate(packed: bytes, most: int) -> bytes:
    stream = zlib.decompressobj()
    content = stream.decompress(packed, most)
    return content if stream.eof else b""


def _from_lz4(packed: bytes, most: int) -> bytes:
    import imagecodecs

    with decoding("a VTK image"):
        return bytes(imagecodecs.lz4_decode(packed, out=most))


_DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": _inflate,
    "vtkLZ4DataCompressor": _from_lz4,
    "vtkLZMADataCompressor": lambda packed, most: lzma.LZMADecompressor().decompress(packed, most),
}
