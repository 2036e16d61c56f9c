"""Read the boundary conditions of a problem file."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FieldReader
from msfem.problem.constants import Exact
from msfem.problem.formula import Formula
from msfem.problem.geometry import Cells, Side
from msfem.problem.loads import Condition, Dirichlet, Load, Loads, Neumann
from msfem.problem.parser import FormulaError, value_at

SIDES = {side.name.lower(): side for side in Side}
_CORNERS = np.arange(4).reshape(2, 2)


class _Corner(NamedTuple):
    side: Side
    value: Exact
    leeway: float
    """How far another side may disagree, if a program worked its numbers out in doubles."""


def with_boundary(source: Load, entry: Entry | None, fields: FieldReader) -> Loads:
    if entry is None:
        return Loads(source)
    conditions: dict[Side, Condition] = dict.fromkeys(Side, Dirichlet())
    ends = {side: 2 * [_Corner(side, Exact.of(0), 0.0)] for side in Side}
    for name, condition in entry.keyed(optional=SIDES).items():
        side, kinds = SIDES[name], condition.keyed(optional=["dirichlet", "neumann"])
        if len(kinds) != 1:
            raise condition.error("expected either {dirichlet: value} or {neumann: value}")
        ((kind, value),) = kinds.items()
        load = Load.surveyed(value.label, fields.domain.side(side), fields.formula(value))
        if kind == "neumann":
            conditions[side] = Neumann(load)
            del ends[side]
        else:
            ends[side] = _ends(value, load, side, fields)
    if not ends:
        raise entry.error("no Dirichlet side, so u is not determined; give at least one")
    meeting = defaultdict(list)
    for side, corners in ends.items():
        for index, corner in zip(side.of(_CORNERS), corners, strict=True):
            meeting[index].append(corner)
    agreed = {index: _agreed(entry, corners) for index, corners in meeting.items()}
    values = [value.value for value, _ in agreed.values()]
    datum = float(np.clip(0.0, min(values), max(values)))
    shifted, rounding = np.zeros((2, 2, 2))
    for index, (exact, gap) in agreed.items():
        rest = exact - Exact.of(datum)
        shifted.flat[index], rounding.flat[index] = rest.value, np.ptp(rest.ends) + gap
    return Loads(source, conditions, corners=shifted, corner_rounding=rounding, datum=datum)


def _ends(entry: Entry, load: Load, side: Side, fields: FieldReader) -> list[_Corner]:
    if isinstance(load.field, Formula) and not load.field.is_affine_in(side.along):
        raise entry.error(
            f"Dirichlet data must be affine in {'xy'[side.along]} along this side: "
            "other data cannot be met exactly, so no interval could be guaranteed"
        )
    corners = []
    for i, j in zip(*np.divmod(side.of(_CORNERS), 2), strict=True):
        x, y = fields.stated[0][i], fields.stated[1][j]
        try:
            value = value_at(entry.text(), fields.parameters, x, y)
        except FormulaError as error:
            raise entry.error(f"at x = {x.value:g}, y = {y.value:g}, {error}") from None
        width = load.field.enclose(Cells(*np.repeat([[x.value], [y.value]], 2, 0))).range.width
        corners.append(_Corner(side, value, width.item() + EPS * abs(value.value)))
    return corners


def _agreed(entry: Entry, corners: list[_Corner]) -> tuple[Exact, float]:
    """The value that is better known, and how far the other is from it."""
    first, last = corners[0], corners[-1]
    gap = abs(first.value - last.value).ends[1] if first.value != last.value else 0.0
    if gap > first.leeway + last.leeway + 1e-150:
        raise entry.error(
            f"the Dirichlet data jumps from {first.value.value:.15g} to {last.value.value:.15g} at "
            f"a corner of the {last.side.name.lower()} side, so the solution has no finite energy"
        )
    return min(corners, key=lambda corner: corner.leeway).value, gap
