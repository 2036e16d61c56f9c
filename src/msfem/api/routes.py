"""Choose an engine: the cheapest of those that can take the problem."""

from collections.abc import Iterator

from msfem.engines import cells, corners, direct, patches
from msfem.engines.solution import Offer, Solution
from msfem.engines.store import OfflineStore
from msfem.problem.model import Problem
from msfem.problem.volume import AnyProblem, Crossing

_ENGINES = corners, direct, patches
_UNLIKE = {"corners", "direct"}  # where the one stalls, the other may not


def offers(problem: Problem, kept: OfflineStore) -> list[Offer]:
    """The cheapest first."""
    store = kept._opened(problem.medium)
    found = (engine.offer(problem, store, kept._last) for engine in _ENGINES)
    return sorted(filter(None, found), key=lambda offer: offer.cost)


def two_point(problem: AnyProblem) -> float:
    """The effective conductivity by the usual finite volumes."""
    if isinstance(problem, Crossing):
        return cells.two_point_conductivity(problem)
    return corners.two_point_conductivity(problem)


def starts(problem: AnyProblem, kept: OfflineStore) -> Iterator[Solution]:
    """The first solution, and another engine's in case that one leads nowhere."""
    if isinstance(problem, Crossing):
        yield cells.VolumeSolution.first(problem)
        return
    best, *others = offers(problem, kept)
    yield best.start()
    yield from (other.start() for other in others if {best.engine, other.engine} == _UNLIKE)
