"""The keywords of a deck that change the flow beside the permeability: applied, or refused."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_arrays import MULTIPLIERS, DeckStep, evaluate, steps_of
from msfem.inputs.formats.eclipse_deck import NEUTRAL, Deck, Keyword
from msfem.inputs.formats.eclipse_geometry import GEOMETRY, TOLERANCE, Sizes
from msfem.inputs.formats.errors import GridError, listing, notice, within
from msfem.inputs.formats.raster import Window, first_cell
from msfem.inputs.formats.text import number

_FLOW = "changes the flow between cells"
_REFUSED = {
    "changes the geometry": "RADIAL SPIDER PEBI CARFIN RADFIN RADFIN4 EXTFIN REFINE COARSEN "
    "AUTOCOAR ADDZCORN EQLZCORN PERMR PERMTHT",
    _FLOW: "TRANX TRANY TRANZ TRANR TRANTHT MULTR MULTTHT MULTFLT MULTREGT NNC EDITNNC EDITNNCR "
    "MPFNNC PINCHXY LINKPERM THPRES THPRESFT DUALPORO DUALPERM TRPLPORO AQUNUM AQUNNC HMMULTX "
    "HMMULTY HMMULTZ HMMLTXY HMMLTPX HMMLTPY HMMLTPZ HMMLTPXY HMMULTFT",
    "brings in data that is not in the deck": "GDFILE PETGRID IMPORT PYINPUT LOAD USEFLUX",
    "depends on the simulator": "SKIP100 SKIP300",
}
_REASONS = {name: reason for reason, names in _REFUSED.items() for name in names.split()}
_FACTORS = ("PORO", "NTG", "MULTPV", "MULTPV by region")
_PORES = ("PORV", *_FACTORS)
SKEW = ("PERMXY", "PERMYZ", "PERMZX")
_SCALINGS = ("MULTIPLY", "MULTIREG", "MULTREGP")
_METRES = {"FEET": 0.3048, "FIELD": 0.3048, "CM": 0.01, "LAB": 0.01}
_CUBIC_METRES = {"FIELD": 0.158987294928, "LAB": 1e-6}


def refuse_keywords(steps: list[DeckStep]) -> None:
    """Refuse a deck with a keyword that we cannot apply, unless its values change nothing."""
    for step in steps:
        if (reason := _REASONS.get(step.target)) and not _is_neutral(step):
            raise GridError(f"{step.keyword.place}: {step.target} {reason}, and is not supported")


def _is_neutral(step: DeckStep) -> bool:
    if step.keyword.name == step.target in NEUTRAL:
        position, value = NEUTRAL[step.target]
        with suppress(GridError, IndexError):
            return all(
                number(record[position] or "") == value for record, _ in step.keyword.records()
            )
    return False


def later_steps(deck: Deck, rest: Iterator[Keyword], name: str) -> list[DeckStep]:
    """Return the steps that set multipliers, in the `rest` of the deck, from PROPS on.

    Nothing is applied there, and included files may be absent. A change to the array of this
    name, or to the geometry, is refused.
    """
    steps: list[DeckStep] = []
    deck.unread = []
    try:
        if deck.section != "END":
            steps.extend(steps_of(takewhile(lambda keyword: keyword.name != "END", rest)))
    except GridError as error:
        deck.unread.append(str(error))
    deck.unread += [s.keyword.place for s in steps if s.target in ("IMPORT", "PYINPUT")]
    steps = [step for step in steps if step.keyword.section != "SUMMARY"]
    refuse_keywords([step for step in steps if _REASONS.get(step.target) == _FLOW])
    for step in steps:
        if step.target in (name, "ACTNUM", "NTG", "DZNET", *SKEW, *GEOMETRY):
            raise GridError(
                f"{step.keyword.place}: it changes {step.target} in {step.keyword.section}, where "
                "simulators differ; move it to GRID"
            )
    if deck.unread:
        notice(deck.root, f"not checked for changes to the flow: {listing(deck.unread)}")
    return [step for step in steps if step.target in MULTIPLIERS]


def _by_section(steps: list[DeckStep]) -> list[DeckStep]:
    """Give each multiplier that is set after GRID an array of its own, such as "MULTX in EDIT".

    It acts on top of those of earlier sections, and of earlier times in SCHEDULE.
    """
    renamed = []
    for step in steps:
        section, target, items = step.keyword.section, step.target, step.items
        suffix = " in EDIT" if section == "EDIT" else f" ({step.keyword.place})"
        multipliers = ("MULTPV", *MULTIPLIERS) if section not in ("", "GRID") else ()
        if items.get("source") in multipliers:
            items = {**items, "source": items["source"] + suffix}
        if target in multipliers:
            target += suffix
        renamed.append(step._replace(target=target, items=items))
    return renamed


def _pore_volumes(steps: list[DeckStep], bulk: Array, unknown: float) -> Array:
    """Return each cell's pore volume. `unknown` stands in for a missing porosity or size."""
    shape = bulk.shape[::-1]
    steps = _by_section(steps)
    arrays: dict[str, Any] = {
        "PORO": np.nan,
        **evaluate(steps, [*_FACTORS, "MULTPV in EDIT"], shape),
    }
    pores = np.nan_to_num(bulk, nan=unknown)
    for factor in (arrays[name] for name in _FACTORS if name in arrays):
        pores = np.where(factor == 0, 0, pores * np.nan_to_num(factor, nan=unknown))
    return evaluate(steps, ["PORV"], shape, PORV=pores)["PORV"] * arrays.get("MULTPV in EDIT", 1)


