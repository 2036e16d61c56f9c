"""CSV and other text grids: the numbers, without the titles and labels around them."""

import math
import re
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.points import read_points
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.table_cells import read_sheet
from msfem.inputs.formats.table_labels import is_even, label_counts, labelled_frame

_POINT_HEADER = re.compile(r"(x\W*y|i\W*j|row\W*col(umn)?|lon\w*\W+lat\w*)\W+\w", re.I)


def read_table(text: str, suffix: str, options: GridOptions, is_coefficient: bool) -> Raster:
    sheet = read_sheet(text)
    is_grid = options.dimensions == (*sheet.values.shape[::-1], 1)
    names = [name.strip() for name in sheet.header] or ["x", "y", "z"] * (suffix == ".xyz")
    is_lettered = "hij" in "".join(names).lower()  # a spreadsheet's own I, J, X and Y
    is_named = len(names) == sheet.values.shape[1] and not (is_grid or is_lettered)
    if is_named and (raster := read_points(names, sheet.values, options)):
        return raster
    options.refuse_keyword()
    zero_is_data = not is_coefficient or any(
        option is not None for option in (options.phases, options.log, options.replace)
    )
    is_listed = _POINT_HEADER.match(" ".join(names)[:200]) or _has_lattice(sheet.values)
    if is_listed and options.dimensions is None:
        raise GridError(
            "this looks like a list of points with their coordinates, not a grid; name its "
            "columns, as in x, y, value or, if it is a grid, say so with `dimensions`",
            "dimensions",
        )
    top, left = label_counts(sheet, options, zero_is_data)
    for row, word in enumerate(sheet.first_column[top:] if not left else (), start=top):
        if sheet.is_word(word):
            raise GridError(f"line {sheet.lines[row]}, column 1: {word[:40]!r} is not a number")
    values = sheet.values[top:, left:]
    may_be_padded = sheet.had_blanks and options.dimensions is None
    if may_be_padded and options.replace is not None and np.isnan(values).any():
        raise GridError(
            "empty rows or columns among missing values may be cells or padding; write NaN "
            "in them, or give `dimensions` to leave them out",
            "dimensions",
        )

    def line(row: int, _: int) -> str:
        return f"line {sheet.lines[top + row]}" * (sheet.lines[top + row] != row + 1)

    if options.slice not in (None, {"k": 1}):
        raise GridError("a table has one layer, so `slice` cannot apply", "slice")
    frame = labelled_frame(sheet, options) if top and left else None
    return replace(cut(values[None], options, frame), detail=line)


def _has_lattice(values: Array) -> bool:
    """Whether two or three columns near the left run through the cells of a grid, once each."""
    count, width = values.shape
    has_index = np.array_equal(values[:, 0] - (values[0, 0] == 1), np.arange(count))
    for first, last in ((0, 2), (0, 3), (1, 3), (1, 4)) if width <= 8 and count >= 4 else ():
        places = values[:, first:last]
        if last >= width or (first and not has_index):
            continue
        levels = [np.unique(column) for column in places.T]
        cells = math.prod(map(len, levels))
        if sorted(map(len, levels))[-2] < 2 or len(np.unique(places, axis=0)) < count:
            continue
        # Short tables of a few labels do so by chance, but they are not sorted.
        is_sorted = any(np.all(c[1:] >= c[:-1]) or np.all(c[1:] <= c[:-1]) for c in places.T)
        is_regular = is_sorted and all(len(level) == 1 or is_even(level) for level in levels)
        is_apart = is_regular and not np.isin(values[:, last:], places).all()
        if cells <= 1.5 * count if is_apart else cells == count >= 6:
            return True
    return False
