"""Affine Dirichlet data on the sides of a rectangle, as its values at the four corners."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.formula import Formula
from msfem.problem.geometry import PLANE_SIDES, Cells, Side
from msfem.problem.lines import StatedLines

_NUMBERS = np.arange(4).reshape(2, 2)
_UNTOLD = 1e-150  # constants that are this near cannot be told apart


class CornerValues(NamedTuple):
    """u less the `offset` at each corner, indexed [x, y], and a bound on the error of each."""

    values: Array
    rounding: Array
    offset: float


class _End(NamedTuple):
    """The value that one side gives a corner."""

    side: Side
    value: Exact
    leeway: float
    """How far another side may disagree, if a program worked its numbers out in doubles."""


def corner_values(
    sides: Mapping[Side, Exact | Datum], stated: StatedLines, label: str
) -> CornerValues:
    """The corner values of the Dirichlet data. Two sides that disagree raise `ProblemError`."""
    meeting = defaultdict(list)
    for side in (side for side in PLANE_SIDES if side in sides):
        for number in side.of(_NUMBERS).tolist():
            ends = zip(stated, divmod(number, 2), strict=True)
            point = [axis.stop if end else axis.start for axis, end in ends]
            meeting[number].append(_end(side, sides[side], point))
    agreed = {number: _agreed(ends, label) for number, ends in meeting.items()}
    doubles = [value.value for value, _ in agreed.values()]
    offset = float(np.clip(0.0, min(doubles), max(doubles)))
    values, rounding = np.zeros((2, 2, 2))
    for number, (value, gap) in agreed.items():
        rest = value - Exact.of(offset)
        values.flat[number] = rest.value
        rounding.flat[number] = np.ptp(rest.ends) + gap
    return CornerValues(values, rounding, offset)


def _end(side: Side, given: Exact | Datum, point: list[Exact]) -> _End:
    if isinstance(given, Exact):
        return _End(side, given, 5 * EPS * abs(given.value))
    assert isinstance(given.field, Formula)
    x, y = (coordinate.value for coordinate in point)
    try:
        value = given.field.exactly_at(point)
    except ArithmeticError:
        raise ProblemError(
            f"{given.label}: at x = {x:g}, y = {y:g}, it is not a finite real number"
        ) from None
    width = given.field.enclose(Cells.of(*np.array([[x], [x], [y], [y]]))).range.width
    return _End(side, value, width.item() + EPS * abs(value.value))


def _agreed(ends: list[_End], label: str) -> tuple[Exact, float]:
    """The value that is better known, and how far the other is from it."""
    first, last = ends[0], ends[-1]
    gap = abs(first.value - last.value).ends[1] if first.value != last.value else 0.0
    if not gap <= first.leeway + last.leeway + _UNTOLD:
        raise ProblemError(
            f"{label}: boundary: the Dirichlet data jumps from {first.value.value:.15g} to "
            f"{last.value.value:.15g} at a corner of the {last.side.name(2)} side, so the solution "
            "has no finite energy; make the sides agree there (one that is not given has u = 0), "
            "or fix u on a part of the side with `fixed`"
        )
    return min(ends, key=lambda end: end.leeway).value, gap
