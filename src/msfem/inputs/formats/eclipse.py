"""One slice of one array of an Eclipse deck. What would change it is applied, or refused."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_arrays import MULTIPLIERS, Step, evaluate, steps_of
from msfem.inputs.formats.eclipse_deck import Deck, Keyword
from msfem.inputs.formats.eclipse_geometry import GEOMETRY, slice_widths, volume_widths
from msfem.inputs.formats.errors import GridError, by, check_cells, within
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Plane, Raster, stacked
from msfem.inputs.formats.text import whole

MAX_LAYERS = 2**16
_REFUSED = {
    "changes the geometry": "RADIAL SPIDER CARFIN RADFIN RADFIN4 REFINE COARSEN ADDZCORN EQLZCORN",
    "takes cells out of the grid": "MINPV MINPVV MINPORV",
    "changes the flow between cells": (
        "TRANX TRANY TRANZ MULTFLT MULTREGT NNC EDITNNC EDITNNCR DUALPORO DUALPERM"
    ),
    "brings in data that is not in the deck": "GDFILE IMPORT PYINPUT",
    "depends on the simulator": "SKIP100 SKIP300",
}
_REASONS = {name: reason for reason, names in _REFUSED.items() for name in names.split()}
_LAST_SECTIONS = ("SUMMARY", "SCHEDULE", "END")
_NOT_PROPERTIES = (*GEOMETRY, "ACTNUM", "SPECGRID", "DIMENS", "MAPAXES", "COORDSYS")
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+.\d]")


def read_eclipse(path: Path, text: str, options: GridOptions) -> Raster:
    deck = Deck(path)
    keywords = list(_static_part(deck.keywords(path, text), options))
    steps = list(steps_of(keywords))
    for step in steps:
        if reason := _REASONS.get(step.target):
            raise GridError(f"{step.keyword.place}: {step.target} {reason}, and is not supported")
    name = options.choose(_properties(steps, options))
    shape = options.shape(_stated_shape(keywords))
    check_cells(shape)
    if shape[2] > MAX_LAYERS:
        raise GridError(f"{shape[2]} layers are more than the limit of {MAX_LAYERS}")
    part = options.part(shape)
    plane = Plane(2, 0) if part else Plane.chosen(shape, options)
    factors = []
    if name.startswith("PERM"):
        factors = ["NTG", *(m for m in MULTIPLIERS if part or "XYZ".index(m[4]) in plane.spans)]
    arrays = evaluate(steps, [name, "ACTNUM", *factors, *GEOMETRY], shape)
    widths = volume_widths(arrays, shape, part) if part else slice_widths(arrays, shape, plane)

    def rows_of(block: Array) -> Array:
        return stacked(block, part) if part else plane.of(block)

    no_pores = _has_no_pores(path, steps, shape) if factors else np.zeros(shape[::-1], bool)
    inactive = rows_of(no_pores | (arrays.get("ACTNUM", 1) == 0)) > 0

    def detail(row: int, column: int) -> str:
        cause = ", inactive by ACTNUM or its pore volume" * bool(inactive[row, column])
        return f"{name} at {plane.cell(row, column)}{cause}"

    rows = np.where(inactive, np.nan, rows_of(arrays[name]))
    origin = "lower" if plane.axis == 2 else "upper"
    raster = Raster(rows, origin, widths, detail, tuple(deck.included), inactive, part, True)
    for factor in factors:
        if factor in arrays:
            _refuse_factor(raster, factor, (rows_of(arrays[factor]) != 1) & ~inactive)
    return raster


def _has_no_pores(path: Path, steps: list[Step], shape: tuple[int, int, int]) -> Array:
    found = np.zeros(shape[::-1], bool)
    try:
        arrays = evaluate(steps, ["PORV", "PORO", "NTG"], shape)
    except GridError as error:
        logging.getLogger("msfem").warning("%s: pore volumes are not used: %s", path, error)
        return found
    for name in ("PORO", "NTG"):
        found |= arrays.get(name, 1) == 0
    volumes = arrays.get("PORV", np.nan)
    return np.where(np.isnan(volumes), found, volumes == 0)


def _static_part(keywords: Iterator[Keyword], options: GridOptions) -> Iterator[Keyword]:
    """The deck as far as it can matter, so that the files of later sections may be absent."""
    wanted = (options.keyword or "PERM").upper()
    last = (*_LAST_SECTIONS, *(("PROPS", "REGIONS", "SOLUTION") * wanted.startswith("PERM")))
    for keyword in keywords:
        if keyword.name in last:
            return
        yield keyword


def _properties(steps: list[Step], options: GridOptions) -> list[str]:
    """The arrays to choose from. With no `keyword`, these are the permeabilities, if any."""
    names = list(
        dict.fromkeys(
            step.target
            for step in steps
            if step.target not in _NOT_PROPERTIES
            and (step.argument or _STARTS_WITH_NUMBER.match(step.keyword.text, step.keyword.start))
        )
    )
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


def _refuse_factor(raster: Raster, factor: str, acts: Array) -> None:
    if acts.any():
        raise GridError(
            f"{factor} is not 1 at {raster.first(acts)[1]}: it changes the flow between cells, "
            "and is not supported"
        )
