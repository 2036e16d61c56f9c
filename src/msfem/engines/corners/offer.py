"""Which problems this engine takes, and at what cost."""

from collections.abc import Callable
from functools import partial
from math import inf, prod

from msfem import limits
from msfem.engines.corners.solution import CornerSolution
from msfem.engines.corners.stage import Stage, pixel_line_map
from msfem.engines.solution import LAST_RESORT, Offer, Solution
from msfem.engines.store import Store
from msfem.problem.fields import ZERO
from msfem.problem.model import Problem
from msfem.problem.plane.view import plane_view

_SHARP = 0.4  # below this exponent, grading a polynomial grid gains too slowly
_EXTREME = 1e12  # a contrast at which other solvers lose their digits
_MANY_PIXELS = 2_000
_LEAST_BYTES = 1_000  # for each pixel
_KIND_COST = 4.0  # for the local problems of one kind of cell


def offer(whole: Problem, store: Store, last: Solution | None) -> Offer | None:
    """The offer of the one plane engine for insulators. It follows formulas to first order."""
    if not (problem := plane_view(whole)):
        return None
    medium = problem.medium
    if pixel_line_map(problem).has_thin_gap:
        return None  # its solver would lose its digits in the medium's thin pixels
    if medium.clusters:
        cost = inf if medium.has_formula else 0.0
        return _offer(cost, lambda: CornerSolution.first(Stage.first(problem)))
    if medium.has_formula or medium.xy != ZERO:
        return None
    pixels = prod(len(gaps.ratios) for gaps in problem.loads.line_map.gaps)
    if _LEAST_BYTES * (pixels + 3) > limits.spare_memory():
        return None
    stage = Stage.first(problem)
    if stage.memory(stage.first_degree) > limits.spare_memory():
        return None
    least = stage.pixels.least
    if stage.kinds.singular.min() < _SHARP or least.max() > _EXTREME * least.min():
        cost = 0.0
    elif pixels < _MANY_PIXELS or stage.is_long or problem.loads.has_formula:
        cost = LAST_RESORT
    else:
        cost = pixels / 2 + _KIND_COST * stage.kinds.count
    return _offer(cost, partial(CornerSolution.first, stage))


def _offer(cost: float, start: Callable[[], Solution]) -> Offer:
    return Offer("corners", cost, start, is_alternative=True, starts_on_mesh=False)
