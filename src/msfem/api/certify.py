"""Refine until the interval of every goal is as narrow as the problem asks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import inf

from msfem import limits, ranks
from msfem.api.keywords import with_known_keywords
from msfem.api.progress import notebook_progress
from msfem.api.refinement import MAX_STEPS, Refinement
from msfem.api.result import Certification
from msfem.api.schedule import Schedule
from msfem.engines.direct import FineSolution
from msfem.engines.solution import Solution, first_quadrature_level
from msfem.engines.store import OfflineStore
from msfem.errors import ProblemError
from msfem.limits import LimitReached, Limits
from msfem.limits.blas import one_blas_thread
from msfem.limits.deadline import run_until_deadline
from msfem.problem.model import Problem
from msfem.problem.plane.model import PlaneProblem


@with_known_keywords()
def certify(
    problem: Problem,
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
    check_positive(tolerance=tolerance, jobs=jobs, max_time=max_time, max_memory=max_memory)
    if max_steps < 0:
        raise ProblemError(f"max_steps: must be zero or more, not {max_steps}")
    given, schedule = Limits.of(jobs, max_time, max_memory), Schedule(max_steps, store)
    problem = replace(problem, tolerance=tolerance or problem.tolerance)
    with notebook_progress():
        cut_short = run_within(given, partial(schedule.solve, {"": problem}))
    results, why_missing = schedule.outcome(cut_short)
    if why_missing:
        raise LimitReached(why_missing)
    return results[""]


def check_positive(**options: float | None) -> None:
    for name, value in options.items():
        if value is not None and not 0 < value < inf:
            raise ProblemError(f"{name}: must be positive, not {value:g}")


def run_within(given: Limits, work: Callable[[], None]) -> str:
    """Do the work until it ends or meets a limit. Return which limit, or an empty string."""
    sharing = ranks.current()
    try:
        with sharing.together(), limits.allocating(), computing(given):
            if sharing.size > 1:  # ranks must stop at the same call, so only checkpoints stop them
                work()
            else:
                run_until_deadline(work)
    except LimitReached as error:
        return str(error)
    return ""


@contextmanager
def computing(given: Limits) -> Iterator[None]:
    with limits.within(given), one_blas_thread():
        yield


def certify_directly(problem: PlaneProblem, max_unknowns: int) -> Certification:
    """The intervals by direct solves alone, so that each field is one piece on one grid."""
    start = partial(
        FineSolution.first,
        problem,
        problem.cases,
        max_unknowns,
        first_quadrature_level(problem.tolerance),
    )
    return certify_from(problem, start, max_unknowns)


def certify_from(
    problem: PlaneProblem, start: Callable[[], Solution], max_unknowns: int
) -> Certification:
    """The intervals by one engine, from the first solution that `start` gives."""

    def firsts(skipped: int) -> Iterator[Solution]:
        if not skipped:
            yield start()

    return Refinement(problem.whole, firsts, MAX_STEPS, max_unknowns).finish()