def closed_cells(
    path: Path, steps: list[DeckStep], sizes: Sizes, inactive: Array, window: Window
) -> Array:
    """Return the cells that are inactive, or whose pore volume is zero or below the minimum."""
    named = {step.target: step for step in steps}
    minima = [step for step in steps if step.target in ("MINPV", "MINPORV", "MINPVV")]
    minimum = minima[-1] if minima else None
    bulk = np.broadcast_to(_bulk_volumes(named, sizes), inactive.shape)
    edits = [s for s in steps if s.target in _PORES and (s.items or s.keyword.name != s.target)]
    # Without a minimum only zeros matter, and positive factors make none.
    is_plain = not minimum and all(
        s.keyword.name in _SCALINGS and (number(s.items.get("a", "")) or 0) > 0 for s in edits
    )
    try:
        kept = [step for step in steps if not (is_plain and step.target in _PORES and step.items)]
        pores = _pore_volumes(kept, bulk, np.nan if minimum else 1)
    except GridError as error:
        if not is_plain:
            raise
        notice(path, f"pore volumes are not used: {error}")
        pores = np.ones(inactive.shape)
    closed = inactive | (pores <= 0)
    is_small = np.zeros_like(closed)
    if minimum:
        usual = _first_number(named.get("MINPV") or named.get("MINPORV"), 1e-6)
        each = evaluate(steps, ["MINPVV"], closed.shape[::-1]).get("MINPVV", np.nan)
        least = np.where(np.isnan(each), usual, each)
        if window.of(np.isnan(pores) & (least > 0) & ~closed).any():
            raise GridError(f"{minimum.keyword.place}: it needs PORO and the sizes of all cells")
        is_small |= pores < least
    if 2 in window.axes:
        _refuse_pinch_outs(named, sizes, closed, is_small, window)
    return closed | is_small


def _bulk_volumes(named: dict[str, DeckStep], sizes: Sizes) -> Array | float:
    """Return the cells' volumes in the deck's unit of pore volume, or NaN if a size is lacking."""
    units = next((name for name in _CUBIC_METRES if name in named), "")
    metres = _METRES.get(_first_item(named.get("GRIDUNIT")) or units, 1)
    volumes = math.prod(metres * sizes[axis][1] if axis in sizes else np.nan for axis in range(3))
    return volumes / _CUBIC_METRES.get(units, 1)


def _refuse_pinch_outs(
    named: dict[str, DeckStep], sizes: Sizes, closed: Array, is_small: Array, window: Window
) -> None:
    """Refuse a deck in which a simulator would join the cells above and below a closed one."""
    pinch = next((named[n] for n in ("PINCHREG", "PINCH", "PINCHOUT") if n in named), None)
    if pinch:
        thickness = _first_number(pinch, 1e-3) if pinch.target == "PINCH" else 1e-3
        is_thin = pinch.target == "PINCHREG" or (2 in sizes and sizes[2][1] <= thickness)
        _refuse(f"{pinch.target} bridges the cell", (closed & is_thin) | is_small, window)


def _neutral_values(sizes: Sizes, window: Window, is_whole: bool) -> dict[str, float | Array]:
    """Return the arrays that we cannot apply, each with the value at which it changes nothing.

    Skew permeabilities only count if the grid `is_whole`: a problem file can ask for PERMXY itself.
    """
    along = {"XYZ"[axis] for axis in window.axes}
    neutral: dict[str, float | Array] = {name: 1 for name in MULTIPLIERS if name[4] in along}
    neutral |= {name: 0 for name in SKEW if is_whole and set(name[4:]) <= along}
    neutral["DZNET"] = sizes[2][1] if 2 in sizes else np.nan
    return neutral


def evaluate_factors(
    steps: list[DeckStep], sizes: Sizes, shape: tuple[int, ...], window: Window, is_whole: bool
) -> dict[str, Array]:
    """Return NTG, and the other arrays that would change the flow in the window."""
    names = {"NTG", *_neutral_values(sizes, window, is_whole)}
    steps = _by_section(steps)
    wanted = {step.target for step in steps if step.target.partition(" ")[0] in names}
    return evaluate(steps, wanted, shape)


def refuse_factors(
    arrays: dict[str, Array], sizes: Sizes, closed: Array, window: Window, is_whole: bool
) -> None:
    """Refuse multipliers, net thicknesses and skew permeabilities that act on an open cell."""
    neutral = _neutral_values(sizes, window, is_whole)
    for target, values in arrays.items():
        if (name := target.partition(" ")[0]) in neutral:
            is_net = name == "DZNET"
            tolerance = TOLERANCE if is_net else 0
            acts = ~np.isclose(values, neutral[name], tolerance, 0) & ~np.isnan(values)
            if name in MULTIPLIERS:  # the outer faces join no cells
                axis = 2 - "XYZ".index(name[4])
                outer = 0 if name.endswith("-") else -1
                np.moveaxis(acts, axis, 0)[outer] = False
            _refuse(f"{target} is not {'DZ' if is_net else neutral[name]}", acts & ~closed, window)


def _first_item(step: DeckStep | None) -> str:
    """Return the first item of a keyword's record, or "" if either is absent."""
    if step is None:
        return ""
    with within(step.keyword.place):
        record = step.keyword.record()
    return (record[0] or "") if record else ""


def _first_number(step: DeckStep | None, default: float) -> float:
    if (value := number(_first_item(step))) is None:
        raise GridError(f"{step and step.keyword.place}: expected a number")
    return default if np.isnan(value) else value


def _refuse(cause: str, acts: Array, window: Window) -> None:
    """Refuse the deck if the cause `acts` on any cell of the window."""
    if (cells := window.of(acts)).any():
        place = window.cell(*first_cell(cells))
        raise GridError(f"{cause} at {place}: it {_FLOW}, and is not supported")
