"""Refine until the interval of every goal is as narrow as the problem asks."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from msfem.adapt.fine_loop import MAX_UNKNOWNS, FineSolution
from msfem.bounds.certificate import Interval, goal_bound
from msfem.bounds.pair import Pair
from msfem.digits import printed
from msfem.problem.errors import ProblemError
from msfem.problem.model import Problem

MAX_STEPS = 100
_PATIENCE = 8  # steps in which no unfinished interval narrows
_ZERO_UNKNOWNS = 200_000
_ZERO_SIZE = 1e-6
_BREAKDOWNS = MemoryError, FloatingPointError, np.linalg.LinAlgError

log = logging.getLogger("msfem")


@dataclass(frozen=True, eq=False)
class Certification:
    """What `certify` found. The intervals hold whether or not it converged."""

    goals: Mapping[str, Interval]
    converged: bool
    reason: str
    """Why it stopped, in words."""
    steps: int
    unknowns: int
    primal: Pair
    adjoints: Mapping[str, Pair]
    """With `primal`, the last step's pairs, for `check_admissibility`."""


def certify(
    problem: Problem, *, tolerance: float | None = None, max_steps: int = MAX_STEPS
) -> Certification:
    """Intervals that hold the exact value of each goal.

    `tolerance` replaces the problem's own. `max_steps=0` stops at the first discretisation.
    """
    if tolerance is not None:
        if not 0 < tolerance < np.inf:
            raise ProblemError(f"tolerance: must be positive, not {tolerance:g}")
        problem = replace(problem, tolerance=tolerance)
    if max_steps < 0:
        raise ProblemError(f"max_steps: must be zero or more, not {max_steps}")
    return certify_within(problem, max_steps, MAX_UNKNOWNS)


def certify_within(problem: Problem, max_steps: int, max_unknowns: int) -> Certification:
    cases = [problem.loads, *(goal.loads for goal in problem.goals.values())]
    try:
        solution = FineSolution.first(problem, cases, max_unknowns)
        latest = _intervals(problem, solution)
    except _BREAKDOWNS as error:
        raise ProblemError(f"{problem.medium.label}: {_breakdown(error)}") from error
    best, step, idle_steps = dict(latest), 0, 0
    while True:
        _report(step, solution, best)
        unmet = {name: latest[name] for name in best if _excess(problem, best[name]) > 1}
        if reason := _reason_to_stop(problem, solution, unmet, max_steps - step, idle_steps):
            break
        try:
            if not (finer := _refine(problem, solution, unmet, max_unknowns)):
                reason = f"a finer grid would pass the limit of {max_unknowns} unknowns"
                break
            solution, latest, step = finer, _intervals(problem, finer), step + 1
        except _BREAKDOWNS as error:
            reason = _breakdown(error)
            break
        narrowed = any(latest[name].half_width < 0.99 * best[name].half_width for name in unmet)
        idle_steps = 0 if narrowed else idle_steps + 1
        best = {name: min(best[name], latest[name], key=lambda i: i.half_width) for name in best}
    primal, *adjoints = (bound.pair for bound in solution.bounds)
    pairs = dict(zip(problem.goals, adjoints, strict=True))
    return Certification(best, not unmet, reason, step, solution.grid.size, primal, pairs)


def _breakdown(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the solve needs more memory than there is"
    return "the contrast is beyond what double precision can solve"


def _intervals(problem: Problem, solution: FineSolution) -> dict[str, Interval]:
    primal, *adjoints = solution.bounds
    return {
        name: goal_bound(primal, adjoint, solution.effort).interval
        for name, adjoint in zip(problem.goals, adjoints, strict=True)
    }


def _excess(problem: Problem, interval: Interval) -> float:
    """How many times too wide an interval is."""
    allowed = problem.allowed_error(interval.value)
    return interval.half_width / max(allowed, 1e-12 * interval.half_width, 1e-300)


def _report(step: int, solution: FineSolution, intervals: Mapping[str, Interval]) -> None:
    ends = {name: printed(i.value, i.lower, i.upper)[1:] for name, i in intervals.items()}
    goals = ", ".join(f"{name} in [{lower}, {upper}]" for name, (lower, upper) in ends.items())
    grid = solution.grid
    log.info("step %d: %d unknowns of degree %d: %s", step, grid.size, grid.degree, goals)


def _reason_to_stop(
    problem: Problem,
    solution: FineSolution,
    unmet: Mapping[str, Interval],
    steps_left: int,
    idle_steps: int,
) -> str | None:
    if not unmet:
        return "every interval meets its tolerance"
    if not steps_left:
        return "the limit on steps came first"
    if idle_steps >= _PATIENCE or all(_at_rounding_level(solution, i) for i in unmet.values()):
        return "refinement no longer narrows the intervals"
    primal, *adjoints = solution.bounds
    sizes = {name: primal.norm * z.norm for name, z in zip(problem.goals, adjoints, strict=True)}
    vanishing = all(
        not problem.absolute_tolerance and abs(i.value) <= i.half_width <= _ZERO_SIZE * sizes[name]
        for name, i in unmet.items()
    )
    if vanishing and solution.grid.size > _ZERO_UNKNOWNS:
        return "the unfinished goals cannot be told from zero"
    return None


def _at_rounding_level(solution: FineSolution, interval: Interval) -> bool:
    return interval.radius < interval.allowance / 100 and not solution.can_try_harder


def _refine(
    problem: Problem, solution: FineSolution, unmet: Mapping[str, Interval], max_unknowns: int
) -> FineSolution | None:
    """Weigh the cells by ½(E_K² Ẽ/E + Ẽ_K² E/Ẽ), which adds up to EẼ, over the tolerance."""
    weights = np.zeros(len(solution.bounds))
    excess = {name: _excess(problem, interval) for name, interval in unmet.items()}
    for k, name in enumerate(problem.goals, start=1):
        for member in (0, k) if name in unmet else ():
            square = solution.bounds[member].cell_squares[0].sum()
            # An interval that still holds zero has no meaningful tolerance yet.
            weights[member] += (
                min(excess[name], 1 / problem.tolerance + 1) / square if square else 0
            )
    more_effort = solution.can_try_harder and any(
        i.allowance > max(i.radius, problem.allowed_error(i.value) / 2) for i in unmet.values()
    )
    return solution.refined(list(weights), max(excess.values()), more_effort, max_unknowns)
