"""Choose between direct and multiscale solves, and start from the work that a store has kept."""

from collections.abc import Sequence

import numpy as np

from msfem import limits
from msfem.engines.direct import (
    FineSolution,
    FineSolver,
    Moments,
    fine_memory,
    first_grid,
    fits,
    jump_lines,
)
from msfem.engines.patches import Layout, MultiscaleSolution
from msfem.engines.solution import Solution
from msfem.engines.store import OfflineStore, Store
from msfem.problem.loads import Loads
from msfem.problem.model import Problem
from msfem.problem.scales import is_fine
from msfem.spaces.grid import Grid, distinct

_TIGHT = 2e-3  # below this tolerance, resonance would call for very large patches
_MANY_PIXELS = 2**18
_THINNEST_GOAL = 1e-9  # of its coordinates, if its edges are to be lines of the coarse grid


def first_layout(problem: Problem, max_unknowns: int) -> Layout | None:
    """That of the multiscale route, or None if a direct solve is the better start."""
    medium, cases = problem.medium, problem.cases
    jumps = [jump_lines(medium, cases, axis) for axis in (0, 1)]
    pixels = Grid.of(jumps[0], jumps[1], 1)
    if (not is_fine(medium) and pixels.size < _MANY_PIXELS) or _has_thin_goal(problem):
        return None
    layout = Layout.first(medium)
    if is_fine(medium):
        is_needed = not fits(layout.whole_grid(medium, jumps), len(cases), max_unknowns)
        return layout if is_needed or problem.tolerance >= _TIGHT else None
    is_needed = not fits(pixels, len(cases), max_unknowns)
    return layout if is_needed or (layout.is_periodic and problem.tolerance >= _TIGHT) else None


def first_solution(problem: Problem, kept: OfflineStore | None, max_unknowns: int) -> Solution:
    medium, cases = problem.medium, problem.cases
    store = (kept or OfflineStore())._opened(medium)
    last = kept._last if kept else None
    if isinstance(last, MultiscaleSolution) and not _has_thin_goal(problem):
        return last.again(cases)
    if layout := first_layout(problem, max_unknowns):
        return MultiscaleSolution.on(medium, layout, cases, store)
    grid, effort = _stored_grid(problem, store) or (None, 0)
    if not grid or not fits(grid, len(cases), max_unknowns):
        grid, effort = _first_grid(problem, cases, max_unknowns), 0
    if not (isinstance(last, FineSolution) and last.grid.same_as(grid)):
        return FineSolution.on(medium, grid, cases, effort)
    # The grid is used again, so its factors are now worth keeping.
    solver = last.solver
    if not solver or set(solver.loads.tractions) != set(problem.loads.tractions):
        has_room = 2 * fine_memory(grid, len(cases)) < limits.spare_memory()
        solver = FineSolver(Moments(medium, grid, effort), problem.loads, keeps=has_room)
    return FineSolution.by(solver, cases)


def keep(problem: Problem, solution: Solution, kept: OfflineStore) -> None:
    """Hold the solvers. Of a direct solve, only the adapted grid is worth a place on disk."""
    store = kept._opened(problem.medium)
    kept._last = solution
    # Only the first is stored, or the lines of every later source and goal would pile up.
    if isinstance(solution, FineSolution) and store.find(key := _key(problem, store)) is None:
        x, y = solution.grid
        store.put(key, np.r_[x.degree, solution.effort, len(x.lines), x.lines, y.lines])


def _has_thin_goal(problem: Problem) -> bool:
    reach = np.abs(problem.domain).max()
    lengths = [goal.region.length(axis) for goal in problem.goals.values() for axis in (0, 1)]
    return any(0 < length < _THINNEST_GOAL * reach for length in lengths)


def _key(problem: Problem, store: Store) -> str:
    return store.key("grid", [problem.tolerance])


def _stored_grid(problem: Problem, store: Store) -> tuple[Grid, int] | None:
    if (stored := store.find(_key(problem, store))) is None:
        return None
    degree, effort, count = map(int, stored[:3])
    x, y = (
        distinct(
            np.append(lines, jump_lines(problem.medium, problem.cases, a)), lines[0], lines[-1]
        )
        for a, lines in enumerate(np.split(stored[3:], [count]))
    )
    return Grid.of(x, y, degree), effort


def _first_grid(problem: Problem, cases: Sequence[Loads], max_unknowns: int) -> Grid:
    """Coarser than it should be, if memory is short: a wide interval is better than none."""
    medium = problem.medium
    if is_fine(medium):
        grid = Layout.first(medium).whole_grid(
            medium, [jump_lines(medium, cases, a) for a in (0, 1)]
        )
    else:
        grid = first_grid(problem, cases, max_unknowns)
    while not fits(grid, len(cases), max_unknowns) and grid.size > 1000:
        grid = first_grid(problem, cases, min(grid.size // 2, max_unknowns))
    return grid
