"""Which problems this engine takes, and where it pays."""

from functools import partial
from math import prod

from msfem import limits
from msfem.engines.corners.solution import CornerSolution
from msfem.engines.corners.stage import Stage
from msfem.engines.solution import LAST_RESORT, Offer, Solution
from msfem.engines.store import Store
from msfem.problem.fields import ZERO
from msfem.problem.plane.model import PlaneProblem

_SHARP = 0.4  # below this exponent, grading a polynomial grid gains too slowly
_EXTREME = 1e12  # a contrast at which other solvers lose their digits
_MANY_PIXELS = 2_000
_LEAST_BYTES = 1_000  # for each pixel
_KIND = 4.0  # the cost of its local problems


def offer(problem: PlaneProblem, store: Store, last: Solution | None) -> Offer | None:
    """It alone takes insulators, even in a formula, which it follows only to first order."""
    medium = problem.medium
    if medium.clusters:
        return Offer("corners", 0.0, lambda: CornerSolution.first(Stage.first(problem)))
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
        cost = pixels / 2 + _KIND * stage.kinds.count
    return Offer("corners", cost, partial(CornerSolution.first, stage))
