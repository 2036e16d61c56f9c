"""What other packages may ask of this engine, besides its offer."""

import numpy as np

from msfem import ranks
from msfem.engines.voxels import pressures
from msfem.engines.voxels.detours import detours
from msfem.engines.voxels.pairs import VoxelPairs
from msfem.engines.voxels.solution import solve_shard
from msfem.engines.voxels.tiles import on_tiles
from msfem.problem.model import Problem
from msfem.proof.voxels.faces import may_have_fixed_faces
from msfem.proof.voxels.model import VoxelModel

__all__ = ["check", "solve_shard", "two_point_conductivities"]

_ACCURACY = 1e-8


def check(problem: Problem) -> None:
    """Raise `ProblemError` if a problem is ill-posed, by making pairs of no pressures at all."""
    with ranks.current().together():
        model = VoxelModel(problem, ranks.current())
        idle = pressures.idle(model)
        pairs = VoxelPairs(model, idle, detours(model, idle))
        blocks = [block for block in model.blocks if may_have_fixed_faces(model.grid, block)]
        on_tiles(lambda block: len(pairs.on(block)), blocks)


def two_point_conductivities(problem: Problem) -> dict[str, float]:
    """What the two-point scheme gives for each entry on the diagonal of an effective tensor."""
    with ranks.current().together():
        energies = pressures.solved(VoxelModel(problem, ranks.current()), _ACCURACY).energies
    return {
        name: float(np.abs(goal.factor * energies[goal.primal]))
        for name, goal in problem.goals.items()
        if goal.primal == goal.adjoint
    }
