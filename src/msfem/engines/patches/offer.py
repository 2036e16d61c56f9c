"""Which problems the patches take, and at what cost."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from msfem.engines.direct import jump_lines
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.solution import Offer, Solution, first_quadrature_level
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.view import plane_view
from msfem.problem.scales import is_fine

_TIGHT = 2e-3  # below this tolerance, resonance would call for very large patches
_MANY_PIXELS = 2**18
_THINNEST_GOAL = 1e-9  # of its coordinates, if its edges are to be lines of the coarse grid
_RESONANCE = 100  # the factor on the cost where the patches' edges hold most of the error


def offer(whole: Problem, store: Store, last: Solution | None) -> Offer | None:
    if not (problem := plane_view(whole)):
        return None
    medium, cases = problem.medium, problem.cases
    if medium.clusters or _has_thin_goal(problem):
        return None
    if isinstance(last, MultiscaleSolution):
        return _offer(0.0, partial(last.again, cases))
    pixels = np.prod([len(jump_lines(medium, cases, axis)) for axis in (0, 1)])
    if not is_fine(medium) and pixels < _MANY_PIXELS:
        return None
    layout = first_layout(problem)
    unknowns = layout.block_unknowns(medium) * np.prod([len(b) - 1 for b in layout.blocks])
    # Smooth or repeated structure is what the patches are for. They are then far the cheaper.
    suits = (is_fine(medium) or layout.is_periodic) and problem.tolerance >= _TIGHT
    # The stretch of one thin gap counts on its whole patch.
    suits &= problem.loads.line_map.largest_stretch < problem.tolerance
    cost = unknowns / _RESONANCE if suits else unknowns * _RESONANCE
    return _offer(cost, partial(MultiscaleSolution.on, medium, layout, cases, store))


def _offer(cost: float, start: Callable[[], Solution]) -> Offer:
    """An offer with no alternative: where patches stall, no engine has the memory to do better."""
    return Offer("patches", cost, start, is_alternative=False, starts_on_mesh=False)


def first_layout(problem: PlaneProblem) -> PatchLayout:
    return replace(
        PatchLayout.first(problem.medium),
        quadrature_level=first_quadrature_level(problem.tolerance),
    )


def _has_thin_goal(problem: PlaneProblem) -> bool:
    reach = np.abs(problem.domain).max()
    lengths = [goal.region.length(axis) for goal in problem.goals.values() for axis in (0, 1)]
    return any(0 < length < _THINNEST_GOAL * reach for length in lengths)
