"""Refine until the interval of every goal is as narrow as the problem asks."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from math import inf, prod

import numpy as np
from threadpoolctl import ThreadpoolController

from msfem import limits
from msfem.api.result import Certification, Progress
from msfem.api.routes import starts
from msfem.digits import printable, printed
from msfem.engines.direct import MAX_UNKNOWNS, FineSolution
from msfem.engines.solution import Solution, first_effort
from msfem.engines.store import OfflineStore
from msfem.limits import LimitReached, Limits
from msfem.problem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.problem.pockets import refuse_insulators
from msfem.problem.statement import AnyProblem
from msfem.proof.certificate import Interval

MAX_STEPS = 100
_PATIENCE = 8  # steps in which no unfinished interval narrows
_ZERO_UNKNOWNS = 200_000
_ZERO_SIZE = 1e-6
_ROUNDING = "rounding errors keep the intervals from narrowing"
_IDLE = "refinement no longer narrows the intervals"
_TOO_LARGE = "a finer grid would pass the limit of {} unknowns in one solve"
_BREAKDOWNS = LimitReached, MemoryError, FloatingPointError, np.linalg.LinAlgError

log = logging.getLogger("msfem")


def certify(
    problem: AnyProblem,
    *,
    tolerance: float | None = None,
    max_steps: int = MAX_STEPS,
    store: OfflineStore | None = None,
    jobs: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
) -> Certification:
    """Intervals that hold the exact value of each goal.

    `tolerance` replaces the problem's own. `max_steps=0` stops at the first discretisation.
    A `store` keeps the offline work for later calls. `jobs` limits the cores, `max_time` the
    seconds and `max_memory` the gigabytes of the whole process; by default it takes all cores, and
    no more memory than is free. At a limit the best intervals so far are returned or, if there are
    none yet, `LimitReached` is raised.

    >>> import msfem
    >>> goals = {"level": {"kind": "mean"}}
    >>> square = msfem.make_problem(domain=[0, 1, 0, 1], coefficient=1, source=1, goals=goals)
    >>> level = msfem.certify(square, tolerance=1e-4).goals["level"]
    >>> level.lower <= 0.035144253738 <= level.upper  # the sum of the Fourier series
    True
    """
    results: list[Certification] = []
    solve_in_turn([problem], results, tolerance, max_steps, store, jobs, max_time, max_memory)
    return results[0]


def solve_in_turn(
    problems: Sequence[AnyProblem],
    results: list[Certification],
    tolerance: float | None,
    max_steps: int,
    store: OfflineStore | None,
    jobs: int | None,
    max_time: float | None,
    max_memory: float | None,
    started: float | None = None,
) -> None:
    """Keep the best result of each problem in `results`, where an interruption leaves them.

    The problems share the time that is left since `started`, on the monotonic clock.
    """
    given = {"tolerance": tolerance, "jobs": jobs, "max_time": max_time, "max_memory": max_memory}
    for name, value in given.items():
        if value is not None and not 0 < value < inf:
            raise ProblemError(f"{name}: must be positive, not {value:g}")
    if max_steps < 0:
        raise ProblemError(f"max_steps: must be zero or more, not {max_steps}")
    deadline, kept = (started or time.monotonic()) + (max_time or inf), store or OfflineStore()
    for k, problem in enumerate(problems):
        problem = replace(problem, tolerance=tolerance or problem.tolerance)
        seconds = max(deadline - time.monotonic(), 1e-9) / (len(problems) - k)
        with computing(Limits.of(jobs, seconds, max_memory)):
            for result in _steps(problem, starts(problem, kept), max_steps, MAX_UNKNOWNS):
                results[k:] = [result]
        if store and results[k].converged and isinstance(problem, Problem):
            store._last = results[k]._solution
            store._last.keep(problem, store._opened(problem.medium))


_thread_pools = cache(ThreadpoolController)


@contextmanager
def computing(given: Limits) -> Iterator[None]:
    # The dense blocks are small, and BLAS threads only slow them down.
    with limits.within(given), _thread_pools().limit(limits=1):
        yield


def certify_directly(problem: Problem, max_unknowns: int) -> Certification:
    """By direct solves alone, so that each field is one piece on one grid."""
    refuse_insulators(problem.medium)
    start = partial(
        FineSolution.first, problem, problem.cases, max_unknowns, first_effort(problem.tolerance)
    )
    return certify_from(problem, start, max_unknowns)


def certify_from(
    problem: Problem, start: Callable[[], Solution], max_unknowns: int
) -> Certification:
    """By the engine of the first solution."""
    first = (each() for each in [start])
    return deque(_steps(problem, first, MAX_STEPS, max_unknowns), maxlen=1)[0]


def _steps(
    problem: AnyProblem, firsts: Iterator[Solution], max_steps: int, max_unknowns: int
) -> Iterator[Certification]:
    """The best intervals after each step. Only the last result has a reason.

    Where refinement leads nowhere, it goes on from the next of the `firsts`.
    """
    started = time.monotonic()
    history: list[Progress] = []

    def result(reason: str = "") -> Certification:
        size = solution.unknowns
        return Certification(best, not unmet, reason, step, size, problem, solution, tuple(history))

    try:
        solution = next(firsts)
        latest = dict(zip(problem.goals, solution.intervals, strict=True))
    except (LimitReached, MemoryError) as error:
        raise LimitReached(f"not even the first discretisation fits: {_breakdown(error)}") from None
    except _BREAKDOWNS as error:
        raise ProblemError(f"{problem.medium.label}: {_breakdown(error)}") from error
    best, step, idle_steps = dict(latest), 0, 0
    while True:
        history.append(Progress(solution.unknowns, time.monotonic() - started, best))
        _report(problem, step, solution, best)
        unmet = {name: latest[name] for name in best if _excess(problem, best[name]) > 1}
        reason = _reason_to_stop(problem, solution, unmet, max_steps - step, idle_steps)
        if reason not in ("", _ROUNDING, _IDLE):
            break
        yield result()
        try:
            if reason or not (finer := _refine(problem, solution, unmet, max_unknowns)):
                reason = reason or _TOO_LARGE.format(max_unknowns)
                if not (finer := next(firsts, None)):
                    break
                idle_steps = 0
            latest = dict(zip(problem.goals, finer.intervals, strict=True))
            solution, step = finer, step + 1
        except _BREAKDOWNS as error:
            reason = reason or _breakdown(error)
            break
        narrowed = any(latest[name].half_width < 0.99 * best[name].half_width for name in unmet)
        idle_steps = 0 if narrowed else idle_steps + 1
        best = {name: min(best[name], latest[name], key=lambda i: i.half_width) for name in best}
    yield result(reason)


def _breakdown(error: Exception) -> str:
    if isinstance(error, LimitReached):
        return str(error)
    if isinstance(error, MemoryError):
        return "the solve needs more memory than there is"
    return "the contrast is beyond what double precision can solve"


def _excess(problem: AnyProblem, interval: Interval) -> float:
    return problem.excess(interval.size, interval.half_width)


def _report(
    problem: AnyProblem, step: int, solution: Solution, best: Mapping[str, Interval]
) -> None:
    ends = {printable(name): printed(i.value, i.lower, i.upper)[1:] for name, i in best.items()}
    goals = ", ".join(f"{name} in [{lower}, {upper}]" for name, (lower, upper) in ends.items())
    excess = max(_excess(problem, interval) for interval in best.values())
    message = "step %d: %s, %.3g times the tolerance: %s"
    log.info(message, step, solution.summary, excess, goals, extra={"step": (step, excess, goals)})


def _reason_to_stop(
    problem: AnyProblem,
    solution: Solution,
    unmet: Mapping[str, Interval],
    steps_left: int,
    idle_steps: int,
) -> str:
    """It is empty if there is none."""
    if not unmet:
        return "every interval meets its tolerance"
    if not steps_left:
        return "the limit on steps came first"
    if not solution.can_try_harder and all(_is_near_its_floor(problem, i) for i in unmet.values()):
        return _ROUNDING
    if idle_steps >= _PATIENCE:
        return _IDLE
    sizes = {name: prod(solution.bounds[k].norm for k in problem.members(name)) for name in unmet}
    vanishing = all(
        not problem.absolute_tolerance and i.size <= i.half_width <= _ZERO_SIZE * sizes[name]
        for name, i in unmet.items()
    )
    if vanishing and solution.unknowns > _ZERO_UNKNOWNS:
        return "the unfinished goals cannot be told from zero"
    return ""


def _is_near_its_floor(problem: AnyProblem, interval: Interval) -> bool:
    is_out_of_reach = interval.floor > problem.allowed_error(interval.size)
    return interval.half_width < (2 if is_out_of_reach else 1.01) * interval.floor


def _refine(
    problem: AnyProblem, solution: Solution, unmet: Mapping[str, Interval], max_unknowns: int
) -> Solution | None:
    """Weigh the cells by ½(E_K² Ẽ/E + Ẽ_K² E/Ẽ), which adds up to EẼ, over the tolerance."""
    weights = np.zeros(len(solution.bounds))
    excess = {name: _excess(problem, interval) for name, interval in unmet.items()}
    for name in unmet:
        for member in problem.members(name):
            bound = solution.bounds[member]
            square = bound.cell_squares[0].sum() + 10 * bound.square.radius  # noise leads nowhere
            # An interval that still holds zero has no meaningful tolerance yet.
            weights[member] += (
                min(excess[name], 1 / problem.tolerance + 1) / square if square else 0
            )
    more_effort = solution.can_try_harder and any(
        i.allowance > max(i.radius, problem.allowed_error(i.size) / 2) for i in unmet.values()
    )
    return solution.refined(list(weights), max(excess.values()), more_effort, max_unknowns)
