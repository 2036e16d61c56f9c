"""The refinement loop of one problem, a step at a time."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from math import inf, prod

import numpy as np

from msfem import limits
from msfem.api.result import Certification, LastSolution, Progress
from msfem.api.routes import starts
from msfem.digits import printable, printed
from msfem.engines.direct import MAX_UNKNOWNS
from msfem.engines.solution import Solution, Stalled, error_weights
from msfem.engines.store import OfflineStore
from msfem.errors import ProblemError
from msfem.limits import LimitReached, Limits
from msfem.limits.blas import one_blas_thread
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval

MAX_STEPS = 100
_PATIENCE = 8  # steps in which no unfinished interval narrows
_ZERO_UNKNOWNS = 200_000
_ZERO_SIZE = 1e-6
_ROUNDING = "rounding errors keep the intervals from narrowing"
_IDLE = "refinement no longer narrows the intervals"
_NO_ENGINE = "it is left to the first rank"
_TOO_LARGE = "a finer grid would pass the limit of {} unknowns in one solve"
_CONTRAST = "the contrast, or the thinness of a box, is beyond what double precision can solve"

log = logging.getLogger("msfem")


class Refinement:
    """The loop that solves, estimates and refines. Where one engine stalls, it takes the next.

    `firsts(k)` gives the first solution of each engine to try, from the k-th on.
    """

    def __init__(
        self,
        problem: Problem,
        firsts: Callable[[int], Iterator[Solution]],
        max_steps: int = MAX_STEPS,
        max_unknowns: int = MAX_UNKNOWNS,
        is_quiet: bool = False,
    ) -> None:
        self.problem = problem
        self.result: Certification | None = None
        """The best intervals so far. Their reason is empty until the refinement is over."""
        self.reason = ""
        """Why the refinement is over, if it is."""
        self._firsts, self._engines_used = firsts, 0
        self._unused: Iterator[Solution] | None = None
        self._max_steps, self._max_unknowns, self._is_quiet = max_steps, max_unknowns, is_quiet
        self._seconds, self._idle_steps = 0.0, 0
        self._stall = ""
        """Why the present engine leads nowhere, if it does."""

    @property
    def excess(self) -> float:
        """The largest ratio of a half-width to its tolerance."""
        if not self.result:
            return inf
        return max(_excess(self.problem, interval) for interval in self.result.goals.values())

    @property
    def holds_solution(self) -> bool:
        return self.result is not None and self.result._last.is_held

    def advance(self) -> None:
        """Take one step. After `LimitReached` the same step may be tried again."""
        started = time.monotonic()
        try:
            with limits.allocating():
                if solution := self._next_solution():
                    intervals = dict(zip(self.problem.goals, solution.intervals, strict=True))
                    self._seconds += time.monotonic() - started
                    self._accept(solution, intervals)
                else:
                    self.stop(self._stall or _NO_ENGINE)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            if not self.result:
                raise ProblemError(f"{self.problem.medium.label}: {_CONTRAST}") from error
            self.stop(_CONTRAST)
        except LimitReached:
            self._unused = None  # a generator ends with its first error
            raise

    def finish(self) -> Certification:
        """Take all steps. A limit is raised only if it comes before the first interval."""
        while not self.reason:
            try:
                self.advance()
            except LimitReached as error:
                if not self.result:
                    raise
                self.stop(str(error))
        assert self.result
        return self.result

    def stop(self, reason: str) -> None:
        reason = self._stall or reason
        if self.result:
            self.result = replace(self.result, reason=reason)
        self.reason = reason

    def release(self) -> None:
        """Free the solution, and keep the intervals. It is computed again if it is needed."""
        self._unused = None
        if self.result:
            self.result._last.release()

    def _next_solution(self) -> Solution | None:
        if self.result and not self._stall:
            solution = self.result._solution
            latest = dict(zip(self.problem.goals, solution.intervals, strict=True))
            unmet = {name: latest[name] for name in _unmet(self.problem, self.result.goals)}
            try:
                if finer := _refine(self.problem, solution, unmet, self._max_unknowns):
                    return finer
                self._stall = _TOO_LARGE.format(self._max_unknowns)
            except Stalled as stalled:
                self._stall = str(stalled)
        if self._unused is None:
            self._unused = self._firsts(self._engines_used)
        return next(self._unused, None)

    def _accept(self, solution: Solution, latest: Mapping[str, Interval]) -> None:
        problem, before = self.problem, self.result
        if not before or self._stall:
            self._engines_used += 1
            self._idle_steps, self._stall = 0, ""
        best, step, history = dict(latest), 0, list[Progress]()
        if before:
            old, step, history = before.goals, before.steps + 1, list(before._history)
            narrowed = any(
                latest[name].half_width < 0.99 * old[name].half_width
                for name in _unmet(problem, old)
            )
            self._idle_steps = 0 if narrowed else self._idle_steps + 1
            best = {name: min(old[name], latest[name], key=lambda i: i.half_width) for name in old}
        history.append(Progress(solution.unknowns, self._seconds, best))
        unmet = {name: latest[name] for name in _unmet(problem, best)}
        reason = _reason_to_stop(problem, solution, unmet, self._max_steps - step, self._idle_steps)
        if reason in (_ROUNDING, _IDLE):
            self._stall, reason = reason, ""
        last = LastSolution(solution, partial(_solved_again, problem, step))
        self.result = Certification(
            best, not unmet, reason, step, solution.unknowns, problem, last, tuple(history)
        )
        self.reason = reason
        if not self._is_quiet:
            _report(problem, step, solution, best)


def _solved_again(problem: Problem, steps: int) -> Solution:
    """The solution after so many steps, within the caller's limits if there are any."""
    given = limits.current()
    if given == Limits():
        given = Limits.of(None, None, None)
    firsts = partial(starts, problem, OfflineStore())
    again = Refinement(problem, firsts, steps, is_quiet=True)
    with limits.within(given), one_blas_thread():
        while not again.reason:
            again.advance()
    assert again.result
    return again.result._solution


