"""The next grid of a direct solve: lines where the error is, or a higher degree."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array, minus
from msfem.engines.direct.grids import MAX_DEGREE, degrees_for
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.sampled import values_of
from msfem.spaces.axis import legendre_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid, distinct
from msfem.spaces.marking import grade, mark_slabs
from msfem.spaces.rules import tiles

_FEW_LINES = 12
_POLLUTION = 0.01
_GRADING = 0.2  # the share of a cell that is cut off beside a jump of the data


def next_degree(
    degree: int, excess: float, previous: tuple[int, float] | None, is_smooth: bool
) -> int:
    """The degree that should meet the tolerance, which the width passes by the factor `excess`.

    `previous` is the degree and the excess of the last step, if they give a rate of convergence.
    """
    wanted = degree + (degrees_for(excess) if is_smooth else 1)
    if previous and previous[1] > 1.1 * excess:
        rate = np.log(previous[1] / excess) / np.log(degree / previous[0])
        wanted = degree * excess ** min(1 / rate, 1.0)
    return int(np.clip(np.ceil(wanted - 0.1), degree + 1, min(degree + 3, MAX_DEGREE)))


def directional_errors(bound: EnergyBound) -> Array:
    """The squared error that cutting each cell would remove, indexed [axis, x cell, y cell].

    A grid that is too coarse in x leaves residuals made of the Legendre modes in x that it lacks.
    The smooth rest is mostly pollution from elsewhere, and counts for little.
    """
    pair = bound.pair
    ((fields,),) = bound.defects.fields
    grid = fields.grid
    count = grid.degree + 3
    t, weights = gauss(count)
    modes = legendre_values(t, count) * np.sqrt(2 * np.arange(count) + 1) * weights[:, None]
    lacking = np.zeros((2, grid.x.cells, grid.y.cells))
    for tile in tiles(grid.x.lines, grid.y.lines, count):
        tensor = pair.medium.sample(tile.points)
        gradient, flux = values_of(fields.gradient(tile)), values_of(fields.flux(tile))
        dx, dy = minus(flux, tensor.times(gradient))
        size = np.maximum.outer(grid.x.widths[tile.x.cells], grid.y.widths[tile.y.cells]) / np.pi
        imbalance = pair.loads.source.sample(tile.points) + fields.divergence.on(tile).values
        for residual, a, factor in (
            (dx, tensor.xx, 1),
            (dy, tensor.yy, 1),
            (imbalance, tensor.xx, size),
        ):
            cells = (residual / np.sqrt(a)).reshape(len(size), count, -1, count).swapaxes(1, 2)
            squares = (modes.T @ cells @ modes) ** 2
            tails = squares[..., grid.degree :, :], squares[..., grid.degree :]
            lacking[:, tile.x.cells, tile.y.cells] += [
                factor**2 * s.sum(axis=(2, 3)) for s in tails
            ]
    lacking *= grid.areas
    total = lacking.sum(axis=0)
    shares = np.divide(lacking, total, out=np.full_like(lacking, 0.5), where=total > 0)
    return lacking + _POLLUTION * shares * bound.cell_squares[0]


def next_grid(grid: Grid, errors: Sequence[Array], jumps: Sequence[Array], bulk: float) -> Grid:
    """Cut the rows and columns of cells that hold the share `bulk` of the errors most cheaply.

    `errors` has one entry for each cell of each axis. Where the cuts are many, and would add half
    as many unknowns as a higher degree, the degree is raised instead.
    """
    marked = mark_slabs(errors, bulk, costs=[grid.y.cells, grid.x.cells])
    x, y = (_graded(grid[axis].lines, marked[axis], jumps[axis]) for axis in (0, 1))
    cut = Grid.of(x, y, grid.degree)
    raised = Grid.of(grid.x.lines, grid.y.lines, grid.degree + 1)
    is_local = len(x) + len(y) - grid.x.cells - grid.y.cells <= _FEW_LINES
    is_cheap = is_local or cut.size < (grid.size + raised.size) / 2
    if (grid.size < cut.size and is_cheap) or grid.degree == MAX_DEGREE:
        return cut
    return raised


def _graded(lines: Array, marked: Array, jumps: Array) -> Array:
    """The lines of one axis, with the marked slabs cut towards the jumps inside the domain."""
    finer = grade(lines, marked, np.isin(lines, jumps[1:-1]), _GRADING)
    return distinct(finer, lines[0], lines[-1])
