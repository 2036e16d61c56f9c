"""Choose an engine: the cheapest of those that can take the problem."""

from collections.abc import Iterator

from msfem.engines import corners, direct, patches
from msfem.engines.solution import Offer, Solution
from msfem.engines.store import OfflineStore, Store
from msfem.problem.model import Problem
from msfem.problem.statement import AnyProblem, Statement

_ENGINES = corners, direct, patches
_UNLIKE = {"corners", "direct"}  # where the one stalls, the other may not


def offers(problem: Problem, kept: OfflineStore) -> list[Offer]:
    """The cheapest first."""
    store = kept._opened(problem.medium)
    found = (engine.offer(problem, store, kept._last) for engine in _ENGINES)
    return sorted(filter(None, found), key=lambda offer: offer.cost)


def two_point(problem: AnyProblem) -> dict[str, float]:
    """The effective conductivities along the axes, by the usual finite volumes."""
    if isinstance(problem, Problem):
        return dict.fromkeys(problem.goals, corners.two_point_conductivity(problem))
    from msfem.engines import cells

    names = [name for name, goal in problem.goals.items() if goal.primal == goal.adjoint]
    return {name: cells.two_point_conductivity(problem, name) for name in names}


def starts(problem: AnyProblem, kept: OfflineStore) -> Iterator[Solution]:
    """The first solution, and another engine's in case that one leads nowhere."""
    if isinstance(problem, Statement):
        from msfem.engines import cells  # a plane problem does not pay for it

        yield cells.CellSolution.first(problem, Store(problem.medium, kept.directory))
        return
    best, *others = offers(problem, kept)
    yield best.start()
    yield from (other.start() for other in others if {best.engine, other.engine} == _UNLIKE)
