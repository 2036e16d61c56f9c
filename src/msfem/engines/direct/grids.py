"""The first grid of a direct solve: it follows the jumps, and resolves the formulas."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array
from msfem.problem.datum import Datum
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.resolution import survey
from msfem.problem.scales import is_fine, oscillation_counts
from msfem.spaces.grid import Grid, distinct, merged, spike_lines

MAX_DEGREE = 8
_START_UNKNOWNS = 300_000
_GAIN_OF_A_DEGREE = 4.0  # on the width, for smooth data with one cell for each oscillation
_DEGREE_ZERO = 10.0  # the relative width that this extrapolates to
_FINE_DEGREE = 5


def jump_lines(medium: Medium, cases: Sequence[Loads], axis: int) -> Array:
    """The domain's ends and the jumps of the data: where solutions may be singular."""
    data: list[Medium | Datum] = [medium, *(load for loads in cases for load in loads.body)]
    return distinct(np.concatenate([d.jumps(axis) for d in data]), *medium.region.extent(axis))


def first_grid(problem: PlaneProblem, cases: Sequence[Loads], max_unknowns: float) -> Grid:
    """The coarse mesh and the jumps, with about one cell for each oscillation of a formula."""
    medium = problem.medium
    data: list[Medium | Datum] = [medium]
    for loads in cases:
        data += [loads.source, *loads.tractions.values()]
    formulas = [datum for datum in data if datum.has_formula]
    degree = int(np.clip(round(degrees_for(_DEGREE_ZERO / problem.tolerance)), 3, MAX_DEGREE + 2))
    # Past degree 6, half as many cells again gain as much as two degrees, and cost less.
    density = 1.0
    if degree > 6:
        density = 1.5
        degree -= 2
    start_unknowns = min(_START_UNKNOWNS, max_unknowns)
    if is_fine(medium):  # any lower degree would be a solve wasted
        density = 1.0
        degree = _FINE_DEGREE
        start_unknowns = max_unknowns
    firm = [jump_lines(medium, cases, axis) for axis in (0, 1)]
    x, y = _first_lines(problem, firm, formulas, density)
    if not formulas or len(medium.jumps(0)) * len(medium.jumps(1)) > len(x) * len(y) / 4:
        degree = 2
    while degree > 1 and Grid.of(x, y, degree).size > start_unknowns:
        degree -= 1
    grid = Grid.of(x, y, degree)
    while grid.size > max_unknowns and grid.size > 4:
        x, y = (np.append(axis.lines[:-1:2], axis.lines[-1]) for axis in grid)
        grid = Grid.of(x, y, 1)
    return grid


def _first_lines(
    problem: PlaneProblem, firm: Sequence[Array], formulas: Sequence[Medium | Datum], density: float
) -> list[Array]:
    """The `firm` lines, those at the formulas' spikes, and `density` for each oscillation."""
    all_lines = []
    for axis in (0, 1):
        even = problem.coarse_lines(axis)
        needed = firm[axis]
        if formulas:
            count = round(density * max(oscillation_counts(datum)[axis] for datum in formulas))
            even = np.linspace(even[0], even[-1], max(count + 1, len(even)))
        for datum in formulas:
            if not is_fine(datum):
                resolution = survey(datum)  # it was made when the problem was read
                resolved = resolution.y if axis else resolution.x
                needed = np.append(needed, spike_lines(resolved, even[1] - even[0]))
        all_lines.append(merged(distinct(needed, even[0], even[-1]), even))
    return all_lines


def degrees_for(excess: float) -> float:
    """The count of degrees that should divide the width by `excess`, for smooth data."""
    return float(np.log(excess) / np.log(_GAIN_OF_A_DEGREE))
