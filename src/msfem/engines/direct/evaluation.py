"""Piecewise polynomial fields at any points."""

from collections.abc import Callable

import numpy as np

from msfem.arrays import Array
from msfem.proof.grids.pair import Piece
from msfem.spaces.grid import Grid

_BATCH = 2**15


def fields_at(patches: Grid, piece_on: Callable[[int], Piece], x: Array, y: Array) -> Array:
    """û and the two components of q̂, indexed [field, point]."""
    owners = patches.x.cell_of(x) * patches.y.cells + patches.y.cell_of(y)
    order, values = np.argsort(owners, kind="stable"), np.empty((3, len(x)))
    for inside in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(x) else ():
        piece = piece_on(int(owners[inside[0]]))
        for some in (inside[k : k + _BATCH] for k in range(0, len(inside), _BATCH)):
            fields = piece.potential, *piece.flux
            values[:, some] = [_at(piece.grid, field, x[some], y[some]) for field in fields]
    return values


def _at(grid: Grid, field: Array, x: Array, y: Array) -> Array:
    i, left = grid.x.basis(x, np.zeros(len(x)), field.shape[0])
    j, right = grid.y.basis(y, np.zeros(len(y)), field.shape[1])
    return np.einsum("pi,pij,pj->p", left, field[i[:, :, None], j[:, None]], right)
