"""What insulators ask of an engine. A *pocket* conducts, but reaches no Dirichlet side."""

from collections.abc import Sequence

import numpy as np

from msfem.errors import ProblemError
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads


def refuse_insulators(medium: Medium) -> None:
    if medium.clusters:
        raise ProblemError(
            f"{medium.label}: the paper's method takes no insulators; `certify` does"
        )


def has_loaded_pocket(medium: Medium, cases: Sequence[Loads]) -> bool:
    """Whether a source, an inflow or a mean lies in one, or a mean lies wholly in insulators."""
    if not (clusters := medium.clusters):
        return False
    is_drained = clusters.touching(cases[0].dirichlet_sides)
    for loads in cases:
        for load in (*(loads.means or loads.body), *loads.tractions.values()):
            cells = clusters.cells_in(load.region, [load.jumps(axis) for axis in (0, 1)])
            is_loaded = np.broadcast_to(~load.field.enclose(cells).range.is_zero, cells.shape)
            labels = clusters.on(cells)[is_loaded]
            is_directed = load is not loads.source and load in loads.body
            if not is_directed and np.any((labels > 0) & ~is_drained[labels]):
                return True
            if (
                loads is not cases[0]
                and not loads.pre_gradient
                and labels.size
                and not labels.any()
            ):
                return True
    return False
