"""The first grid of a direct solve, and the next: lines where the error is, or a degree more."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array, minus
from msfem.problem.datum import Datum
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.resolution import survey
from msfem.problem.scales import is_fine, oscillation_counts
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.sampled import values_of
from msfem.spaces.axis import legendre_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid, distinct, merged, spike_lines
from msfem.spaces.marking import grade, mark_slabs
from msfem.spaces.rules import tiles

MAX_DEGREE = 8
_START_UNKNOWNS = 300_000
_GAIN_OF_A_DEGREE = 4.0  # on the width, for smooth data with one cell for each swing
_DEGREE_ZERO = 10.0  # the relative width that this extrapolates to
_FINE_DEGREE = 5
_FEW_LINES = 12
_POLLUTION = 0.01
_GRADING = 0.2  # the share of a cell that is cut off beside a jump of the data


def jump_lines(medium: Medium, cases: Sequence[Loads], axis: int) -> Array:
    """The domain's ends and the jumps of the data: where solutions may be singular."""
    data: list[Medium | Datum] = [medium, *(load for loads in cases for load in loads.body)]
    return distinct(np.concatenate([d.jumps(axis) for d in data]), *medium.region.extent(axis))


def first_grid(problem: PlaneProblem, cases: Sequence[Loads], max_unknowns: float) -> Grid:
    """The coarse mesh and the jumps, with about one cell for each of a formula's swings."""
    medium = problem.medium
    data: list[Medium | Datum] = [
        medium,
        *(d for c in cases for d in (c.source, *c.tractions.values())),
    ]
    formulas = [datum for datum in data if datum.has_formula]
    degree = int(np.clip(round(_degrees_for(_DEGREE_ZERO / problem.tolerance)), 3, MAX_DEGREE + 2))
    # Past degree 6, half as many cells again gain as much as two degrees, and cost less.
    density, degree = (1.5, degree - 2) if degree > 6 else (1.0, degree)
    if is_fine(medium):  # any lower degree would be a solve wasted
        density, degree, start = 1.0, _FINE_DEGREE, max_unknowns
    else:
        start = min(_START_UNKNOWNS, max_unknowns)
    firm = [jump_lines(medium, cases, axis) for axis in (0, 1)]
    x, y = _first_lines(problem, firm, formulas, density)
    if not formulas or len(medium.jumps(0)) * len(medium.jumps(1)) > len(x) * len(y) / 4:
        degree = 2
    while degree > 1 and Grid.of(x, y, degree).size > start:
        degree -= 1
    grid = Grid.of(x, y, degree)
    while grid.size > max_unknowns and grid.size > 4:
        x, y = (np.append(axis.lines[:-1:2], axis.lines[-1]) for axis in grid)
        grid = Grid.of(x, y, 1)
    return grid


def _first_lines(
    problem: PlaneProblem, firm: Sequence[Array], formulas: Sequence[Medium | Datum], density: float
) -> list[Array]:
    even = [problem.coarse_lines(axis) for axis in (0, 1)]
    for axis, lines in enumerate(even if formulas else []):
        count = round(density * max(oscillation_counts(datum)[axis] for datum in formulas))
        even[axis] = np.linspace(lines[0], lines[-1], max(count + 1, len(lines)))
    spikes = list(firm)
    for datum in (datum for datum in formulas if not is_fine(datum)):
        found = survey(datum)  # it was made when the problem was read
        for axis, lines in enumerate((found.x, found.y)):
            spikes[axis] = np.append(
                spikes[axis], spike_lines(lines, even[axis][1] - even[axis][0])
            )
    return [
        merged(distinct(more, lines[0], lines[-1]), lines)
        for more, lines in zip(spikes, even, strict=True)
    ]


def _degrees_for(excess: float) -> float:
    return float(np.log(excess) / np.log(_GAIN_OF_A_DEGREE))


def next_degree(
    degree: int, excess: float, before: tuple[int, float] | None, is_smooth: bool
) -> int:
    """The one that should meet the tolerance, by the rate that was seen since `before`."""
    wanted = degree + (_degrees_for(excess) if is_smooth else 1)
    if before and before[1] > 1.1 * excess:
        rate = np.log(before[1] / excess) / np.log(degree / before[0])
        wanted = degree * excess ** min(1 / rate, 1.0)
    return int(np.clip(np.ceil(wanted - 0.1), degree + 1, min(degree + 3, MAX_DEGREE)))


def directional_errors(bound: EnergyBound) -> Array:
    """The squared error that cutting each cell would remove, indexed [axis, x cell, y cell].

    A grid that is too coarse in x leaves residuals made of the Legendre modes in x that it lacks.
    The smooth rest is mostly pollution from elsewhere, and counts for little.
    """
    pair, ((fields,),) = bound.pair, bound.defects.fields
    grid, count = fields.grid, fields.grid.degree + 3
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
