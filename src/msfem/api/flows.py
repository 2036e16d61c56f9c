"""The flows through a medium that define its effective conductivities."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from msfem.inputs.document import Entry
from msfem.inputs.problem_file import problem_from
from msfem.problem.constants import Exact
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Wall
from msfem.problem.medium import Medium
from msfem.problem.statement import AnyProblem, Case, Datum, FixedSet, Quantity, Statement

BOUNDARIES = {
    "fixed": "each is the mean flux under a unit mean gradient, with u fixed on the two sides that "
    "the flow crosses, and no flow through the others",
    "periodic": "each entry is a mean flux under a unit mean gradient, with a periodic flux, and u "
    "periodic but for that gradient",
    "linear": "each entry is a mean flux under a unit mean gradient, with u linear on all sides",
}


def flows(medium: Medium, axes: Sequence[int], boundary: str) -> dict[str, AnyProblem]:
    """Under the name of the direction of each one's first case."""
    if boundary != "fixed":
        return {"xyz"[axes[0]]: _tensor(medium, axes, boundary == "periodic")}
    across = _across_a_plane if medium.suits_plane_engines else _across
    return {"xyz"[axis]: across(medium, axis) for axis in axes}


def _across(medium: Medium, axis: int) -> Statement:
    """The value is an energy, so u is its own adjoint, but for its sign."""
    domain, walls = medium.region, {"inlet": Wall(axis, 0), "outlet": Wall(axis, 1)}
    fixed = {name: FixedSet(name, (domain.wall(wall),)) for name, wall in walls.items()}
    case = Case(medium.label, held={"inlet": Exact.of(0), "outlet": Exact.of(domain.length(axis))})
    return Statement(
        medium, (case,), {"xyz"[axis]: Quantity("effective", 0, factor=-1 / domain.measure)}, fixed
    )


def _across_a_plane(medium: Medium, axis: int) -> AnyProblem:
    domain, name = medium.region, "xy"[axis]
    sides = {
        wall.name(2): {"dirichlet": name} if wall.axis == axis else {"neumann": 0}
        for wall in Wall.every(2)
    }
    keys = {
        "domain": list(domain),
        "coefficient": 1,
        "boundary": sides,
        "goals": {name: {"kind": "flux", "direction": name}},
    }
    return replace(problem_from(Entry.of(medium.label, keys), {}), medium=medium)


def _tensor(medium: Medium, axes: Sequence[int], is_periodic: bool) -> Statement:
    domain, label = medium.region, medium.label
    lengths = np.array([domain.length(axis) for axis in axes])
    rises = lengths.astype(np.float32).astype(float) if is_periodic else lengths
    goals = {
        "xyz"[axes[i]] + "xyz"[axes[j]]: Quantity(
            "effective",
            j,
            primal=i,
            factor=-float((lengths / rises)[[i, j]].prod()) / domain.measure,
        )
        for i, j in combinations_with_replacement(range(len(axes)), 2)
    }
    if is_periodic:
        cases = (
            Case(label, jumps={axis: rise}) for axis, rise in zip(axes, rises.tolist(), strict=True)
        )
        return Statement(medium, tuple(cases), goals, periodic=tuple(domain.axes))
    sides = FixedSet("sides", tuple(map(domain.wall, Wall.every(len(domain.axes)))))
    linear = (Datum(label, formula_field("xyz"[axis], {}, len(domain.axes))) for axis in axes)
    return Statement(
        medium, tuple(Case(label, held={"sides": u}) for u in linear), goals, {"sides": sides}
    )
