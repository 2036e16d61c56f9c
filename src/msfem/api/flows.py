"""The flows through a medium that define its effective conductivities."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Side
from msfem.problem.lines import StatedLines
from msfem.problem.medium import Medium
from msfem.problem.model import FixedSet, Goal, LoadCase, Problem

BOUNDARIES = {
    "fixed": "each is the mean flux under a unit mean gradient, with u fixed on the two sides that "
    "the flow crosses, and no flow through the others",
    "periodic": "each entry is a mean flux under a unit mean gradient, with a periodic flux, and u "
    "periodic but for that gradient",
    "linear": "each entry is a mean flux under a unit mean gradient, with u linear on all sides",
}


def flows(
    medium: Medium, stated: StatedLines, axes: Sequence[int], boundary: str
) -> dict[str, Problem]:
    """One problem for each axis or, for a whole tensor, one for all under the first's name."""
    if boundary != "fixed":
        return {"xyz"[axes[0]]: _tensor(medium, stated, axes, boundary == "periodic")}
    return {"xyz"[axis]: _across(medium, stated, axis) for axis in axes}


def _across(medium: Medium, stated: StatedLines, axis: int) -> Problem:
    """The flow between two opposite sides. Its goal is an energy, so u is its own adjoint."""
    domain, sides = medium.region, {"inlet": Side(axis, 0), "outlet": Side(axis, 1)}
    fixed = {name: FixedSet(name, (domain.side(side),)) for name, side in sides.items()}
    # In a plane u is the coordinate itself. In a volume it starts from zero.
    inlet = Exact.of(domain.extent(axis)[0] if len(domain.axes) == 2 else 0)
    outlet = inlet + Exact.of(stated.length(domain, axis))
    case = LoadCase(medium.label, dirichlet={"inlet": inlet, "outlet": outlet})
    goal = Goal("effective", 0, factor=-1 / stated.measure(domain))
    return Problem(medium, (case,), {"xyz"[axis]: goal}, stated, fixed)


def _tensor(medium: Medium, stated: StatedLines, axes: Sequence[int], is_periodic: bool) -> Problem:
    """One case for each axis's mean gradient. Entry ij is the energy product of cases i and j."""
    domain, label = medium.region, medium.label
    lengths = np.array([stated.length(domain, axis) for axis in axes])
    # A period's jump needs few bits. The factor makes up for that.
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
    linear = (
        Datum(label, domain, formula_field("xyz"[axis], {}, len(domain.axes))) for axis in axes
    )
    return Problem(
        medium,
        tuple(LoadCase(label, dirichlet={"sides": u}) for u in linear),
        goals,
        stated,
        {"sides": sides},
    )
