"""GSLIB grids: a title, the number of variables, their names, then a line for each cell.

x runs fastest, then y, then z, which points up. The format has no place for the grid's size, so
programs put it in the title or after the number of variables.
"""

import math
import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_CELLS, GridError, by, check_cells
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, cut
from msfem.inputs.formats.text import number, number_stream, whole

MAX_VALUES = 4 * MAX_CELLS
NO_DATA = (-999, -999.25, -9999, -99999, -999999, -9999999, -9966699)
_TRIMMING_LIMIT = 1e21
_HEAD = re.compile(r"(.*)\n\s*([1-9][0-9]{0,3}(?:[ \t].*)?)\n")
_NAME = re.compile(r"\s*(\S.*)\n")
_TITLE_SHAPES = (
    r"^\s*(\d+)\s+(\d+)(?:\s+(\d+))?(?:\s|$)",
    r"(?<![\d.])(\d+)\s*[x×]\s*(\d+)(?:\s*[x×]\s*(\d+))?",
    r"\bnx\W+(\d+)\W+ny\W+(\d+)(?:\W+nz\W+(\d+))?",
)
_COORDINATES = ("x", "y", "z")


def has_header(text: str) -> bool:
    """Whether a file of a general suffix starts with a count and that many names."""
    head = _head(text)
    return head is not None and all(number(name.split()[0]) is None for name in head[2])


def read_gslib(text: str, options: GridOptions) -> Raster:
    if (head := _head(text)) is None:
        raise GridError("not GSLIB: expected a title, the number of variables, and their names")
    title, counts, names, start = head
    stated, sizes = _grid(title, counts)
    if expected := options.dimensions or stated:
        check_cells(expected)
    values = number_stream(text[start:], MAX_VALUES)
    if len(values) > MAX_VALUES:
        raise GridError(f"there are more values than the limit of {MAX_VALUES}")
    cells, rest = divmod(len(values), len(names))
    if rest:
        raise GridError(f"{len(values)} values do not make whole lines of {len(names)} variables")
    if options.dimensions and stated and math.prod(stated) != cells:
        stated = None  # a title may hold any numbers
    shape = options.shape(stated)
    if math.prod(shape) != cells:
        several = cells > 0 and cells % math.prod(shape) == 0
        raise GridError(
            f"{by(shape)} cells need {math.prod(shape)} values of each variable, but there are "
            f"{cells}; " + ("to pick one of several realisations, count them as layers in "
            "`dimensions` and give `slice`" if several else "check the file or `dimensions`"),
            "dimensions",
        )  # fmt: skip
    blocks = values.reshape(*shape[::-1], len(names))
    folded = [name.lower() for name in names]
    variables = names
    if {"x", "y"} <= set(folded):
        sizes = _spacing({n: blocks[..., k] for k, n in enumerate(folded) if n in _COORDINATES})
        variables = [name for name in names if name.lower() not in _COORDINATES]
    block = blocks[..., names.index(options.choose(variables))]
    missing = np.isin(block, NO_DATA) | (np.abs(block) >= _TRIMMING_LIMIT)
    return cut(np.where(missing, np.nan, block), options, sizes=sizes)


def _head(text: str) -> tuple[str, str, list[str], int] | None:
    if not (head := _HEAD.match(text) or _HEAD.match(text, len(text) - len(text.lstrip()))):
        return None
    names, start = [], head.end()
    for _ in range(int(head[2].split()[0])):
        if not (name := _NAME.match(text, start)):
            return None
        names.append(name[1].strip())
        start = name.end()
    return head[1][:1000], head[2][:1000], names, start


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
    return [n or 0.0 for n in takewhile(lambda n: n is not None, map(number, line.split()))]


def _sizes(values: list[float]) -> list[float] | None:
    return values if len(values) == 3 and all(0 < v < np.inf for v in values) else None


def _spacing(coordinates: dict[str, Array]) -> list[float] | None:
    """The sizes of the cells, from columns of coordinates, which must be in the grid's order."""
    sizes = []
    for axis, name in enumerate(_COORDINATES):
        block = np.moveaxis(coordinates.get(name, np.zeros((1, 1, 1))), 2 - axis, -1)
        count, first = block.shape[-1], block.flat[0]
        with np.errstate(all="ignore"):
            size = float(block[0, 0, -1] - first) / (count - 1) if count > 1 else 1.0
            even = np.all(np.abs(block - first - size * np.arange(count)) <= 1e-2 * size)
        if not (size > 0 and even):
            raise GridError(
                f"the column {name} does not rise evenly in the grid's order: x fastest, then y"
            )
        sizes.append(size)
    return sizes if "z" in coordinates or len(coordinates["x"]) == 1 else None
