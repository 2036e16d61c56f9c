"""What a direct solve would cost, and its start from the work that a store has kept."""

from functools import partial
from math import inf

import numpy as np

from msfem import limits
from msfem.engines.direct.grids import first_grid, jump_lines
from msfem.engines.direct.moments import Moments
from msfem.engines.direct.pairs import FineSolver, fine_memory
from msfem.engines.direct.solution import MAX_UNKNOWNS, FineSolution, fits, grid_key
from msfem.engines.solution import Offer, Solution, first_quadrature_level
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.view import plane_view
from msfem.spaces.grid import Grid, distinct


def offer(whole: Problem, store: Store, last: Solution | None) -> Offer | None:
    """The offer for any plane medium with no insulator. If it must start too coarse, it is last."""
    problem = plane_view(whole)
    if not problem or problem.medium.clusters:
        return None
    grid = first_grid(problem, problem.cases, inf)
    cost = grid.size if fits(grid, len(problem.cases), MAX_UNKNOWNS) else inf
    start = partial(_start, problem, grid, store, last)
    return Offer("direct", cost, start, is_alternative=True, starts_on_mesh=True)


def _start(problem: PlaneProblem, grid: Grid, store: Store, last: Solution | None) -> FineSolution:
    medium, cases = problem.medium, problem.cases
    quadrature_level = first_quadrature_level(problem.tolerance)
    if stored := _stored_grid(problem, store):
        stored_grid, stored_level = stored
        if fits(stored_grid, len(cases), MAX_UNKNOWNS):
            grid = stored_grid
            quadrature_level = max(quadrature_level, stored_level)
    # A wide interval is better than none.
    while not fits(grid, len(cases), MAX_UNKNOWNS) and grid.size > 1000:
        grid = first_grid(problem, cases, min(grid.size // 2, MAX_UNKNOWNS))
    if not (isinstance(last, FineSolution) and last.grid.same_as(grid)):
        return FineSolution.on(medium, grid, cases, quadrature_level)
    # The grid is used again, so its factors are now worth keeping.
    solver = last.solver
    if not solver or set(solver.loads.tractions) != set(problem.loads.tractions):
        has_room = 2 * fine_memory(grid, len(cases)) < limits.spare_memory()
        solver = FineSolver(
            Moments(medium, grid, quadrature_level), problem.loads, keeps_factors=has_room
        )
    return FineSolution.from_solver(solver, cases)


def _stored_grid(problem: PlaneProblem, store: Store) -> tuple[Grid, int] | None:
    """The grid that `FineSolution.keep` stored, with this problem's jumps, and its quadrature."""
    stored = store.find(grid_key(problem.whole, store))
    if stored is None:
        return None
    degree, quadrature_level, x_count = map(int, stored[:3])
    all_lines = []
    for axis, lines in enumerate(np.split(stored[3:], [x_count])):
        jumps = jump_lines(problem.medium, problem.cases, axis)
        all_lines.append(distinct(np.append(lines, jumps), lines[0], lines[-1]))
    x, y = all_lines
    return Grid.of(x, y, degree), quadrature_level
