"""A problem as a plane `PlaneProblem`, for the faster engines, if it has only what they take."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.formulas.parser import FormulaError, value_at
from msfem.inputs.conditions import Boundary
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FieldReader
from msfem.problem.geometry import PLANE_SIDES, Cells, Side
from msfem.problem.model import AnyProblem, Datum, LoadCase, Problem
from msfem.problem.plane import goals
from msfem.problem.plane.loads import Condition, Dirichlet, Load, Loads, Neumann
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.pockets import has_loaded_pocket

_WALLS = {side.name(2): side for side in Side.every(2)}
_CORNERS = np.arange(4).reshape(2, 2)


class _Corner(NamedTuple):
    side: Side
    value: Exact
    leeway: float
    """How far another side may disagree, if a program worked its numbers out in doubles."""


def planar(
    problem: Problem,
    boundary: Boundary,
    fields: FieldReader,
    scale: float | None,
    coarse: tuple[int, int] | None,
    general: Callable[[Problem], Problem],
) -> PlaneProblem | None:
    first, *adjoints = problem.cases
    if not problem.medium.suits_plane_engines or problem.transfers or problem.periodic:
        return None
    if not problem.fixed or not problem.fixed.keys() <= _WALLS.keys():
        return None
    if curved_side(first):
        return None
    if any(goal.kind == "flow" or len(goal.regions) > 1 for goal in problem.goals.values()):
        return None
    try:
        loads = _loads(first, boundary, fields)
    except ProblemError:
        if problem.medium.clusters:
            return None  # the sides that disagree may meet in an insulator
        raise
    found = dict(zip(problem.goals, (_goal(case, loads, fields) for case in adjoints), strict=True))

    with_other_source = partial(_with_other_source, problem, fields, general)
    kept = {
        key: getattr(problem, key)
        for key in ("stated", "tolerance", "absolute_tolerance", "data_files", "file")
    }
    plane = PlaneProblem(
        problem.medium,
        loads,
        found,
        with_other_source=with_other_source,
        scale=scale,
        coarse=coarse,
        **kept,
    )
    return None if has_loaded_pocket(plane.medium, plane.cases) else plane


def curved_side(case: LoadCase) -> Datum | None:
    """The first Dirichlet data that is not affine along its side."""
    for name, value in case.dirichlet.items():
        if isinstance(value, Datum) and value.bends_along(_WALLS[name].along):
            return value
    return None


def _with_other_source(
    problem: Problem,
    fields: FieldReader,
    general: Callable[[Problem], Problem],
    plane: PlaneProblem,
    source: object,
) -> AnyProblem:
    changed = problem.with_source(source)
    loads = replace(plane.loads, source=_load(changed.cases[0], None, fields))
    if has_loaded_pocket(plane.medium, [loads]):
        return general(replace(changed, tolerance=plane.tolerance))
    return replace(plane, loads=loads, stated=changed.stated)


def _goal(case: LoadCase, primal: Loads, fields: FieldReader) -> goals.PlaneGoal:
    (box,) = case.boxes
    measure = fields.stated.measure(box)
    if case.gradient:
        return goals.gradient_mean(primal, box, measure, case.gradient.axis)
    if case.flux:
        return goals.flux_mean(primal, box, measure, case.flux.axis)
    if side := case.averages[0].place:
        return goals.side_mean(primal, side, measure)
    return goals.box_mean(primal, box, measure)


def _load(case: LoadCase, side: Side | None, fields: FieldReader) -> Load:
    if side in case.sources:
        return fields.loads[case.sources[side].label]
    return Load("source", fields.domain.side(side) if side else fields.domain)


def _loads(case: LoadCase, boundary: Boundary, fields: FieldReader) -> Loads:
    source, entry = _load(case, None, fields), boundary.entry
    if entry is None:
        return Loads(source)
    conditions: dict[Side, Condition] = dict.fromkeys(PLANE_SIDES, Dirichlet())
    ends = {side: 2 * [_Corner(side, Exact.of(0), 0.0)] for side in PLANE_SIDES}
    for side, (kind, value) in boundary.given.items():
        if kind == "neumann":
            conditions[side] = Neumann(fields.loads[value.label])
            del ends[side]
        else:
            ends[side] = _ends(value, fields.loads[value.label], side, fields)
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
    return Loads(source, conditions, corners=shifted, corner_rounding=rounding, offset=datum)


def _ends(entry: Entry, load: Load, side: Side, fields: FieldReader) -> list[_Corner]:
    corners = []
    for i, j in zip(*np.divmod(side.of(_CORNERS), 2), strict=True):
        x, y = (
            axis.stop if end else axis.start
            for axis, end in zip(fields.stated, (i, j), strict=True)
        )
        try:
            value = value_at(entry.text(), fields.parameters, x, y)
        except FormulaError as error:
            raise entry.error(f"at x = {x.value:g}, y = {y.value:g}, {error}") from None
        width = load.field.enclose(Cells.of(*np.repeat([[x.value], [y.value]], 2, 0))).range.width
        corners.append(_Corner(side, value, width.item() + EPS * abs(value.value)))
    return corners


def _agreed(entry: Entry, corners: list[_Corner]) -> tuple[Exact, float]:
    """The value that is better known, and how far the other is from it."""
    first, last = corners[0], corners[-1]
    gap = abs(first.value - last.value).ends[1] if first.value != last.value else 0.0
    if gap > first.leeway + last.leeway + 1e-150:
        raise entry.error(
            f"the Dirichlet data jumps from {first.value.value:.15g} to {last.value.value:.15g} at "
            f"a corner of the {last.side.name(2)} side, so the solution has no finite energy; "
            "make the sides agree there (one that is not given has u = 0), or fix u on a part of "
            "the side with `fixed`"
        )
    return min(corners, key=lambda corner: corner.leeway).value, gap
