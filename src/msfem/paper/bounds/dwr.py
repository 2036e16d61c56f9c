"""The dual weighted residual (paper, section 4.1). It is an indicator, and no bound."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msfem.paper.online.recovery import recover
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.pair import Pair


def weighted_values(coarse: CoarseProblem, primal: Pair, goals: Sequence[Loads]) -> list[float]:
    """Q(û) + R(z₊) for each goal, with z₊ from the MsFEM space of the next order.

    Less Q(u_H), it indicates the error. It cannot see that of the fine grids, which z₊ shares.
    A patch with h_K = H_K has no room for another order, and lends z₊ the first level's grid.
    """
    current = coarse.discretisation
    richer = replace(current, order=current.order + 1, levels=np.maximum(current.levels, 1))
    finer = CoarseProblem(coarse.mesh, richer, primal.loads)
    fields, residuals = [], []
    for patch, piece in zip(finer.mesh.patches, primal.pieces, strict=True):
        x, y = (patch.grid[a].interpolant_of(piece.grid[a]) for a in (0, 1))
        fields.append(x @ piece.potential @ y.T)
        residuals.append(patch.load_vector(primal.loads) - patch.forces(fields[-1]))
    values = []
    for goal in goals:
        adjoint = recover(finer.mesh, goal, finer.fields(finer.solve(goal)))
        residual = sum(r @ z.ravel() for r, z in zip(residuals, adjoint, strict=True))
        values.append(finer.goal_value(fields, primal.loads, goal) + float(residual))
    return values
