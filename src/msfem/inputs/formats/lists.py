"""Bare lists of numbers, flat or wrapped as MODFLOW's arrays are. x runs fastest."""

import io
import math
import re

import numpy as np

from msfem.inputs.formats.errors import GridError, by, check_cells
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, cut
from msfem.inputs.formats.text import number, number_stream, reserve_copies, word_count

_FIRST_ROW = re.compile(r"^[ \t]*+(?:[-+.\d]|nan\b).*", re.I | re.M)
_CONTROL = re.compile(  # a MODFLOW array's record, free or fixed, with its multiplier
    r"^[ \t]*+(?:INTERNAL[ \t]*+$|(?:INTERNAL[ \t]++FACTOR[ \t]++(\S++)|(?:INTERNAL|\d++)[ \t]++"
    r"([-+.\d][-+.\dED]*+)[ \t']*+(?:\(?FREE|\((?:\d*P,?)?\d*+[EFGI]S?\d)).*)",
    re.I | re.M,
)
_EMPTY_CELL = re.compile(r"[,;\t] *+[,;\t]")
_USUAL_WRAPS = (1, 10, 20)


def read_list(text: str, is_modflow: bool, options: GridOptions) -> Raster | None:
    """Read a list of numbers, or return None if the text may be a table instead.

    It is a list if it has as many numbers as `dimensions` asks for, or is MODFLOW's.
    """
    controls = [match[1] or match[2] or "1" for match in _CONTROL.finditer(text)]
    for factor in controls:
        if number(factor) != 1:
            raise GridError(f"its MODFLOW multiplier {factor[:40]} is not applied; multiply it in")
    if re.match(r"\s*+DSAA\b", text):
        raise GridError("Surfer grids are not read; export the raster as ESRI ASCII")
    if not (controls or options.dimensions or is_modflow):
        return None
    reserve_copies(text, 8, line_bytes=32)  # StringIO alone takes four
    if controls:
        text = _CONTROL.sub("", text)
        is_modflow = True
    if not (first := _FIRST_ROW.search(text)):
        return None
    body = re.sub(r"#(?:[ \t].*)?$", "", text[first.start() :], flags=re.M)
    body = body.replace(",", " ").replace(";", " ")
    # The number of words on each line that has any.
    counts = np.fromiter(filter(None, map(word_count, io.StringIO(body))), int)
    if not options.dimensions and (np.ptp(counts) or counts[0] in _USUAL_WRAPS):
        raise GridError("MODFLOW may wrap the rows of an array; give `dimensions`", "dimensions")
    nx, ny, nz = shape = options.dimensions or (int(counts[0]), len(counts), 1)
    check_cells(shape)
    is_plain = "*" not in body
    # A table with empty cells has short lines too.
    is_wrapped = counts[-1] < counts[0] and not _EMPTY_CELL.search(text, first.start())
    if is_plain and nz == 1 and len(counts) == ny and not (is_modflow or is_wrapped):
        return None
    try:
        values = number_stream(body, math.prod(shape))
        if len(values) != math.prod(shape):
            raise GridError(f"it does not list {by(shape)} values; check `dimensions`")
        if 1 < nx != ny > 1 and len(counts) == nx * nz and np.all(counts == ny):
            raise GridError(f"its lines have {ny} values; are nx and ny swapped in `dimensions`?")
        if is_plain and np.any(np.cumsum(counts)[counts < counts.max()] % nx):
            raise GridError("a line is cut short inside a row; check `dimensions`")
    except GridError:
        if is_modflow or nz > 1:
            raise
        return None
    options.refuse_keyword()
    geometry = CellGeometry("upper", is_downwards=True) if is_modflow else None
    return cut(values.reshape(nz, ny, nx), options, geometry)
