"""GSLIB grids: a title, the number of variables, their names, then a line for each cell.

x runs fastest, then y, then z, which points up. The format has no place for the grid's size, so
programs put it in the title or after the number of variables.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msfem.inputs.formats.errors import MAX_CELLS, GridError, by, check_cells, reserve
from msfem.inputs.formats.lazy import Slab
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.points import read_points
from msfem.inputs.formats.raster import CellGeometry, Raster, cut
from msfem.inputs.formats.text import number, number_stream, reserve_copies, whole

MAX_VALUES = 4 * MAX_CELLS
NO_DATA = (-999, -999.25, -9999, -99999, -999999, -9999999, -9966699)
_TRIMMING_LIMIT = 0.9999999e21  # 1e21, even in single precision
_HEAD = re.compile(r"(.*)\n\s*([1-9][0-9]{0,3}(?:[ \t].*|,+)?)\n")
_NAME = re.compile(r"\s*(\S.*)\n")
_TITLE_SHAPES = (
    r"^\s*(\d+)\s+(\d+)(?:\s+(\d+))?(?:\s|$)",
    r"(?<![\d.])(\d+)\s*[x×]\s*(\d+)(?:\s*[x×]\s*(\d+))?",
    r"\bnx\W+(\d+)\W+ny\W+(\d+)(?:\W+nz\W+(\d+))?",
)
_PICK_ONE = "to `slice` one of several realisations, count them as layers in `dimensions`"
_PETREL_UNITS = re.compile(r"\sunit\d+\s+scale\d+$")


class _Header(NamedTuple):
    """The lines of a GSLIB file that come before its values."""

    title: str
    counts: str
    """The line that starts with the number of variables."""
    names: list[str]
    end: int
    """Where the values begin in the text."""


def has_header(text: str) -> bool:
    """Whether a file of a general suffix starts with a count and that many names."""
    header = _header(text)
    return header is not None and all(number(name.split()[0]) is None for name in header.names)


def read_gslib(text: str, options: GridOptions) -> Raster:
    """Read one variable. Columns of coordinates or indices place the cells, if there are any."""
    if (header := _header(text)) is None:
        raise GridError("not GSLIB: expected a title, the number of variables, and their names")
    title, counts, names, start = header
    stated, sizes = _grid(title, counts)
    if expected := options.dimensions or stated:
        check_cells(expected)
    reserve_copies(text, 3)
    values = number_stream(_separated(text[start:], len(names)), MAX_VALUES)
    if len(values) > MAX_VALUES:
        raise GridError(f"there are more values than the limit of {MAX_VALUES}")
    cells, rest = divmod(len(values), len(names))
    if rest:
        raise GridError(f"{len(values)} values do not make whole lines of {len(names)} variables")
    if options.keyword:
        options = replace(options, keyword=_PETREL_UNITS.sub("", options.keyword))
    table = values.reshape(cells, len(names))
    if options.dimensions and stated and math.prod(stated) != cells:
        stated = None  # a title may hold any numbers
    listed = stated if stated and math.prod(stated) == cells else None
    if listed and listed[2] > 1:
        options = replace(options, dimensions=options.dimensions or listed)
    if raster := read_points(names, table, options, options.dimensions or listed, False):
        geometry = raster.geometry
        if sizes and not (geometry.source or geometry.why_not_square):
            geometry = replace(geometry, sizes=sizes, source="its header")
        has_lengths = sizes or {"x", "y"} <= {name.lower() for name in names}
        raster = replace(raster, geometry=replace(geometry, counts_squares=not has_lengths))
    else:
        shape = options.shape(stated)
        _check_count(shape, cells)
        block = table[:, names.index(options.choose(names))].reshape(shape[::-1])
        raster = cut(
            block, options, CellGeometry(sizes=sizes, source="its header") if sizes else None
        )
    marks = (*NO_DATA, -99) if title.upper().startswith("PETREL") else NO_DATA

    def trimmed(slab: Slab) -> Slab:
        reserve(20 * slab.numbers.size, f"{slab.numbers.size} values")
        is_marked = np.isin(slab.numbers, marks) | (np.abs(slab.numbers) >= _TRIMMING_LIMIT)
        return Slab(np.where(is_marked, np.nan, slab.numbers))

    return replace(raster, cells=raster.cells.then(trimmed))


def _check_count(shape: Sequence[int], cells: int) -> None:
    needed = math.prod(shape)
    if needed != cells:
        cause = f"{by(shape)} cells need {needed} values of each variable, but there are {cells}"
        advice = _PICK_ONE if cells and cells % needed == 0 else "check the file or `dimensions`"
        raise GridError(f"{cause}; {advice}", "dimensions")


def _separated(text: str, variables: int) -> str:
    """Return the text with spaces for the commas that separate values, as they do in Fortran.

    Commas are left if a line would otherwise have too many values, as 1,5 2,5 would.
    """
    comma = text.find(",")
    line = text[text.rfind("\n", 0, comma) + 1 : comma + 2**16].partition("\n")[0]
    if comma < 0 or (len(line.split()) == variables and re.search(r"\d,\d", line)):
        return text
    return re.sub(r",(?=[ \t]*+,)", " nan ", text).replace(",", " ")


def _header(text: str) -> _Header | None:
    """Return the header, or None if there is none. Its title may be blank, or follow blanks."""
    head = _HEAD.match(text) or _HEAD.match(text, len(text) - len(text.lstrip()))
    if not head:
        return None
    names = []
    end = head.end()
    for _ in range(int(head[2].split()[0].rstrip(","))):
        if not (name := _NAME.match(text, end)):
            return None
        names.append(_PETREL_UNITS.sub("", name[1][:1000].strip().rstrip(",")).strip() or ",")
        end = name.end()
    return _Header(head[1][:1000], head[2][:1000], names, end)


def _grid(title: str, counts: str) -> tuple[Sequence[int] | None, Sequence[float] | None]:
    """The numbers of cells and their sizes, where the header has them."""
    after_count = _leading_numbers(counts)[1:]
    if len(after_count) >= 2 and all(n.is_integer() and n > 0 for n in after_count[:3]):
        # nx ny nz, the first cell's centre, the sizes
        return [int(n) for n in [*after_count, 1][:3]], _sizes(after_count[6:9])
    for pattern in _TITLE_SHAPES:
        if match := re.search(pattern, title, re.I):
            # nx ny nz, the sizes, the origin; a zero betrays the other order
            leading = _leading_numbers(title)
            sizes = _sizes(leading[3:6]) or _sizes(leading[6:9])
            return [whole(word or "1") or 0 for word in match.groups()], sizes
    return None, None


def _leading_numbers(line: str) -> list[float]:
    """Return the numbers of a line, up to its first other word."""
    values = []
    for word in line.replace(", ", " ").split():
        if (value := number(word)) is None:
            break
        values.append(value)
    return values


def _sizes(values: list[float]) -> list[float] | None:
    return values if len(values) == 3 and all(0 < v < np.inf for v in values) else None
