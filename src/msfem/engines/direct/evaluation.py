"""Piecewise polynomial fields at any points, and their flows. They carry no guarantee."""

from collections.abc import Callable, Mapping

import numpy as np

from msfem.arrays import Array
from msfem.engines.solution import source_totals
from msfem.problem.geometry import Side
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.pair import Pair, Piece
from msfem.proof.grids.quadrature import LoadQuadrature
from msfem.spaces.grid import Grid

_BATCH = 2**15


def fields_at(
    patches: Grid, piece_on: Callable[[int], Piece], offset: float, x: Array, y: Array
) -> Array:
    """û and the two components of q̂, indexed [field, point]."""
    owners = patches.x.cell_of(x) * patches.y.cells + patches.y.cell_of(y)
    order = np.argsort(owners, kind="stable")
    values = np.empty((3, len(x)))
    if not len(x):
        return values
    for inside in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        piece = piece_on(int(owners[inside[0]]))
        fields = piece.potential, *piece.flux
        for first in range(0, len(inside), _BATCH):
            some = inside[first : first + _BATCH]
            values[:, some] = [_at(piece.grid, field, x[some], y[some]) for field in fields]
    values[0] += offset
    return values


def _at(grid: Grid, field: Array, x: Array, y: Array) -> Array:
    i, left = grid.x.basis(x, np.zeros(len(x)), field.shape[0])
    j, right = grid.y.basis(y, np.zeros(len(y)), field.shape[1])
    return np.einsum("pi,pij,pj->p", left, field[i[:, :, None], j[:, None]], right)


def balance(pair: Pair) -> dict[str, float]:
    """What the flux of a pair of one piece brings in by each side and source."""
    (piece,) = pair.pieces
    grid, loads = piece.grid, pair.loads
    entering = {}
    for side in Side.every(2):
        means = side.of(piece.flux[side.axis])[:: grid.degree]
        entering[side] = side.outward * float(means @ grid[side.along].widths)
    quadrature = LoadQuadrature.of(loads.source, grid.box, [grid], 0, loads.line_map)
    (sources,) = quadrature.integrate(lambda source: [source.mean()])
    return named_flows(loads, entering, sources.middle)


def named_flows(loads: Loads, entering: Mapping[Side, float], sources: Array) -> dict[str, float]:
    """The flows through the sides that are not closed, and the totals of the cells' sources."""
    fixed = sorted(loads.dirichlet_sides)
    loaded = sorted(side for side, g in loads.tractions.items() if not g.is_zero_on(g.region))
    return {side.name(2): entering[side] for side in fixed + loaded} | source_totals(sources)
