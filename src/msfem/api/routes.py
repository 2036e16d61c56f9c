"""Choose an engine: the cheapest of those that can take the problem."""

from collections.abc import Iterator

from msfem import limits
from msfem.engines import corners, direct, patches
from msfem.engines.solution import Offer, Solution
from msfem.engines.store import OfflineStore, Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.model import AnyProblem, Problem
from msfem.problem.plane.model import PlaneProblem

_ENGINES = corners, direct, patches
_UNLIKE = {"corners", "direct"}  # where the one stalls, the other may not
# What the two-point scheme takes: for a pixel, for any cell, and for one that conducts.
_PLANE_BYTES, _CELL_BYTES, _CONDUCTING_BYTES = 750, 16, 460


def offers(problem: PlaneProblem, kept: OfflineStore) -> list[Offer]:
    """The cheapest first."""
    store = kept._opened(problem.medium)
    found = (engine.offer(problem, store, kept._last) for engine in _ENGINES)
    return sorted(filter(None, found), key=lambda offer: offer.cost)


def two_point(problem: AnyProblem, cell_count: int, conducting: float) -> dict[str, float]:
    """The effective conductivities along the axes, by the usual finite volumes.

    The medium has `cell_count` cells, of which about so many are `conducting`.
    """
    if isinstance(problem, PlaneProblem):
        limits.reserve(_PLANE_BYTES * cell_count)
        return dict.fromkeys(problem.goals, corners.two_point_conductivity(problem))
    from msfem.engines import cells

    limits.reserve(_CELL_BYTES * cell_count + _CONDUCTING_BYTES * conducting)
    names = [name for name, goal in problem.goals.items() if goal.primal == goal.adjoint]
    values = shared_zeros((len(names),))

    def solve(task: int) -> None:
        values[task] = cells.two_point_conductivity(problem, names[task])

    with limits.one_core():
        run_tasks(solve, len(names), isolated=True)
    return dict(zip(names, values.tolist(), strict=True))


def starts(problem: AnyProblem, kept: OfflineStore, skipped: int = 0) -> Iterator[Solution]:
    """The first solution, and another engine's in case that one leads nowhere.

    The `skipped` engines at the head of that list have had their turn.
    """
    if isinstance(problem, Problem):
        from msfem.engines import cells  # a plane problem does not pay for it

        if not skipped:
            yield cells.CellSolution.first(problem, Store(problem.medium, kept.directory))
        return
    best, *others = offers(problem, kept)
    chosen = [best, *(other for other in others if {best.engine, other.engine} == _UNLIKE)]
    yield from (offer.start() for offer in chosen[skipped:])
