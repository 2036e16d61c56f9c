"""What insulators ask of an engine. A *pocket* conducts, but reaches no Dirichlet side."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.problem.resolution import with_lines


def has_loaded_pocket(medium: Medium, cases: Sequence[Loads]) -> bool:
    """Whether a source, an inflow or a mean lies in a pocket, or a mean wholly in insulators."""
    if not medium.clusters:
        return False
    is_pocket = ~medium.clusters.touching(cases[0].dirichlet_sides)
    is_pocket[0] = False
    for loads in cases:
        # A mean of ∇u or of the flux asks nothing of u's level, so it may lie in a pocket.
        scalars = *(loads.means or [loads.source]), *loads.tractions.values()
        labels = [_loaded_labels(medium, load) for load in scalars]
        if any(is_pocket[each].any() for each in labels):
            return True
        if loads.pre_flux:
            labels.append(_loaded_labels(medium, loads.pre_flux.load))
        if loads is not cases[0] and any(each.size and not each.any() for each in labels):
            return True
    return False


def _loaded_labels(medium: Medium, load: Datum) -> Array:
    """The cluster's label of each cell on which the load is not proved to be zero."""
    lines = [
        with_lines(np.array(load.region.extent(a)), np.append(medium.jumps(a), load.jumps(a)))
        for a in (0, 1)
    ]
    cells = Cells.between(*lines)
    is_loaded = np.broadcast_to(~load.field.enclose(cells).range.is_zero, cells.shape)
    return medium.cluster_labels(cells)[is_loaded]
