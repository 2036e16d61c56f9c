"""ESRI ASCII rasters: a header of named numbers, then the rows from the top down."""

import re
from dataclasses import replace

import numpy as np

from msfem.inputs.formats.errors import GridError, check_cells
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.text import number, number_stream

_KEYS = "ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value|nodata"
_ITEM = re.compile(rf"\s*({_KEYS})[ \t]+(\S+)", re.I)
_DEFAULT_NO_DATA = -9999.0


def has_header(text: str) -> bool:
    return bool(_ITEM.match(text) and re.search(r"(?i)\bn(cols|rows)[ \t]", text[:2000]))


def read_esri(text: str, options: GridOptions) -> Raster:
    options.refuse_keyword()
    if "," in text and "." not in text:
        text = text.replace(",", ".")  # ArcGIS writes the decimal mark of the system's language
    header, start = _header(text)
    for key in ("ncols", "nrows"):
        if not header.get(key, np.nan).is_integer():
            raise GridError(f"the ESRI header needs a whole number for {key.upper()}")
    nx, ny = int(header["ncols"]), int(header["nrows"])
    check_cells((nx, ny))
    values = number_stream(text[start:], nx * ny)
    if len(values) != nx * ny:
        found = len(values) if len(values) < nx * ny else "more"
        raise GridError(f"NCOLS {nx} and NROWS {ny} need {nx * ny} values, but there are {found}")
    lines = text[start:].strip().split("\n", ny + 1 + nx)
    if nx != ny and len(lines) == nx and all(len(line.split()) == ny for line in lines) and ny > 1:
        # Free line breaks are legal, but these are just what a swapped header looks like.
        raise GridError(f"there are {nx} lines of {ny} values; are NCOLS and NROWS swapped?")
    no_data = header.get("nodata_value", header.get("nodata", _DEFAULT_NO_DATA))
    # The largest single-precision number is a common mark, printed to any number of digits.
    absent = np.isclose(values, no_data, rtol=1e-5 * (abs(no_data) > 1e30), atol=0, equal_nan=True)
    values[absent] = np.nan
    sizes = [header.get(key, header.get("cellsize")) for key in ("dx", "dy")]
    stated = [size for size in sizes if size is not None and 0 < size < np.inf]
    if len(stated) != 2:
        raise GridError("the ESRI header needs a positive CELLSIZE, or DX and DY")
    raster = cut(values.reshape(1, ny, nx), options, "upper", [*stated, 1.0])
    absent = cut(absent.reshape(1, ny, nx), options).rows > 0
    return replace(raster, absent=absent)


def _header(text: str) -> tuple[dict[str, float], int]:
    header: dict[str, float] = {}
    start = 0
    while item := _ITEM.match(text, start):
        key, value, start = item[1].lower(), number(item[2].replace(",", ".")), item.end()
        if value is None:
            raise GridError(f"{key.upper()}: {item[2][:40]!r} is not a number")
        if key in header:
            raise GridError(f"the ESRI header gives {key.upper()} twice")
        header[key] = value
    return header, start
