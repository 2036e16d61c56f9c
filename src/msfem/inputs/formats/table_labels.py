"""Decide whether the first row and column of a table are labels or cells."""

import re

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.maps import DEGREES
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry
from msfem.inputs.formats.table_cells import Sheet

_INDEX_NAME = re.compile(r"|index|idx|id|row|y|j|unnamed: 0", re.I)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.I)
_LONG = 8  # so many even steps are no accident


def label_counts(sheet: Sheet, options: GridOptions, zero_is_data: bool) -> tuple[int, int]:
    """Return how many rows at the top and columns at the left are labels: 0 or 1 each."""
    values = sheet.values
    for name in (*sheet.header, *sheet.first_column):
        if _SUMMARY.fullmatch(name.strip()):
            raise GridError(f"'{name.strip()}' is a summary, not cells; delete its row or column")
    left = _names_rows(sheet, options)
    top = False
    if np.isnan(values[0, 0]) and min(values.shape) > 1:
        across, down = values[0, 1:], values[1:, 0]
        if left:
            top = not sheet.first_column[0] or (_counts(across) and not _alike(sheet.first_column))
        elif _are_ticks(across) and _are_ticks(down):
            top = left = True
        elif options.dimensions is None and (
            _is_monotone(across) and (_is_monotone(down) or (len(across) > 2 and _counts(across)))
        ):
            raise _ambiguous("the first row and column", sheet)
    if options.dimensions is not None:
        nx, ny = options.dimensions[:2]
        # A wrong count must not cost a row of cells, so labels have to be in order.
        if (len(values) - ny, values.shape[1] - nx) in ((0, 1), (1, 0), (1, 1)):
            top = top or (len(values) > ny and _is_monotone(values[0, 1:]))
            left = left or (values.shape[1] > nx and _is_monotone(values[1:, 0]))
    else:
        if not top:
            top = _is_index(sheet, 0, int(left), zero_is_data)
        if not left:
            left = _is_index(sheet, 1, int(top), zero_is_data)
        elif values.shape[1] > 2 and _looks_like_labels(values[int(top) :, 1:].T):
            raise _ambiguous("the second column", sheet)
    _check_order(sheet, top, left, options)
    return int(top), int(left)


def labelled_geometry(sheet: Sheet, options: GridOptions) -> CellGeometry | None:
    """The sizes of the cells, if the first row and column are coordinates and no mere counts."""
    corner = sheet.first_column[0].lower()
    ticks = sheet.values[0, 1:], sheet.values[1:, 0]
    if re.match(r"(x|lon[a-z]*|easting)\b", corner) and options.dimensions is None:
        raise GridError(
            f"its corner {corner[:40]!r} suggests that x runs down the rows; transpose it or, if x "
            "runs along them, give `dimensions`",
            "dimensions",
        )
    if re.match("lat|lon", corner):
        return CellGeometry(why_not_square=DEGREES)
    is_named = re.match(r"(y|northing)\b", corner)
    if not all(len(t) > 1 and _is_monotone(t) and (is_named or not _counts(t)) for t in ticks):
        return None
    sizes = [np.ptp(t) / (len(t) - 1) for t in ticks]
    if abs(sizes[0] - sizes[1]) < max(np.ptp(np.diff(t)) for t in ticks) < 0.05 * sizes[0]:
        return None  # squares, as far as the printed digits tell
    if not all(map(is_even, ticks)):
        return CellGeometry(why_not_square="the labels of its rows and columns do not step evenly")
    return CellGeometry(sizes=[*sizes, np.nan], source="its labels", counts_squares=True)


def _names_rows(sheet: Sheet, options: GridOptions) -> bool:
    """Whether words show that the first column holds labels."""
    if sheet.values.shape[1] < 2:
        return False
    below = sheet.first_column[1:] or sheet.first_column
    if all(sheet.is_word(word) and re.match(r"[^\W\d]", word) for word in below):
        return True
    names = [name.strip() for name in sheet.header]
    if options.dimensions is not None or not (names and all(names[1:])):
        return False
    odd_one_out = len(names) > 2 and _alike(names[1:]) and not _alike(names)
    if not (odd_one_out or _INDEX_NAME.fullmatch(names[0])):
        return False
    if not _is_monotone(sheet.values[:, 0]):
        raise _ambiguous("the first column", sheet)
    return True