def _unmet(problem: Problem, intervals: Mapping[str, Interval]) -> list[str]:
    return [name for name, interval in intervals.items() if _excess(problem, interval) > 1]


def _excess(problem: Problem, interval: Interval) -> float:
    return problem.excess(interval.size, interval.half_width)


def _report(problem: Problem, step: int, solution: Solution, best: Mapping[str, Interval]) -> None:
    ends = {printable(name): printed(i.value, i.lower, i.upper)[1:] for name, i in best.items()}
    goals = ", ".join(f"{name} in [{lower}, {upper}]" for name, (lower, upper) in ends.items())
    excess = max(_excess(problem, interval) for interval in best.values())
    message = "step %d: %s, %.3g times the tolerance: %s"
    log.info(message, step, solution.summary, excess, goals, extra={"step": (step, excess, goals)})


def _reason_to_stop(
    problem: Problem,
    solution: Solution,
    unmet: Mapping[str, Interval],
    steps_left: int,
    idle_steps: int,
) -> str:
    """Why the refinement should stop here, or an empty string."""
    if not unmet:
        return "every interval meets its tolerance"
    if not steps_left:
        return "the limit on steps came first"
    if not solution.can_refine_quadrature and all(
        _is_near_its_floor(problem, i) for i in unmet.values()
    ):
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


def _is_near_its_floor(problem: Problem, interval: Interval) -> bool:
    is_out_of_reach = interval.floor > problem.allowed_error(interval.size)
    return interval.half_width < (2 if is_out_of_reach else 1.01) * interval.floor


def _refine(
    problem: Problem, solution: Solution, unmet: Mapping[str, Interval], max_unknowns: int
) -> Solution | None:
    weights, excess = error_weights(problem, solution.bounds, unmet)
    refine_quadrature = solution.can_refine_quadrature and any(
        i.allowance > max(i.radius, problem.allowed_error(i.size) / 2) for i in unmet.values()
    )
    return solution.refined(list(weights), excess, refine_quadrature, max_unknowns)
