"""CSV and other text grids: the numbers, without the titles and labels around them."""

import math
import re
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.points import read_points
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.table_cells import read_sheet
from msfem.inputs.formats.table_labels import is_even, label_counts, labelled_geometry

_POINT_HEADER = re.compile(r"(x\W*y|i\W*j|row\W*col(umn)?|lon\w*\W+lat\w*)\W+\w", re.I)


def read_table(text: str, suffix: str, options: GridOptions) -> Raster:
    """Read a table as a grid of cells or, if its columns are named so, as a list of points."""
    sheet = read_sheet(text)
    is_grid = options.dimensions == (*sheet.values.shape[::-1], 1)
    is_lattice = not is_grid and has_lattice(sheet.values)
    names = [name.strip() for name in sheet.header]
    if not names and suffix == ".xyz":
        names = ["x", "y", "z", "value"][: max(3, sheet.values.shape[1])]
    elif not names and is_lattice and (first := sheet.lines[0]) > 1:  # names in a comment
        names = re.findall(r"[^\s,;#%]+", text.split("\n", first)[first - 2])
    is_lettered = "hij" in "".join(names).lower()  # a spreadsheet's own I, J, X and Y
    is_named = len(names) == sheet.values.shape[1] and not (is_grid or is_lettered)
    if is_named and (raster := read_points(names, sheet.values, options)):
        return raster
    options.refuse_keyword()
    zero_is_data = not options.is_coefficient or any(
        option is not None for option in (options.phases, options.log, options.replace)
    )
    is_listed = _POINT_HEADER.match(" ".join(names)[:200]) or is_lattice
    if is_listed and options.dimensions is None:
        raise GridError(
            "this looks like a list of points with their coordinates, not a grid; name its "
            "columns, as in x, y, value or, if it is a grid, say so with `dimensions`",
            "dimensions",
        )
    top, left = label_counts(sheet, options, zero_is_data)
    if not left:
        for row, word in enumerate(sheet.first_column[top:], start=top):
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
        in_file = sheet.lines[top + row]
        return "" if in_file == row + 1 else f"line {in_file}"

    if options.slice not in (None, {"k": 1}):
        raise GridError("a table has one layer, so `slice` cannot apply", "slice")
    geometry = labelled_geometry(sheet, options) if top and left else None
    return replace(cut(values[None], options, geometry), detail=line)


def has_lattice(values: Array) -> bool:
    """Whether two or three columns near the left run through the cells of a grid, once each."""
    count, width = values.shape
    if width > 8 or count < 4:
        return False
    start = 1 if values[0, 0] == 1 else 0
    has_index = np.array_equal(values[:, 0] - start, np.arange(count))
    for first, last in ((0, 2), (0, 3), (1, 3), (1, 4)):
        places = values[:, first:last]
        if last >= width or (first and not has_index):
            continue
        levels = [np.unique(column) for column in places.T]
        cells = math.prod(map(len, levels))
        if sorted(map(len, levels))[-2] < 2 or len(np.unique(places, axis=0)) < count:
            continue
        # Short tables of a few labels do so by chance, but seldom in the order of nested loops.
        is_full = cells == count >= (6 if (width, last) in ((3, 2), (4, 2)) else 12)
        is_apart = cells == count >= 6 or not np.isin(values[:, last:], places).all()
        is_spaced = all(len(level) == 1 or _are_coordinates(level, count) for level in levels)
        is_likely = is_spaced and (count >= 24 or (is_apart and _is_nested(places)))
        if is_full or (cells < 1.5 * count and is_likely):
            return True
    return False


def _are_coordinates(levels: Array, count: int) -> bool:
    """Whether levels step evenly and, in a short list, start at 0, ½ or 1 step, or far away."""
    start = abs(levels[0] / (levels[1] - levels[0]))
    return is_even(levels) and (count >= 8 or start > 10 or round(start, 2) in (0, 0.5, 1))


def _is_nested(places: Array) -> bool:
    """Whether the rows come in the order of nested loops, each of which rises or falls."""
    return any(
        np.all(np.diff(np.lexsort(np.multiply(columns, signs))) > 0)
        for columns in permutations(places.T)
        for signs in product([[1], [-1]], repeat=places.shape[1])
    )
