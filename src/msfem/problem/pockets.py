"""Loads and goals that insulators make void. A *pocket* conducts, but reaches no Dirichlet side."""

import logging

import numpy as np

from msfem.problem.errors import ProblemError
from msfem.problem.goals import Goal
from msfem.problem.loads import Loads
from msfem.problem.medium import Medium


def refuse_insulators(medium: Medium) -> None:
    if medium.clusters:
        raise ProblemError(
            f"{medium.label}: the paper's method takes no insulators; `certify` does"
        )


def check_loads(medium: Medium, loads: Loads) -> None:
    if not (clusters := medium.clusters):
        return
    is_drained = clusters.touching(loads.dirichlet_sides)
    for load in (loads.source, *loads.tractions.values()):
        cells = clusters.cells_in(load.region, [load.jumps(axis) for axis in (0, 1)])
        labels, is_loaded = clusters.on(cells), load.field.enclose(cells).range.most > 1e-300
        if np.any(sealed := is_loaded & (labels > 0) & ~is_drained[labels]):
            raise ProblemError(
                f"{load.label}: not zero at {cells.place(sealed)}, in a pocket that insulators "
                "seal off from every Dirichlet side, so there is no steady state; make it zero "
                "there, or make the pocket an insulator"
            )
        if np.any(ignored := is_loaded & (labels == 0)):
            logging.getLogger("msfem").warning(
                "%s: ignored on insulators, as at %s", load.label, cells.place(ignored)
            )


def check_goal(label: str, medium: Medium, goal: Goal) -> None:
    if not (clusters := medium.clusters) or not goal.is_mean:
        return
    labels = clusters.on(cells := clusters.cells_in(goal.region))
    if not labels.any():
        raise ProblemError(f"{label}: its region is all insulator, so it has no mean")
    sealed = (labels > 0) & ~clusters.touching(goal.loads.dirichlet_sides)[labels]
    if goal.loads.weight and sealed.any():
        raise ProblemError(
            f"{label}: u is not determined at {cells.place(sealed)}, in a pocket that insulators "
            "seal off from every Dirichlet side; leave the pocket out of the goal, or make it an "
            "insulator"
        )
