"""Which problems this engine takes, and where it pays."""

from functools import partial

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.corners.solution import CornerSolution, Stage
from msfem.engines.solution import Offer, Solution, first_effort
from msfem.engines.store import Store
from msfem.problem.fields import ZERO
from msfem.problem.model import Problem
from msfem.problem.resolution import survey, with_lines

_SHARP = 0.4  # below this exponent, grading a polynomial grid gains too slowly
_MANY_PIXELS = 2_000


def offer(problem: Problem, store: Store, last: Solution | None) -> Offer | None:
    """It is the only engine for insulators, even in a formula, which it follows to first order."""
    medium = problem.medium
    if medium.clusters:
        return Offer("corners", 0.0, lambda: CornerSolution.first(first_stage(problem)))
    if medium.has_formula or medium.xy != ZERO:
        return None
    try:
        stage = first_stage(problem)
    except limits.LimitReached:
        return None
    is_sharp, pixels = stage.kinds.singular.min() < _SHARP, stage.pixels.grid.areas.size
    if not is_sharp and (pixels < _MANY_PIXELS or stage.is_long or problem.loads.has_formula):
        return None
    if stage.memory(stage.first_degree) > limits.spare_memory():
        return None
    return Offer("corners", 0.0 if is_sharp else pixels / 2, partial(CornerSolution.first, stage))


def first_stage(problem: Problem) -> Stage:
    lines = [_first_lines(problem, axis) for axis in (0, 1)]
    return Stage.on(problem, lines, first_effort(problem.tolerance))


def _first_lines(problem: Problem, axis: int) -> Array:
    """Every jump of the data, and enough lines to show that a formula is positive."""
    lines = with_lines(np.array(problem.domain.extent(axis)), problem.loads.frame.lines[axis])
    if problem.medium.has_formula:
        found = survey(problem.medium.filled)
        lines = np.union1d(lines, (found.x, found.y)[axis])
    return lines
