"""What other packages may ask of this engine, besides its offer."""

from collections.abc import Sequence

import numpy as np

from msfem import ranks
from msfem.engines.voxels import pressures
from msfem.engines.voxels.detours import detours
from msfem.engines.voxels.pairs import VoxelPairs
from msfem.engines.voxels.solution import solve_shard
from msfem.engines.voxels.tiles import on_tiles
from msfem.problem.model import Problem
from msfem.proof.voxels.faces import may_have_fixed_faces
from msfem.proof.voxels.model import VoxelModel, conducting_runs
from msfem.spaces.cell_grid import CellGrid

__all__ = ["check", "connected_shares", "solve_shard", "two_point_conductivities"]

_ACCURACY = 1e-8


def check(problem: Problem) -> None:
    """Raise `ProblemError` if a problem is ill-posed, by making pairs of no pressures at all."""
    with ranks.current().together():
        model = VoxelModel(problem, ranks.current())
        idle = pressures.idle(model)
        pairs = VoxelPairs(model, idle, detours(model, idle))
        blocks = [block for block in model.blocks if may_have_fixed_faces(model.grid, block)]
        on_tiles(lambda block: len(pairs.on(block)), blocks)


def connected_shares(problem: Problem, axes: Sequence[int]) -> list[float]:
    """For each axis, the share of a volume that is joined to both its ends, or round its period."""
    with ranks.current().together():
        grid = CellGrid(problem, problem.lines(), ranks.current())
        runs = conducting_runs(grid)
        labels, winds = runs.clusters(grid.ranks, problem.periodic)
        labels, starts, stops = labels[runs.own], runs.starts[runs.own], runs.stops[runs.own]
        y, z = runs.rows_of_own()
        along_x, along_y, along_z = (widths / widths.sum() for widths in grid.widths)
        before = np.append(0, np.cumsum(along_x))
        sizes = (before[stops] - before[starts]) * along_y[y] * along_z[z]
        shares = []
        for axis in axes:
            is_joined = winds[:, axis]
            if not problem.periodic:
                first, last = ((starts, stops - 1), (y, y), (z, z))[axis]
                at_ends = labels[first == 0], labels[last == grid.shape[axis] - 1]
                inlet, outlet = (grid.ranks.gathered(np.unique(own)) for own in at_ends)
                is_joined = np.isin(np.arange(len(winds)), np.intersect1d(inlet, outlet))
            shares.append(float(grid.ranks.total(sizes[is_joined[labels]].sum())))
    return shares


def two_point_conductivities(problem: Problem) -> dict[str, float]:
    """What the two-point scheme gives for each entry on the diagonal of an effective tensor."""
    with ranks.current().together():
        energies = pressures.solved(VoxelModel(problem, ranks.current()), _ACCURACY).energies
    return {
        name: float(np.abs(goal.factor * energies[goal.primal]))
        for name, goal in problem.goals.items()
        if goal.primal == goal.adjoint
    }
