"""Share one budget of time and memory among the problems of a run, such as its directions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

from msfem import limits, ranks
from msfem.api.refinement import MAX_STEPS, Refinement
from msfem.api.result import Certification
from msfem.api.routes import starts
from msfem.engines.store import OfflineStore
from msfem.limits import LimitReached, OutOfMemory
from msfem.problem.model import Problem

_CROWDED = 0.9  # the share of the spare memory that must be left when a plane problem starts


class Outcome(NamedTuple):
    results: dict[str, Certification]
    """The best result of each problem that has one, in the order of their names."""
    why_missing: str
    """Why some problem has no result. It is empty if each has one."""


class Schedule:
    """The refinements of one run. Their outcome can be read at any time, so none is ever lost.

    Unless it `keeps_fields`, a finished problem's solution is freed when other work starts.
    Otherwise that happens only if memory runs short.
    """

    def __init__(
        self,
        max_steps: int = MAX_STEPS,
        store: OfflineStore | None = None,
        keeps_fields: bool = True,
    ) -> None:
        self._max_steps, self._store, self._keeps_fields = max_steps, store, keeps_fields
        self._refinements: dict[str, Refinement] = {}
        self._spare_at_first = inf

    def solve(
        self, problems: Mapping[str, Problem], extra: Callable[[], None] = lambda: None
    ) -> None:
        """Refine each problem to its end, and do the `extra` work.

        Under a deadline every problem first gets an interval, in the given order. The `extra`
        work comes next, and the rest of the time goes to the widest intervals.
        """
        kept = self._store or OfflineStore()
        self._refinements = {
            name: Refinement(problem, partial(starts, problem, kept), self._max_steps)
            for name, problem in problems.items()
        }
        refinements = list(self._refinements.values())
        self._spare_at_first = limits.spare_memory()
        if limits.current().deadline == inf:
            for refinement in refinements:
                while not refinement.reason:
                    self._advance(refinement)
            extra()
            return
        for refinement in refinements:
            self._advance(refinement)
        extra()
        while unfinished := [each for each in refinements if not each.reason]:
            # One that was freed has to be solved again, so it waits for those that were not.
            self._advance(max(unfinished, key=lambda each: (each.holds_solution, each.excess)))

    def with_room(self, work: Callable[[], object], needed: str | None = None) -> None:
        """Do the work. If memory runs short, free all solutions but the `needed` one, and retry."""
        self._with_room(work, None if needed is None else self._refinements[needed])

    def release(self) -> None:
        """Free all solutions. Each is computed again if it is needed."""
        _release(list(self._refinements.values()))

    def outcome(self, cut_short: str = "") -> Outcome:
        """What has been found so far. `cut_short` is the limit that ended the run, if one did."""
        results, missing = {}, {}
        for name, refinement in sorted(self._refinements.items()):
            if result := refinement.result:
                results[name] = result if result.reason else replace(result, reason=cut_short)
            else:
                missing[name] = refinement.reason or cut_short
        cause = next(iter(missing.values()), cut_short)
        if not results:
            return Outcome({}, f"not even the first discretisation fits: {cause}")
        if missing:
            return Outcome(results, f"there is no interval in {', '.join(missing)}: {cause}")
        return Outcome(results, "")

    def _advance(self, refinement: Refinement) -> None:
        # A plane problem that is short of memory does not fail, but goes to a slower engine.
        chooses_engine = refinement.problem.dimension == 2 and not refinement.result
        if chooses_engine and limits.spare_memory() < _CROWDED * self._spare_at_first:
            self.release()
        try:
            self._with_room(refinement.advance, refinement)
        except LimitReached as error:
            refinement.stop(str(error))
        problem, result = refinement.problem, refinement.result
        if self._store and result and result.converged:
            self._store._last = result._solution
            result._solution.keep(problem, self._store._opened(problem.medium))

    def _with_room(self, work: Callable[[], object], needed: Refinement | None) -> None:
        others = [each for each in self._refinements.values() if each is not needed]
        if ranks.current().size > 1:  # one rank alone could not compute a freed solution again
            others = [each for each in others if each.reason]
        if not self._keeps_fields:
            _release([each for each in others if each.reason])
        try:
            with limits.allocating():
                work()
            return
        except OutOfMemory:
            if not any(each.holds_solution for each in others):
                raise
        _release(others)
        with limits.allocating():
            work()


def _release(refinements: list[Refinement]) -> None:
    if holding := [each for each in refinements if each.holds_solution]:
        for refinement in holding:
            refinement.release()
        limits.return_freed_memory()