def _alike(names: list[str]) -> bool:
    """Whether names differ only in their numbers."""
    return len({re.sub(r"[-\d.]+", "", name) for name in names}) == 1


def _is_index(sheet: Sheet, axis: int, skip: int, zero_is_data: bool) -> bool:
    """Whether the first row (axis 0) or column is a bare 0, 1, 2, ... above or beside cells."""
    values = (sheet.values.T if axis else sheet.values)[:, skip:]
    words = (sheet.first_column if axis else sheet.first_row)[skip:]
    if len(values) < 2 or not _looks_like_labels(values, words, sheet.decimals > 0):
        return False
    all_decimal = sheet.decimals >= sheet.values[1:, 1:].size
    sure = len(words) >= (3 if all_decimal else _LONG)
    if sure and not zero_is_data and words == [str(k) for k in range(len(words))]:
        return True
    raise _ambiguous(f"the first {'column' if axis else 'row'}", sheet)


def _looks_like_labels(
    values: Array, words: list[str] | None = None, decimals: bool = False
) -> bool:
    """Whether the first row of `values` counts or steps evenly, unlike a row of cells."""
    first = values[0]
    count = len(first)
    if count >= _LONG and is_even(first) and not is_even(values[1]):
        return True
    if not _counts(first) or not all(word.isdigit() for word in words or ()):
        return False
    if decimals or np.any(values[1:] > np.floor(values[1:])):
        return count >= (2 if first[0] == 0 else 3)
    return count >= 4 and not is_even(values[1])


def _counts(values: Array) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _is_monotone(values: Array) -> bool:
    rising, falling = values[1:] > values[:-1], values[1:] < values[:-1]
    return bool(np.isfinite(values).all() and (rising.all() or falling.all()))


def is_even(values: Array) -> bool:
    """Whether the values rise or fall in equal steps, to within 1%."""
    if len(values) < 2 or not _is_monotone(values) or np.abs(values).max() > 1e100:
        return False
    steps = np.diff(values)
    return bool(np.ptp(steps) <= 1e-2 * abs(steps[0]))


def _are_ticks(values: Array) -> bool:
    """Whether the values could mark an axis: they count, or three or more step evenly."""
    return _counts(values) or (len(values) > 2 and is_even(values))


def _check_order(sheet: Sheet, top: bool, left: bool, options: GridOptions) -> None:
    """Refuse labels that contradict the default that columns run to the right and rows upwards."""
    names = [name.strip() for name in sheet.header[left:]]
    if names.count("") == 1 and len(names) > 2 and _alike([name for name in names if name]):
        raise GridError(f"column {names.index('') + left + 1} alone has no name; is it an index?")
    across = sheet.values[0, int(left) :] if top else _numbers_in(names)
    if np.any(across[1:] < across[:-1]):
        raise GridError("the labels of the columns do not rise; put the columns in their order")
    down = sheet.values[int(top) :, 0] if left else np.empty(0)
    if np.isnan(down).all() and left:
        down = _numbers_in(sheet.first_column[top:])
    if np.any(down[1:] < down[:-1]) and not _is_monotone(down):
        raise GridError("the labels of the rows are out of order; put the rows in their order")
    if np.any(down[1:] < down[:-1]) and options.origin is None:
        raise GridError(
            "the labels of the rows fall; say with `origin` whether the first is upper or lower",
            "origin",
        )


def _numbers_in(names: list[str]) -> Array:
    """The numbers of names such as c1, c2, c3; none for names of any other kind."""
    matches = [re.fullmatch(r"[^\d-]*(\d+(?:\.\d+)?)\D*", name) for name in names]
    if not (all(matches) and _alike(names)):
        return np.empty(0)
    return np.array([float(match[1]) for match in matches if match])


def _ambiguous(what: str, sheet: Sheet) -> GridError:
    """Return the refusal of a row or a column that could be labels or cells."""
    rows, columns = sheet.values.shape
    return GridError(
        f"of {columns} columns and {rows} rows, {what} may be labels or cells; delete any labels, "
        "or give the numbers of columns and rows of cells as `dimensions`",
        "dimensions",
    )
