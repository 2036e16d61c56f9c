"""Lengths as files state them: in decimals, in single precision, in units, and as coordinates."""

import re
from fractions import Fraction
from itertools import pairwise

import numpy as np

from msfem.arrays import Array

_METRES = {
    "km|kilomet(er|re)s?": "1e3",
    "m|met(er|re)s?": "1",
    "dm|decimet(er|re)s?": "1e-1",
    "cm|centimet(er|re)s?": "1e-2",
    "mm|millimet(er|re)s?": "1e-3",
    r"(u|µ|μ|\\u00b5|\\u03bc|&#181;)m|micro(n|meter|metre)s?": "1e-6",
    "nm|nanomet(er|re)s?": "1e-9",
    "å|angstroms?": "1e-10",
    "pm|picomet(er|re)s?": "1e-12",
    "ft|f(oo|ee)t": "0.3048",
    "in(ch(es)?)?": "0.0254",
}
_PRINTED = 1e-2  # of a step: coordinates may have been printed to few digits


def decimal(number: float | np.number) -> Fraction:
    """Return the shortest decimal that gives a finite number, in the number's own precision."""
    return Fraction(str(number))


def as_doubles(numbers: Array) -> Array:
    """Return the doubles nearest to the shortest decimals that give the numbers."""
    if numbers.dtype.kind != "f" or numbers.dtype.itemsize >= 8:
        return numbers.astype(float)
    distinct, places = np.unique(numbers, return_inverse=True)
    return distinct.astype(str).astype(float)[places].reshape(numbers.shape)


def metres(unit: str) -> Fraction | None:
    """Return the length of a unit, or None if it is not a known one."""
    names = (names for names in _METRES if re.fullmatch(names, unit.strip().lower()))
    return next((Fraction(_METRES[found]) for found in names), None)


def converted(size: float, unit: str, wanted: str) -> float:
    """Return a length in the wanted unit, rounded once, or NaN if either unit is unknown."""
    if unit.lower() == wanted.lower() or not abs(size) < 1e200:
        return size
    own, other = metres(unit), metres(wanted)
    return float(decimal(size) * own / other) if own and other else np.nan


def even_step(points: Array) -> tuple[float, float]:
    """Return the step of evenly spaced points, or NaN; and by what share of it any point is off.

    What the rounding of the points explains does not count, and leaves the shortest decimal step.
    """
    exact, count = as_doubles(points), len(points) - 1
    step = float((decimal(exact[-1]) - decimal(exact[0])) / count)
    off = np.abs(exact - exact[0] - step * np.arange(len(points))).max()
    rounding = float(np.spacing(np.abs(points).max())) if points.dtype.kind == "f" else 0.0
    if off <= 4 * rounding:
        shortened = (float(f"{step:.{digits}g}") for digits in range(1, 18))
        return next(s for s in shortened if abs(s - step) <= 2 * min(rounding, off) / count), 0.0
    return (step, off / abs(step)) if off <= _PRINTED * abs(step) else (np.nan, np.inf)


def widths_between(edges: Array) -> float | Array:
    """Return the one width of even cells, or else each cell's, from their edges in order."""
    step, off = even_step(edges)
    if not off:
        return abs(step)
    return np.array([float(abs(b - a)) for a, b in pairwise(map(decimal, edges))])
