"""What the engine does besides solving."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from msfem.engines.cells import stages
from msfem.engines.cells.flux import two_point_energy
from msfem.engines.cells.grids import EXTRA_POINTS, first_layout
from msfem.engines.cells.solution import CellSolution
from msfem.engines.store import Store
from msfem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.proof.cells.loads import MOST_IMBALANCE, NetLoads
from msfem.proof.cells.model import Model
from msfem.proof.cells.tiles import Block
from msfem.spaces.layout import Layout

_BALANCE_ERROR = 10 * MOST_IMBALANCE  # the loads' own error is counted again once they are spread
_BALANCE_ACCURACY = {2: 1e-5, 3: 1e-2}  # what composite rules reach along a kink in a second or two


def check(problem: Problem) -> None:
    """Raise `ProblemError` if it is ill-posed."""
    layout = first_layout(problem)
    degrees = problem.dimension * (1 + (layout.count < 10**5),)
    extra_points = 2 * EXTRA_POINTS if layout.count < 10**4 else EXTRA_POINTS
    try:
        model = Model(layout, degrees, extra_points)
        if _unproved_imbalance(model):
            model = Model(layout, degrees, extra_points, _BALANCE_ACCURACY[problem.dimension])
        _ = model.known_parts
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
    """How far the formulas on a floating piece may be from balancing, if that is too far."""
    sources = model.problem.cases[0].sources.values()
    if not (model.is_floating.any() and any(datum.field.formulas for datum in sources)):
        return 0.0
    _, error, size = NetLoads.of(model.layout, model.loads[0].sources, model.is_floating)
    share = float(np.max(error / np.where(size > 0, size, 1.0)))
    return share if share > _BALANCE_ERROR else 0.0


def solve_shard(
    problem: Problem, store: Store, share: Callable[[Sequence[Block]], Sequence[Block]]
) -> None:
    """Store the first pairs and, if tiles come next, the work on a share of those."""
    first = CellSolution.first(problem, store)
    excess = max(problem.excess(i.size, i.half_width) for i in first.intervals)
    if excess > 1 and (plan := first.plan(excess)):
        stages.corrected(first.pairs, share(first.blocks), *plan, store)


def two_point_conductivity(problem: Problem, goal: str) -> float:
    """What the usual finite volumes give for an entry on a tensor's diagonal. It is no bound."""
    model, quantity = (
        Model(Layout(problem, problem.lines()), problem.dimension * (1,), 0),
        problem.goals[goal],
    )
    return (
        -quantity.factor * two_point_energy(model, quantity.primal) if model.layout.count else 0.0
    )
