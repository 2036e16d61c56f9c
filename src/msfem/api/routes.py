"""Choose an engine: the cheapest of those that can take the problem."""

import logging
from collections.abc import Iterator
from types import ModuleType

from msfem import ranks
from msfem.engines import cells, corners, direct, patches, voxels
from msfem.engines.solution import Offer, Solution
from msfem.engines.store import OfflineStore
from msfem.problem.model import Problem
from msfem.problem.plane.view import plane_view

_ENGINES = direct, patches, voxels, cells, corners  # of equal offers, the first wins

log = logging.getLogger("msfem")


def offers(problem: Problem, kept: OfflineStore) -> list[Offer]:
    """The offers of the engines that can take the problem, the cheapest first."""
    store = kept._opened(problem.medium)
    every = (engine.offer(problem, store, kept._last) for engine in _ENGINES)
    return sorted(filter(None, every), key=lambda offer: offer.cost)


def starts(problem: Problem, kept: OfflineStore, skipped: int = 0) -> Iterator[Solution]:
    """The first solution of the cheapest engine, and then of each alternative, in case it stalls.

    The `skipped` engines at the head of that list have had their turn.
    """
    if ranks.current().rank:  # the first rank does alone what cannot be divided
        if not skipped and (offer := voxels.offer(problem, kept._opened(problem.medium), None)):
            yield offer.start()
        return
    best, *others = offers(problem, kept)
    if not skipped:
        _note_unused_keys(problem, best)
    if not best.needs_fallback:
        others = [other for other in others if best.is_alternative and other.is_alternative]
    chosen = [best, *others]
    yield from (offer.start() for offer in chosen[skipped:])


def services(problem: Problem) -> ModuleType:
    """The `services` of the engine for voxels if the problem goes to it, or else for cells."""
    if voxels.suits(problem) and not plane_view(problem):
        from msfem.engines.voxels import services as for_voxels

        return for_voxels
    from msfem.engines.cells import services as for_cells

    return for_cells


def _note_unused_keys(problem: Problem, offer: Offer) -> None:
    label = problem.cases[0].label
    if problem.coarse and not offer.starts_on_mesh:
        log.warning("%s: mesh: not used, since the medium itself gives this engine its grid", label)
    if problem.scale:
        log.warning(
            "%s: scale: only the paper's loops use it; `certify` measures the medium", label
        )
