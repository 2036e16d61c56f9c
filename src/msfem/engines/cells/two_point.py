"""The usual two-point finite volumes, for comparison. Nothing here is a bound."""

from math import prod

import numpy as np

from msfem import limits
from msfem.engines.cells.flux import FluxSolver, resistances
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.model import Problem
from msfem.proof.cells.model import Model
from msfem.spaces.layout import Layout

_ACCURACY = 1e-8
_CELL_BYTES = {2: 760, 3: 480}


def two_point_conductivities(problem: Problem) -> dict[str, float]:
    """What the two-point scheme gives for each entry on the diagonal of an effective tensor."""
    limits.reserve(_CELL_BYTES[problem.dimension] * prod(len(at) - 1 for at in problem.lines()))
    names = [name for name, goal in problem.goals.items() if goal.primal == goal.adjoint]
    values = shared_zeros((len(names),))

    def solve(task: int) -> None:
        values[task] = _conductivity(problem, names[task])

    with limits.one_core():
        run_tasks(solve, len(names), isolated=True)
    return dict(zip(names, values.tolist(), strict=True))


def _conductivity(problem: Problem, goal: str) -> float:
    """One of the `two_point_conductivities`.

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
