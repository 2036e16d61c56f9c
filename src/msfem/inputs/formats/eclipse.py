"""Read one array of an Eclipse deck. What would change it is applied, or refused."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_arrays import DeckStep, evaluate, steps_of
from msfem.inputs.formats.eclipse_deck import SECTIONS, Deck, Keyword
from msfem.inputs.formats.eclipse_flow import (
    closed_cells,
    evaluate_factors,
    later_steps,
    refuse_factors,
    refuse_keywords,
)
from msfem.inputs.formats.eclipse_geometry import GEOMETRY, Sizes, cell_sizes
from msfem.inputs.formats.errors import CELL_BYTES, GridError, by, check_cells, reserve, within
from msfem.inputs.formats.lazy import LazyArray
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, Window
from msfem.inputs.formats.text import whole

MAX_LAYERS = 2**16
_CHECKING_BYTES = 64  # for each cell of the whole grid: its sizes, depth, pore volume and factors
_PILLAR_BYTES = 400
_NOT_PROPERTIES = (*GEOMETRY, "ACTNUM", "SPECGRID", "DIMENS", "MAPAXES", "COORDSYS", "PERMAVE")
_NUMBER = re.compile(r"[\s,]*[-+.\d]")


def read_eclipse(path: Path, text: str, options: GridOptions) -> Raster:
    """Read the chosen array in the chosen window, whose inactive cells are absent."""
    deck = Deck(path)
    rest = deck.keywords(path, text)
    is_permeability = (options.keyword or "PERM").upper().startswith("PERM")
    later_sections = SECTIONS[SECTIONS.index("PROPS" if is_permeability else "SUMMARY") :]
    keywords = list(takewhile(lambda keyword: keyword.section not in later_sections, rest))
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
    if "COORD" in arrays:
        needed += _PILLAR_BYTES * shape[0] * shape[1]
    reserve(needed, f"{by(shape)} cells")
    sizes, widths = cell_sizes(arrays, shape, window)
    closed = np.broadcast_to(arrays.get("ACTNUM", 1) == 0, shape[::-1])
    net = None
    if name.startswith("PERM"):
        closed = closed_cells(path, steps, sizes, closed, window)
        steps += later_steps(deck, rest, name)
        factors = evaluate_factors(steps, sizes, shape, window, options.whole)
        refuse_factors(factors, sizes, closed, window, options.whole)
        net = factors.get("NTG")
    geometry = reservoir_geometry(sizes, widths, window, deck.included)
    return reservoir_raster(name, arrays[name], closed, net, window, geometry, options)


def reservoir_geometry(
    sizes: Sizes, widths: Sequence[float | Array], window: Window, files: Sequence[Path]
) -> CellGeometry:
    source = ", ".join(dict.fromkeys(sizes[axis][0] for axis in window.axes if axis in sizes))
    return CellGeometry(sizes=widths, source=source, is_downwards=True, files=tuple(files))


def reservoir_raster(
    name: str,
    values: Array,
    closed: Array,
    net_to_gross: Array | None,
    window: Window,
    geometry: CellGeometry,
    options: GridOptions,
) -> Raster:
    """Return the raster of a [k, j, i] array, of which the `closed` cells are absent.

    The net-to-gross ratio narrows the faces across i and j, and leaves those across k whole.
    """

    def detail(row: int, column: int) -> str:
        is_closed = window.of(closed)[row, column]
        cause = ", inactive by ACTNUM or its pore volume" if is_closed else ""
        return f"{name} at {window.cell(row, column)}{cause}"

    raster = Raster(LazyArray.of(values, closed), window, geometry, detail)
    if net_to_gross is None:
        return raster
    net_to_gross = np.nan_to_num(net_to_gross, nan=1)
    if not window.of((net_to_gross != 1) & ~closed).any():
        return raster
    if options.phases or options.log:
        raise GridError(f"NTG multiplies {name}, so that cannot hold labels or logarithms")
    return replace(raster, horizontal=LazyArray.of(values * net_to_gross, closed))


def _properties(steps: list[DeckStep], options: GridOptions) -> list[str]:
    """The arrays to choose from. With no `keyword`, these are the permeabilities, if any."""
    names = []
    for step in steps:
        has_values = step.items or _NUMBER.match(step.keyword.text, step.keyword.start)
        if has_values and step.target not in _NOT_PROPERTIES:
            names.append(step.target)
    names = list(dict.fromkeys(names))
    if not names:
        raise GridError("no array of cell values was found: a keyword, numbers, then a slash")
    permeabilities = [name for name in names if name.startswith("PERM")]
    others = [name for name in names if not name.startswith("PERM")]
    return permeabilities if permeabilities and not options.keyword else permeabilities + others


def _stated_shape(keywords: list[Keyword]) -> list[int] | None:
    """Return (nx, ny, nz) from SPECGRID or DIMENS, or None if the deck has neither."""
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
