"""A solution's potential and flux at any points."""

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import Array
from msfem.engines.solution import Solution
from msfem.problem.errors import ProblemError
from msfem.spaces.grid import Grid

_BATCH = 2**15


def fields_at(solution: Solution, x: ArrayLike, y: ArrayLike) -> Array:
    """û and the two components of q̂, along a new first index."""
    x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    shape, x, y = x.shape, x.ravel(), y.ravel()
    patches, loads = solution.patch_grid, solution.bounds[0].pair.loads
    x0, x1, y0, y1 = loads.domain
    for k in np.flatnonzero(~((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)))[:1]:
        raise ProblemError(f"({x[k]:g}, {y[k]:g}) lies outside the domain {list(loads.domain)}")
    owners = patches.x.cell_of(x) * patches.y.cells + patches.y.cell_of(y)
    order, values = np.argsort(owners, kind="stable"), np.empty((3, len(x)))
    for inside in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(x) else ():
        piece = solution.piece(int(owners[inside[0]]))
        for some in (inside[k : k + _BATCH] for k in range(0, len(inside), _BATCH)):
            fields = piece.potential, *piece.flux
            values[:, some] = [_at(piece.grid, field, x[some], y[some]) for field in fields]
    values[0] += loads.datum
    return values.reshape(3, *shape)


def _at(grid: Grid, field: Array, x: Array, y: Array) -> Array:
    i, left = grid.x.basis(x, np.zeros(len(x)), field.shape[0])
    j, right = grid.y.basis(y, np.zeros(len(y)), field.shape[1])
    return np.einsum("pi,pij,pj->p", left, field[i[:, :, None], j[:, None]], right)
