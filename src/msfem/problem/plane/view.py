"""Derive the plane engines' view of a problem, or say what they cannot take of it."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from msfem.arrays import Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO
from msfem.problem.geometry import PLANE_SIDES, Side
from msfem.problem.line_map import LineMap
from msfem.problem.model import Goal, LoadCase, Problem
from msfem.problem.plane.corners import corner_values
from msfem.problem.plane.goals import Adjoints, PlaneGoal
from msfem.problem.plane.loads import Condition, Dirichlet, Loads, Neumann
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.pockets import has_loaded_pocket

_THIN = 1e-4

# Engines know earlier work by the identity of its loads, and `with_source` keeps a goal's case.
_primal_loads: "WeakKeyDictionary[LoadCase, Loads]" = WeakKeyDictionary()
_plane_goals: "WeakKeyDictionary[LoadCase, PlaneGoal]" = WeakKeyDictionary()


class NotPlane(Exception):
    """The problem has a `feature` that the plane engines lack. `label` is where that is stated."""

    def __init__(self, feature: str, label: str) -> None:
        super().__init__(feature, label)
        self.feature, self.label = feature, label


def plane_view(problem: Problem) -> PlaneProblem | None:
    """None if the plane engines cannot take the problem."""
    try:
        return as_plane(problem)
    except NotPlane:
        return None


def as_plane(problem: Problem) -> PlaneProblem:
    """Raise `NotPlane` if there is no such view, and `ProblemError` if its sides disagree."""
    sides = _dirichlet_sides(problem)
    _require_plane(problem, sides)
    first, line_map = problem.cases[0], _line_map(problem)
    is_new = first not in _primal_loads
    loads = _loads(problem, sides) if is_new else _primal_loads[first]
    loads, adjoints, goals = _mapped(loads, line_map), Adjoints(loads, problem.stated), {}
    for name, goal in problem.goals.items():
        case = problem.cases[goal.adjoint]
        known = _plane_goals.get(case) or _goal(goal, case, adjoints, sides)
        goals[name] = _plane_goals[case] = replace(known, loads=_mapped(known.loads, line_map))
    plane = PlaneProblem(problem, loads, goals)
    if is_new and has_loaded_pocket(problem.medium, plane.cases):
        raise NotPlane("insulators", problem.medium.label)
    _primal_loads[first] = loads
    return plane


def _dirichlet_sides(problem: Problem) -> dict[str, Side]:
    """The fixed sets that are whole sides, however they are stated."""
    sides = {(problem.domain.side(side),): side for side in Side.every(problem.dimension)}
    return {name: sides[s.boxes] for name, s in problem.fixed.items() if s.boxes in sides}


def _require_plane(problem: Problem, sides: dict[str, Side]) -> None:
    first, medium = problem.cases[0], problem.medium
    transfers = [place for place, datum in problem.transfers.items() if datum.field != ZERO]
    features = {
        "three dimensions": problem.dimension > 2,
        "fixed regions": len(set(sides.values())) < len(problem.fixed),
        "leakage": None in transfers,
        "Robin sides": any(transfers),
        "periodic sides": problem.periodic,
        "a domain with no Dirichlet side": not sides,
        "several sets of loads": any(g.primal for g in problem.goals.values()),
    }
    for feature, is_used in features.items():
        if is_used:
            raise NotPlane(feature, first.label)
    for name, side in sides.items():
        if isinstance(value := first.dirichlet[name], Datum) and value.bends_along(side.along):
            raise NotPlane("Dirichlet data that is not affine", value.label)
    if medium.xy != ZERO and medium.clusters:
        raise NotPlane("insulators", medium.label)


def _loads(problem: Problem, sides: dict[str, Side]) -> Loads:
    case, domain = problem.cases[0], problem.domain
    values: dict[Side, Exact | Datum] = {side: case.dirichlet[name] for name, side in sides.items()}
    try:
        corners = corner_values(values, problem.stated, case.label)
    except ProblemError:
        if problem.medium.clusters:  # the sides that disagree may meet in an insulator
            raise NotPlane("insulators", problem.medium.label) from None
        raise
    conditions: dict[Side, Condition] = {}
    for side in PLANE_SIDES:
        inflow = case.sources.get(side, Datum("boundary", domain.side(side)))
        conditions[side] = Dirichlet() if side in values else Neumann(inflow)
    return Loads(
        case.sources.get(None, Datum("source", domain)),
        conditions,
        corners=corners.values,
        corner_rounding=corners.rounding,
        offset=corners.offset,
    )


def _goal(goal: Goal, case: LoadCase, adjoints: Adjoints, sides: dict[str, Side]) -> PlaneGoal:
    if goal.kind == "effective":
        return adjoints.effective(next(iter(sides.values())).axis)
    if case.gradient:
        return adjoints.gradient(*case.gradient)
    if case.flux:
        return adjoints.flux(*case.flux)
    if goal.kind == "flow":
        return adjoints.flow(_flow_side(case, sides))
    if len(case.averages) > 1:
        return adjoints.relative_mean(*case.boxes)
    (average,) = case.averages
    if average.place in sides.values():
        raise NotPlane("fixed regions", case.label)
    return adjoints.side_mean(average.place) if average.place else adjoints.mean(average.box)


def _flow_side(case: LoadCase, sides: dict[str, Side]) -> Side:
    """The side that a flow passes. Any other Dirichlet side must lie opposite."""
    if case.given_flow and case.given_flow not in sides.values():
        return case.given_flow
    for side in (sides[name] for name in case.dirichlet):
        if all(other.axis == side.axis for other in sides.values()):
            return side
    raise NotPlane("the goal flow", case.label)


def firm_lines(problem: Problem) -> list[Array]:
    """The lines that a line map must follow: the medium's, and those of a load's thin gaps."""
    first, firm = problem.cases[0], problem.medium.lines()
    boxes = [box for case in problem.cases for box in case.boxes]
    for axis, gaps in enumerate(problem.line_map.gaps):
        thin = np.flatnonzero(gaps.shares < _THIN)
        ends = np.array([gaps.lines[thin], gaps.lines[thin + 1]])
        loads = [box.extent(axis) for box in boxes] + [
            f.jumps(axis) for f in first.sources.values()
        ]
        for lines in loads if thin.size else ():
            firm[axis] = np.append(firm[axis], ends[:, np.isin(ends, lines).all(axis=0)])
    return firm


def _line_map(problem: Problem) -> LineMap:
    """The problem's, without the slivers whose stretch would cost more than their neglect.

    The one changes the integrals by its share. The other does so by the root of its width's.
    """
    whole = problem.line_map
    unwanted = [g.stretches > np.maximum(np.sqrt(g.shares), _THIN) for g in whole.gaps]
    if not any(map(np.any, unwanted)):
        return whole
    return whole.closing(problem.stated, unwanted, firm_lines(problem))


def _mapped(loads: Loads, line_map: LineMap) -> Loads:
    """The loads with the map that all cases share. If they have it, they stay the same object."""
    return loads if loads.line_map.same_as(line_map) else replace(loads, line_map=line_map)
