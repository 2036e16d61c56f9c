"""One slice of one array of an Eclipse deck. What would change it is applied, or refused."""

import math
import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from msfem.inputs.formats.eclipse_arrays import DeckStep, evaluate, steps_of
from msfem.inputs.formats.eclipse_deck import SECTIONS, Deck, Keyword
from msfem.inputs.formats.eclipse_flow import (
    closed_cells,
    later_steps,
    refuse_factors,
    refuse_keywords,
)
from msfem.inputs.formats.eclipse_geometry import GEOMETRY, measured
from msfem.inputs.formats.errors import CELL_BYTES, GridError, by, check_cells, reserve, within
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, Window
from msfem.inputs.formats.text import whole

MAX_LAYERS = 2**16
_CHECKING_BYTES = 64  # for each cell of the whole grid: its sizes, depth, pore volume and factors
_PILLAR_BYTES = 400
_NOT_PROPERTIES = (*GEOMETRY, "ACTNUM", "SPECGRID", "DIMENS", "MAPAXES", "COORDSYS", "PERMAVE")
_NUMBER = re.compile(r"[\s,]*[-+.\d]")


def read_eclipse(path: Path, text: str, options: GridOptions) -> Raster:
    deck = Deck(path)
    rest = deck.keywords(path, text)
    is_permeability = (options.keyword or "PERM").upper().startswith("PERM")
    later = SECTIONS[SECTIONS.index("PROPS" if is_permeability else "SUMMARY") :]
    keywords = list(takewhile(lambda keyword: keyword.section not in later, rest))
    steps = list(steps_of(keywords))
    refuse_keywords(steps)
    name = options.choose(_properties(steps, options))
    shape = options.shape(_stated_shape(keywords))
    check_cells(shape)
    if shape[2] > MAX_LAYERS:
        raise GridError(f"{shape[2]} layers are more than the limit of {MAX_LAYERS}")
    window = Window.chosen(shape, options)
    arrays = evaluate(steps, [name, "ACTNUM", *GEOMETRY], shape)
    needed = _CHECKING_BYTES * math.prod(shape) + CELL_BYTES * math.prod(window.shape)
    reserve(
        needed + _PILLAR_BYTES * shape[0] * shape[1] * ("COORD" in arrays), f"{by(shape)} cells"
    )
    sizes, widths = measured(arrays, shape, window)
    closed = np.broadcast_to(arrays.get("ACTNUM", 1) == 0, shape[::-1])
    if name.startswith("PERM"):
        closed = closed_cells(path, steps, sizes, closed, window)
        refuse_factors(steps + later_steps(deck, rest, name), sizes, closed, window, options.whole)
    inactive = window.of(closed)

    def detail(row: int, column: int) -> str:
        cause = ", inactive by ACTNUM or its pore volume" * bool(inactive[row, column])
        return f"{name} at {window.cell(row, column)}{cause}"

    source = ", ".join(dict.fromkeys(sizes[axis][0] for axis in window.axes if axis in sizes))
    geometry = CellGeometry(
        sizes=widths, source=source, is_downwards=True, files=tuple(deck.included)
    )
    rows = np.where(inactive, np.nan, window.of(arrays[name]))
    return Raster(rows, window, geometry, detail, inactive)


def _properties(steps: list[DeckStep], options: GridOptions) -> list[str]:
    """The arrays to choose from. With no `keyword`, these are the permeabilities, if any."""
    listed = (s for s in steps if s.items or _NUMBER.match(s.keyword.text, s.keyword.start))
    names = [n for n in dict.fromkeys(s.target for s in listed) if n not in _NOT_PROPERTIES]
    if not names:
        raise GridError("no array of cell values was found: a keyword, numbers, then a slash")
    permeabilities = [name for name in names if name.startswith("PERM")]
    others = [name for name in names if not name.startswith("PERM")]
    return permeabilities if permeabilities and not options.keyword else permeabilities + others


def _stated_shape(keywords: list[Keyword]) -> list[int] | None:
    shape = None
    for keyword in keywords:
        if keyword.name in ("SPECGRID", "DIMENS"):
            with within(keyword.place):
                record = keyword.record()
                stated = [whole(item or "") or 0 for item in record[:3]]
                if len(stated) < 3 or min(stated) < 1:
                    raise GridError("expected three whole numbers from 1")
                if record[3:4] not in ([], [None], ["1"]) or "T" in record[4:]:
                    raise GridError("radial grids and several reservoirs are not supported")
                if shape and shape != stated:
                    raise GridError(f"it says {by(stated)}, but an earlier keyword {by(shape)}")
                shape = stated
    return shape
