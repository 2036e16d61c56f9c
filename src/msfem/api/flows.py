"""The flows through a medium that define its effective conductivities."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from msfem.formulas.constants import Exact
from msfem.problem.formula import formula_field
from msfem.problem.geometry import PLANE_SIDES, Side
from msfem.problem.lines import StatedLines
from msfem.problem.medium import Medium
from msfem.problem.model import AnyProblem, Datum, FixedSet, Goal, LoadCase, Problem
from msfem.problem.plane.goals import flux_mean
from msfem.problem.plane.loads import Condition, Dirichlet, Load, Loads, Neumann
from msfem.problem.plane.model import PlaneProblem

BOUNDARIES = {
    "fixed": "each is the mean flux under a unit mean gradient, with u fixed on the two sides that "
    "the flow crosses, and no flow through the others",
    "periodic": "each entry is a mean flux under a unit mean gradient, with a periodic flux, and u "
    "periodic but for that gradient",
    "linear": "each entry is a mean flux under a unit mean gradient, with u linear on all sides",
}


def flows(
    medium: Medium, stated: StatedLines, axes: Sequence[int], boundary: str
) -> dict[str, AnyProblem]:
    """Under the name of the direction of each one's first case."""
    if boundary != "fixed":
        return {"xyz"[axes[0]]: _tensor(medium, stated, axes, boundary == "periodic")}
    across = _across_a_plane if medium.suits_plane_engines else _across
    return {"xyz"[axis]: across(medium, stated, axis) for axis in axes}


def _across(medium: Medium, stated: StatedLines, axis: int) -> Problem:
    """The value is an energy, so u is its own adjoint, but for its sign."""
    domain, sides = medium.region, {"inlet": Side(axis, 0), "outlet": Side(axis, 1)}
    fixed = {name: FixedSet(name, (domain.side(side),)) for name, side in sides.items()}
    rise = Exact.of(stated.length(domain, axis))
    case = LoadCase(medium.label, dirichlet={"inlet": Exact.of(0), "outlet": rise})
    goal = Goal("effective", 0, factor=-1 / stated.measure(domain))
    return Problem(medium, (case,), {"xyz"[axis]: goal}, stated, fixed)


def _across_a_plane(medium: Medium, stated: StatedLines, axis: int) -> PlaneProblem:
    domain, rise = medium.region, stated[axis].stop - stated[axis].start
    conditions: dict[Side, Condition] = {
        side: Dirichlet() if side.axis == axis else Neumann(Load("boundary", domain.side(side)))
        for side in PLANE_SIDES
    }
    is_outlet = np.indices((2, 2))[axis]
    loads = Loads(
        Load("source", domain),
        conditions,
        corners=rise.value * is_outlet,
        corner_rounding=np.ptp(rise.ends) * is_outlet,
        offset=domain.extent(axis)[0],
    )
    goal = flux_mean(loads, domain, stated.measure(domain), axis)
    return PlaneProblem(medium, loads, {"xy"[axis]: goal}, stated)


def _tensor(medium: Medium, stated: StatedLines, axes: Sequence[int], is_periodic: bool) -> Problem:
    domain, label = medium.region, medium.label
    lengths = np.array([stated.length(domain, axis) for axis in axes])
    rises = lengths.astype(np.float32).astype(float) if is_periodic else lengths
    goals = {
        "xyz"[axes[i]] + "xyz"[axes[j]]: Goal(
            "effective",
            j,
            primal=i,
            factor=-float((lengths / rises)[[i, j]].prod()) / stated.measure(domain),
        )
        for i, j in combinations_with_replacement(range(len(axes)), 2)
    }
    if is_periodic:
        cases = (
            LoadCase(label, jumps={axis: rise})
            for axis, rise in zip(axes, rises.tolist(), strict=True)
        )
        return Problem(medium, tuple(cases), goals, stated, periodic=tuple(domain.axes))
    sides = FixedSet("sides", tuple(map(domain.side, Side.every(len(domain.axes)))))
    linear = (Datum(label, formula_field("xyz"[axis], {}, len(domain.axes))) for axis in axes)
    return Problem(
        medium,
        tuple(LoadCase(label, dirichlet={"sides": u}) for u in linear),
        goals,
        stated,
        {"sides": sides},
    )
