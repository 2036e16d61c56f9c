"""The usual two-point finite volumes, for comparison. Nothing here is a bound."""

import numpy as np

from msfem.engines.cells.flux import FluxSolver, resistances
from msfem.problem.model import Problem
from msfem.proof.cells.model import Model
from msfem.spaces.layout import Layout

_ACCURACY = 1e-8


def two_point_conductivity(problem: Problem, goal: str) -> float:
    """What the two-point scheme gives for an entry on the diagonal of an effective tensor.

    The scheme is the lowest Raviart-Thomas method with a lumped mass matrix, whose diagonal has
    1/2 for each 1/3.
    """
    model = Model(Layout(problem, problem.lines()), problem.dimension * (1,), 0)
    if not model.layout.count:
        return 0.0
    entry = problem.goals[goal]
    network = model.network()
    solver = FluxSolver(model, network)
    conductances = 2 / 3 / resistances(model, network)
    forces = solver.right_hand_side(entry.primal)
    _, energy = solver.by_pressures(
        lambda rises: conductances * rises, forces, np.zeros(network.size), _ACCURACY
    )
    return -entry.factor * energy()
