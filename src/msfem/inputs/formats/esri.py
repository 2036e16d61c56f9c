"""ESRI and GRASS ASCII rasters: a header of named numbers, then the rows from the top down."""

import re
import sys
from pathlib import Path

import numpy as np

from msfem.inputs.formats.errors import GridError, check_cells, reserve_cells
from msfem.inputs.formats.lazy import LazyArray
from msfem.inputs.formats.maps import Transform, georeferenced
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.text import number, number_stream, reserve_copies, word_count
from msfem.inputs.formats.values import matches

_PLACING = "[xy]llcorner|[xy]llcenter|cellsize|d[xy]|[xy]dim|north|south|east|west"
_KEYS = f"n?cols|n?rows|{_PLACING}|nodata_value|nodata|null|type|multiplier|proj|zone|byteorder"
_GAP = r'[ \t:=,;"]++'
_FIRST = re.compile(rf'^[ \t#"]*+({_KEYS}){_GAP}[-+.\d]', re.I | re.M)
_ITEM = re.compile(rf'[\s,;"]*+[ \t#"]*+({_KEYS}){_GAP}([^\s;"]+)|[\s,;]*+#.*', re.I)
_ANGLE = re.compile(r"[\d.:]+[NSEW]|-?\d+:[\d.:]+", re.I)
_DEFAULT_NO_DATA = -9999.0


def has_header(text: str) -> bool:
    """Whether a text starts with an ESRI or a GRASS header.

    Below a title or in comments, the counts alone may be a note on a plain table.
    """
    keys = " ".join(_FIRST.findall(text, 0, 2**14)).lower()
    is_first = re.match(r"\s*+n(cols|rows)[ \t]", text, re.I)
    marks = "llc|cellsize" if re.search("ncols|nrows", keys) else "north"
    return bool(is_first or (re.search("cols|rows", keys) and re.search(marks, keys)))


def read_esri(path: Path, text: str, options: GridOptions) -> Raster:
    options.refuse_keyword()
    reserve_copies(text, 3)
    if re.search(r'(?i)cols"?,|\d,[-+.\de]++,', text[: 2**14]):  # commas separate the values
        text = text.replace(",", " ")
    elif "," in text and "." not in text:
        text = text.replace(",", ".")  # ArcGIS writes the decimal mark of the system's language
    header, in_degrees, start = _header(text)
    counts = [header.get("n" + key, header.get(key, np.nan)) for key in ("cols", "rows")]
    if not all(count.is_integer() for count in counts):
        raise GridError("the ESRI header needs whole numbers for NCOLS and NROWS")
    nx, ny = map(int, counts)
    check_cells((nx, ny))
    text = text[start:].replace(";", " ").strip()
    values = number_stream(text, nx * ny)
    if len(values) != nx * ny:
        listed = len(values) if len(values) < nx * ny else "more"
        raise GridError(f"NCOLS {nx} and NROWS {ny} need {nx * ny} values, but there are {listed}")
    reserve_cells((nx, ny), besides=sys.getsizeof(text))
    lines = text.split("\n", ny + 1 + nx)
    if nx != ny and len(lines) == nx and all(word_count(line) == ny for line in lines) and ny > 1:
        # Free line breaks are legal, but these are just what a swapped header looks like.
        raise GridError(f"there are {nx} lines of {ny} values; are NCOLS and NROWS swapped?")
    marks = [header[key] for key in ("nodata_value", "nodata", "null") if key in header]
    default_mark = np.nan if "north" in header else _DEFAULT_NO_DATA
    absent = matches(values, marks[0] if marks else default_mark)
    values = np.where(absent, np.nan, values * header.get("multiplier", 1))
    geometry = georeferenced(path, options, _transform(header, nx, ny), in_degrees or None)
    cells = LazyArray.of(values.reshape(1, ny, nx), absent.reshape(1, ny, nx))
    return cut(cells, options, geometry)


def _header(text: str) -> tuple[dict[str, float], bool, int]:
    """Return the header's numbers, whether its coordinates are angles, and where it ends."""
    header: dict[str, float] = {}
    in_degrees = False
    first = _FIRST.search(text)
    start = first.start() if first else 0
    while item := _ITEM.match(text, start):
        key = (item[1] or "").lower()
        word = item[2]
        start = item.end()
        if key in ("", "type", "byteorder"):
            continue
        if key in header:
            raise GridError(f"the ESRI header gives {key.upper()} twice")
        if key in ("north", "south", "east", "west") and _ANGLE.fullmatch(word):
            in_degrees = True
            word = "1" if key in ("north", "east") else "0"  # angles give no sizes: any will do
        if (value := number(word.replace(",", ".").strip("*"))) is None:
            raise GridError(f"{key.upper()}: {word[:40]!r} is not a number")
        header[key] = value
    return header, in_degrees or header.get("proj") == 3, start


def _transform(header: dict[str, float], nx: int, ny: int) -> Transform:
    def stated(*keys: str) -> float:
        return next((header[key] for key in keys if key in header), np.nan)

    west = stated("xllcorner", "xllcenter", "west")
    south = stated("yllcorner", "yllcenter", "south")
    if "north" in header:
        dx, dy = (stated("east") - west) / nx, (stated("north") - south) / ny
    else:
        dx, dy = stated("dx", "xdim", "cellsize"), stated("dy", "ydim", "cellsize")
    if not (dx > 0 and dy > 0):
        raise GridError("the ESRI header needs a positive CELLSIZE, DX and DY, or GRASS's edges")
    return Transform(dx, complex(0, -dy), complex(west, south), "its header")
