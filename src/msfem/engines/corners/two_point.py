"""What the usual finite volumes give, with harmonic means on the faces. It is no bound."""

import numpy as np

from msfem.engines.corners.network import Network
from msfem.engines.corners.stage import Stage
from msfem.problem.plane.model import PlaneProblem
from msfem.spaces.rings import Lattice, Ring


def two_point_conductivity(problem: PlaneProblem) -> float:
    """For a problem whose one goal is an effective conductivity."""
    (goal,), stage = problem.goals.values(), Stage.first(problem)
    if not problem.energy_factor(goal)[0]:
        return 0.0
    kinds, lattice = stage.kinds, Lattice(stage.pixels.shape, Ring(1))
    table, values = np.zeros((kinds.count, 4, 4)), kinds.conductance[:, kinds.phases]
    for first, last in zip(range(4), (1, 2, 3, 0), strict=True):
        half_face = 1 / np.sum(1 / values[first % 2, [first, last]], axis=0)
        table[:, [first, last], [last, first]] = -half_face[:, None]
    table[:, range(4), range(4)] = -table.sum(axis=2)
    # A unit flow enters one side, and its potential there is the resistance.
    inlet, outlet = problem.loads.dirichlet_sides
    flow, grounded = np.zeros(lattice.shape), np.zeros(lattice.shape, bool)
    inlet.of(flow)[0], outlet.of(grounded)[:] = 1.0, True
    potential = Network(lattice, table, kinds.of_cell, grounded.ravel(), is_coarse=True).solve(
        flow.ravel()
    )
    length, width = (problem.domain.length(axis) for axis in (inlet.axis, inlet.along))
    return float(length / width / (potential @ flow.ravel()))
