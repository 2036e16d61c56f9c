"""Find out whether a problem is ill-posed, without a solve."""

import logging

import numpy as np

from msfem.engines.cells.grids import EXTRA_POINTS, first_layout
from msfem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.proof.cells.loads import MOST_IMBALANCE, NetLoads
from msfem.proof.cells.model import Model

_BALANCE_ERROR = 10 * MOST_IMBALANCE  # the loads' own error is counted again once they are spread
_BALANCE_ACCURACY = {2: 1e-5, 3: 1e-2}  # what composite rules reach along a kink in a second or two


def check(problem: Problem) -> None:
    """Raise `ProblemError` if a problem is ill-posed, by building its model on the first grid.

    Loads that must balance, and cannot be shown to, get a warning.
    """
    layout = first_layout(problem)
    degrees = problem.dimension * (2 if layout.count < 10**5 else 1,)
    extra_points = 2 * EXTRA_POINTS if layout.count < 10**4 else EXTRA_POINTS
    try:
        model = Model(layout, degrees, extra_points)
        if _unproved_imbalance(model):
            model = Model(layout, degrees, extra_points, _BALANCE_ACCURACY[problem.dimension])
        _ = model.known_parts  # working them out refuses a goal that has no meaning
    except FloatingPointError as error:
        raise ProblemError(f"{problem.cases[0].label}: {error}") from error
    if share := _unproved_imbalance(model):
        logging.getLogger("msfem").warning(
            "%s: where nothing fixes u, the formulas of the loads can be shown to balance only to "
            "%.1g of their size. The intervals are for the loads with any imbalance spread evenly",
            problem.cases[0].label,
            share,
        )


def _unproved_imbalance(model: Model) -> float:
    """How far the formulas on a floating cluster may be from balancing, or 0 if that is slight."""
    sources = model.problem.cases[0].sources.values()
    if not (model.is_floating.any() and any(datum.field.formulas for datum in sources)):
        return 0.0
    _, error, size = NetLoads.of(model.layout, model.loads[0].sources, model.is_floating)
    share = float(np.max(error / np.where(size > 0, size, 1.0)))
    return share if share > _BALANCE_ERROR else 0.0
