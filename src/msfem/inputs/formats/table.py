"""CSV and other text grids: the numbers, without the titles and labels around them."""

import re
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.table_cells import Sheet, read_sheet
from msfem.inputs.formats.table_labels import label_counts

_POINT_HEADER = re.compile(r"(x\W*y|i\W*j|row\W*col(umn)?|lon\w*\W+lat\w*)\W+\w", re.I)


def read_table(text: str, options: GridOptions, is_coefficient: bool) -> Raster:
    options.refuse_keyword()
    sheet = read_sheet(text)
    zero_is_data = not is_coefficient or any(
        option is not None for option in (options.phases, options.log, options.replace)
    )
    top, left = label_counts(sheet, options, zero_is_data)
    for row, word in enumerate(sheet.first_column[top:] if not left else (), start=top):
        if sheet.is_word(word):
            raise GridError(f"line {sheet.lines[row]}, column 1: {word[:40]!r} is not a number")
    values = sheet.values[top:, left:]
    if options.dimensions is None:
        _refuse_points(sheet, values)
        if sheet.had_blanks and options.replace is not None and np.isnan(values).any():
            raise GridError(
                "empty rows or columns among missing values may be cells or padding; write NaN "
                "in them, or give `dimensions` to leave them out",
                "dimensions",
            )

    def line(row: int, _: int) -> str:
        return f"line {sheet.lines[top + row]}" * (sheet.lines[top + row] != row + 1)

    if options.slice not in (None, {"k": 1}):
        raise GridError("a table has one layer, so `slice` cannot apply", "slice")
    return replace(cut(values[None], options), detail=line)


def _refuse_points(sheet: Sheet, values: Array) -> None:
    """A list of points is a table of numbers too, but not a grid."""
    named = _POINT_HEADER.match(" ".join(sheet.header).strip())
    lattice = False
    if values.shape[1] in (3, 4) and len(values) >= 6:
        across, along = (len(np.unique(values[:, k])) for k in (0, 1))
        lattice = min(across, along) > 1 and across * along == len(values) == len(
            np.unique(values[:, :2], axis=0)
        )
    if named or lattice:
        raise GridError(
            "this looks like a list of points with their coordinates, not a grid; write one line "
            "for each row of cells or, if it is a grid, say so with `dimensions`",
            "dimensions",
        )
