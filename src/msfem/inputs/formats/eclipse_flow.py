"""The keywords of a deck that change the flow beside the permeability: applied, or refused."""

import logging
import math
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_arrays import MULTIPLIERS, Step, evaluate
from msfem.inputs.formats.eclipse_geometry import TOLERANCE, Sizes
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.raster import Window, first_cell
from msfem.inputs.formats.text import number

_REFUSED = {
    "changes the geometry": "RADIAL SPIDER PEBI CARFIN RADFIN RADFIN4 EXTFIN REFINE COARSEN "
    "AUTOCOAR ADDZCORN EQLZCORN PERMR PERMTHT",
    "changes the flow between cells": "TRANX TRANY TRANZ TRANR TRANTHT MULTR MULTTHT MULTFLT "
    "MULTREGT NNC EDITNNC EDITNNCR MPFNNC PINCHXY LINKPERM THPRESFT DUALPORO DUALPERM TRPLPORO "
    "AQUNUM AQUNNC HMMULTX HMMULTY HMMULTZ HMMLTXY HMMLTPX HMMLTPY HMMLTPZ HMMLTPXY HMMULTFT",
    "brings in data that is not in the deck": "GDFILE PETGRID IMPORT PYINPUT LOAD USEFLUX",
    "depends on the simulator": "SKIP100 SKIP300",
}
_REASONS = {name: reason for reason, names in _REFUSED.items() for name in names.split()}
_PORES = ("PORV", "PORO", "NTG", "MULTPV")
_METRES = {"FEET": 0.3048, "FIELD": 0.3048, "CM": 0.01, "LAB": 0.01}
_CUBIC_METRES = {"FIELD": 0.158987294928, "LAB": 1e-6}


def refuse_keywords(steps: list[Step]) -> None:
    for step in steps:
        if reason := _REASONS.get(step.target):
            raise GridError(f"{step.keyword.place}: {step.target} {reason}, and is not supported")


def closed_cells(
    path: Path, steps: list[Step], sizes: Sizes, inactive: Array, window: Window
) -> Array:
    """The inactive cells, and those with no pore volume or less than the deck's least."""
    shape, named = inactive.shape[::-1], {step.target: step for step in steps}
    limit = next((s for s in steps[::-1] if s.target in ("MINPV", "MINPORV", "MINPVV")), None)
    try:
        arrays = evaluate(steps, [*_PORES, "MINPVV"], shape)
    except GridError as error:
        if limit or any(s.target in _PORES and number(s.argument or "") == 0 for s in steps):
            raise
        logging.getLogger("msfem").warning("%s: pore volumes are not used: %s", path, error)
        arrays = {}
    share, net, factor, given = (arrays.get(name, np.nan) for name in (*_PORES[1:], "PORV"))
    is_empty = (share == 0) | (net == 0) | (factor == 0)
    closed = inactive | np.where(np.isnan(given), is_empty, given == 0)
    is_small = np.zeros_like(closed)
    if limit:
        units = next((name for name in _CUBIC_METRES if name in named), "")
        length = _METRES.get(_first_item(named.get("GRIDUNIT")) or units, 1)
        bulk = math.prod(length * sizes[a][1] if a in sizes else np.nan for a in range(3))
        pores = bulk * share * arrays.get("NTG", 1) * arrays.get("MULTPV", 1)
        pores = np.where(np.isnan(given), pores / _CUBIC_METRES.get(units, 1), given)
        usual = _first_number(named.get("MINPV") or named.get("MINPORV"), 1e-6)
        least = np.where(np.isnan(each := arrays.get("MINPVV", np.nan)), usual, each)
        if window.of(np.isnan(pores) & (least > 0) & ~closed).any():
            raise GridError(f"{limit.keyword.place}: it needs PORO and the sizes of all cells")
        is_small |= pores < least
    pinch = next((named[n] for n in ("PINCHREG", "PINCH", "PINCHOUT") if n in named), None)
    if pinch and 2 in window.axes:
        most = _first_number(pinch, 1e-3) if pinch.target == "PINCH" else 1e-3
        is_thin = pinch.target == "PINCHREG" or (2 in sizes and sizes[2][1] <= most)
        _refuse(f"{pinch.target} bridges the cell", (closed & is_thin) | is_small, window)
    return closed | is_small


def refuse_factors(
    steps: list[Step], sizes: Sizes, closed: Array, window: Window, is_whole: bool
) -> None:
    """Arrays that must be neutral in the open cells. A problem file can ask for PERMXY itself."""
    along = {"XYZ"[axis] for axis in window.axes}
    neutral: dict[str, float | Array] = {m: 1 for m in MULTIPLIERS if m[4] in along} | {"NTG": 1}
    neutral |= {f"PERM{p}": 0 for p in ("XY", "YZ", "ZX") if is_whole and set(p) <= along}
    neutral["DZNET"] = sizes[2][1] if 2 in sizes else np.nan
    for name, values in evaluate(steps, neutral, closed.shape[::-1]).items():
        if name in neutral:
            is_net = name == "DZNET"
            acts = ~np.isclose(values, neutral[name], TOLERANCE * is_net, 0) & ~np.isnan(values)
            if name in MULTIPLIERS:  # the outer faces join no cells
                np.moveaxis(acts, 2 - "XYZ".index(name[4]), 0)[0 if "-" in name else -1] = False
            _refuse(f"{name} is not {'DZ' if is_net else neutral[name]}", acts & ~closed, window)


def _first_item(step: Step | None) -> str:
    with within(step and step.keyword.place):
        return next(iter(step.keyword.record() if step else ()), None) or ""


def _first_number(step: Step | None, default: float) -> float:
    if (value := number(_first_item(step))) is None:
        raise GridError(f"{step and step.keyword.place}: expected a number")
    return default if np.isnan(value) else value


def _refuse(cause: str, acts: Array, window: Window) -> None:
    if (cells := window.of(acts)).any():
        raise GridError(
            f"{cause} at {window.cell(*first_cell(cells))}: it changes the flow between cells, "
            "and is not supported"
        )
