"""Choose an engine: the cheapest of those that can take the problem."""

from msfem.engines import corners, direct, patches
from msfem.engines.solution import Offer
from msfem.engines.store import OfflineStore
from msfem.problem.model import Problem

_ENGINES = corners, direct, patches


def best_offer(problem: Problem, kept: OfflineStore) -> Offer:
    store = kept._opened(problem.medium)
    offers = (engine.offer(problem, store, kept._last) for engine in _ENGINES)
    return min(filter(None, offers), key=lambda offer: offer.cost)
