"""The first grid of a direct solve, and the next: lines where the error is, or a degree more."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array, minus
from msfem.bounds.energy import EnergyBound
from msfem.fine.axis import gauss, legendre_values
from msfem.fine.grid import Grid, distinct, merged
from msfem.fine.quadrature import Quadrature
from msfem.problem.loads import Loads
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.resolution import Datum, survey

MAX_DEGREE = 8
_START_UNKNOWNS = 150_000
_FEW_LINES = 12
_POLLUTION = 0.01
_GRADING = 0.2  # the share of a cell that is cut off beside a jump of the data


def jump_lines(medium: Medium, cases: Sequence[Loads], axis: int) -> Array:
    """The domain's ends and the jumps of the data: where solutions may be singular."""
    data: list[Datum] = [medium, *(load for loads in cases for load in loads.body)]
    return distinct(np.concatenate([d.jumps(axis) for d in data]), *medium.region.extent(axis))


def first_grid(problem: Problem, cases: Sequence[Loads], max_unknowns: int) -> Grid:
    """The coarse mesh and the jumps, with about two cells for each of a formula's wiggles."""
    medium = problem.medium
    data: list[Datum] = [medium, *(d for c in cases for d in (c.source, *c.tractions.values()))]
    needed = [survey(d) for d in data if d.has_formula]
    firm = [jump_lines(medium, cases, axis) for axis in (0, 1)]
    for degree in (3, 2, 1) if needed else (2, 1):
        lines = [_first_lines(problem, firm[a], [n[a] for n in needed], a) for a in (0, 1)]
        if (grid := Grid.of(lines[0], lines[1], degree)).size <= _START_UNKNOWNS * (4 - degree):
            break
    while grid.size > max_unknowns and grid.size > 4:
        x, y = (np.append(axis.lines[:-1:2], axis.lines[-1]) for axis in grid)
        grid = Grid.of(x, y, 1)
    return grid


def _first_lines(problem: Problem, firm: Array, needed: Sequence[Array], axis: int) -> Array:
    lines = problem.coarse_lines(axis)
    if not needed:
        return merged(firm, lines)
    resolved = np.unique(np.concatenate(needed))
    wanted = problem.domain.length(axis) / (problem.scale or np.inf) * 2
    # The hint is trusted only as far as the formulas bear it out.
    count = min(wanted, len(resolved) / 2) if problem.scale else len(resolved) / 4
    parts = max(1, round(count / (len(lines) - 1)))
    lines = np.linspace(lines[0], lines[-1], parts * (len(lines) - 1) + 1)
    # No error indicator leads quickly to a spike that is far thinner than a cell.
    thin = np.diff(resolved) < (lines[1] - lines[0]) / 16
    spikes = resolved[1:][thin][::2]
    return merged(distinct(np.concatenate([firm, spikes]), firm[0], firm[-1]), lines)


def directional_errors(bound: EnergyBound) -> Array:
    """The squared error that cutting each cell would remove, indexed [axis, x cell, y cell].

    A grid that is too coarse in x leaves residuals made of the Legendre modes in x that it lacks.
    The smooth rest is mostly pollution from elsewhere, and counts for little.
    """
    pair, (piece,) = bound.pair, bound.pair.pieces
    grid, count = piece.grid, piece.grid.degree + 3
    t, weights = gauss(count)
    modes = legendre_values(t, count) * np.sqrt(2 * np.arange(count) + 1) * weights[:, None]
    lacking = np.zeros((2, grid.x.cells, grid.y.cells))
    for tile in Quadrature(grid.box, [grid], [], 0).tiles(count):
        tensor = pair.medium.sample(tile.points)
        gradient, flux = piece.gradient_and_flux(tile, pair.loads)
        dx, dy = minus(flux, tensor.times(gradient))
        size = np.maximum.outer(grid.x.widths[tile.x.cells], grid.y.widths[tile.y.cells]) / np.pi
        imbalance = piece.imbalance(tile, pair.loads.source, None)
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
    lacking *= np.outer(grid.x.widths, grid.y.widths)
    total = lacking.sum(axis=0)
    shares = np.divide(lacking, total, out=np.full_like(lacking, 0.5), where=total > 0)
    return lacking + _POLLUTION * shares * bound.cell_squares[0]


def next_grid(grid: Grid, errors: Sequence[Array], jumps: Sequence[Array], bulk: float) -> Grid:
    """Cut the rows and columns of cells that hold the share `bulk` of the errors most cheaply.

    `errors` has one entry for each cell of each axis. Where the cuts are many, and would add half
    as many unknowns as a higher degree, the degree is raised instead.
    """
    error = np.concatenate(errors)
    cost = np.repeat([grid.y.cells, grid.x.cells], [grid.x.cells, grid.y.cells])
    gain = error / cost
    order = np.argsort(-gain, kind="stable")
    last = order[min(np.searchsorted(np.cumsum(error[order]), bulk * error.sum()), len(order) - 1)]
    # The margin keeps symmetric cells together, so that rounding cannot change the grid.
    marked = np.split(gain >= gain[last] * (1 - 1e-3), [grid.x.cells])
    x, y = (_cut(grid[a].lines, marked[a], jumps[a]) for a in (0, 1))
    cut = Grid.of(x, y, grid.degree)
    raised = Grid.of(grid.x.lines, grid.y.lines, grid.degree + 1)
    is_local = len(x) + len(y) - len(error) <= _FEW_LINES
    worth_cutting = grid.size < cut.size and (is_local or cut.size < (grid.size + raised.size) / 2)
    return cut if worth_cutting or grid.degree == MAX_DEGREE else raised


def _cut(lines: Array, marked: Array, jumps: Array) -> Array:
    start, stop = lines[:-1][marked], lines[1:][marked]
    at_start, at_stop = np.isin(start, jumps[1:-1]), np.isin(stop, jumps[1:-1])
    width = stop - start
    cuts = [
        (start + _GRADING * width)[at_start],
        (stop - _GRADING * width)[at_stop],
        (start + width / 2)[~at_start & ~at_stop],
    ]
    return distinct(np.concatenate([lines, *cuts]), lines[0], lines[-1])
