"""Keep the solvers' digits where a cell is very thin, as in a fracture or between two near lines.

Across such a cell the conductance may be 10¹⁶ times its neighbours'. The solvers are given a
lower one, which changes the flux by next to nothing. The potential is then made level across the
cell, where its true conductance would magnify the least step. The proof sees the true weights.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.proof.cells.model import Model
from msfem.proof.cells.weights import CellWeight
from msfem.spaces.cell_grid import FREE
from msfem.spaces.de_rham import potential_basis
from msfem.spaces.layout import Layout

_THIN = 1e-4  # of the widest cell along the axis
_MOST_RATIO = 1e9  # of a conductance to those around it
_NEAR = 1e-6  # of the potential's range: a larger step is the solution's own


class ThinCells:
    """The treatment of a model's thin cells, before and after a solve.

    `for_solvers` is the model with lower conductances across its thin cells, if it has any.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.for_solvers = model, model
        conduction, *transfers = model.terms
        self._lowered: dict[int, Array] = {}
        """For an axis, the cells whose conductance along it is lowered."""
        if not any(np.any(_is_thin(widths)) for widths in model.layout.widths):
            return
        factors = np.array(
            [_factors(model.layout, conduction.weight, a) for a in model.layout.axes]
        )
        self._lowered = {a: np.flatnonzero(f < 1) for a, f in enumerate(factors) if f.min() < 1}
        if self._lowered:
            inverse = conduction.known_inverse and _scaled(conduction.known_inverse, 1 / factors)
            weight = _scaled(conduction.weight, factors)
            self.for_solvers = copy(model)
            self.for_solvers.terms = [replace(conduction, weight=weight, known_inverse=inverse)]
            self.for_solvers.terms += transfers

    def levelled(self, case: int, free: Array) -> Array:
        """The values at the free nodes, with one value on each line across the lowered cells."""
        if not self._lowered:
            return free
        nodes, loads = self._model.nodes, self._model.loads[case]
        values = np.append(nodes.exactly_periodic(loads.case, free), loads.trace.values)
        wanted = values[self._representatives()]
        for jump in loads.case.jumps.values():
            wanted += jump * np.round((values - wanted) / jump)
        is_near = np.abs(wanted - values) <= _NEAR * np.ptp(values)
        return np.where(is_near, wanted, values)[: nodes.free]

    def _representatives(self) -> Array:
        """For each node, the last of those that lines join it to. Dirichlet nodes come last."""
        from scipy.sparse import coo_array, csgraph

        nodes = self._model.nodes
        numbers = nodes.numbers.reshape(*potential_basis(self._model.degrees).shape, -1)
        ends = []
        for axis, cells in self._lowered.items():
            before = np.delete(numbers[..., cells], -1, axis).ravel()
            after = np.delete(numbers[..., cells], 0, axis).ravel()
            ends.append([before, after])
        edges = np.hstack(ends)
        graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), (nodes.count,) * 2)
        count, groups = csgraph.connected_components(graph, directed=False)
        representatives = np.zeros(count, int)
        np.maximum.at(representatives, groups, np.arange(nodes.count))
        return representatives[groups]


def _is_thin(widths: Array) -> Array:
    """For each slab of an axis, whether it is far thinner than the widest."""
    return widths < _THIN * widths.max()


def _factors(layout: Layout, weight: CellWeight, axis: int) -> Array:
    """For each cell, the factor that brings its conductance down to `_MOST_RATIO` times its peers'.

    Its peers are the nearest cells along the axis that are not thin, unless a fixed face parts
    them from it.
    """
    conductance = weight.most[axis]
    is_thin = _is_thin(layout.widths[axis])
    cells = np.flatnonzero(is_thin[layout.index[axis]])
    wide = np.flatnonzero(~is_thin)
    index: list[Array] = [along[cells] for along in layout.index]
    after = wide.searchsorted(index[axis])
    around = np.zeros(len(cells))
    for end, nearest in ((1, after - 1), (0, after)):
        is_inside = (nearest % len(wide) == nearest) | (axis in layout.problem.periodic)
        index[axis] = wide[nearest % len(wide)]
        neighbours = layout.numbers[tuple(index)]
        is_fixed = np.isin(neighbours, layout.dirichlet_faces[Side(axis, end)][0])
        is_joined = is_inside & (neighbours != FREE) & ~is_fixed
        around = np.maximum(around, np.where(is_joined, conductance[neighbours], 0.0))
    along_it = np.delete(weight.most[:, cells], axis, axis=0).max(axis=0)
    ceiling = np.where(around > 0, _MOST_RATIO * np.maximum(around, along_it), np.inf)
    factors = np.ones(layout.count)
    factors[cells] = np.minimum(1.0, ceiling / conductance[cells])
    return factors


def _scaled(weight: CellWeight, factors: Array) -> CellWeight:
    """The weight, with each row and each column times the root of its factor."""
    mixed = None if weight.mixed is None else weight.mixed * np.sqrt(factors.prod(axis=0))
    return CellWeight(
        weight.diagonal * factors[:, None], mixed, weight.most * factors, weight.relative_error
    )
