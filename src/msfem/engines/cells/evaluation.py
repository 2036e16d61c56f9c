"""A pair's values at points, and its flows. They carry no guarantee."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array
from msfem.engines.solution import put_fixed_values, source_totals
from msfem.problem.geometry import Side
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.pair import CellPair
from msfem.spaces.cell_grid import FREE
from msfem.spaces.de_rham import flux_basis, potential_basis, values_at


def fields_at(pair: CellPair, points: Sequence[Array]) -> Array:
    """û and the components of q̂, indexed [field, point].

    Where no flow can pass and no value is fixed, û is NaN.
    """
    model = pair.model
    layout = model.layout
    case = model.loads[pair.case].case
    fields = np.zeros((1 + len(points), len(points[0])))
    fields[0] = np.nan
    index = layout.located(points)
    cells = layout.numbers[index]
    inside = np.flatnonzero(cells != FREE)
    for batch in batches(len(inside), len(model.nodes.numbers)):
        at = inside[batch]
        own = cells[at]
        shares = [
            (x[at] - layout.lines[a][index[a][at]]) / np.diff(layout.lines[a])[index[a][at]]
            for a, x in enumerate(points)
        ]
        local = model.nodes.local(case, pair.potential, own)
        fields[0, at] = values_at(potential_basis(model.degrees), local, shares)
        for axis in layout.axes:
            coefficients = pair.flux.coefficients[axis][:, own]
            flows = values_at(flux_basis(model.degrees, axis), coefficients, shares)
            fields[1 + axis, at] = flows * layout.width(own, axis) / layout.measure(own)
    fields[0] += model.problem.offset
    put_fixed_values(model.problem, case, points, layout.fixed_sets[index], fields[0])
    return fields


def balance(pair: CellPair) -> dict[str, float]:
    """What enters by each fixed set, side, leakage and source. It adds up to zero."""
    model = pair.model
    layout, problem = model.layout, model.problem
    dimension = problem.dimension
    names = list(problem.fixed)
    inflows = dict.fromkeys(names, 0.0)

    def add(name: str, amount: float) -> None:
        inflows[name] = inflows.get(name, 0.0) + float(amount)

    for side, (cells, sets) in layout.dirichlet_faces.items():
        amounts = np.bincount(sets, _entering(pair, side, cells), len(names))
        for name, amount in zip(names, amounts, strict=True):
            add(name, amount)
        is_loaded = side in problem.transfers or side in problem.cases[0].sources
        if is_loaded or side.axis in problem.periodic:
            free = layout.at(side)[layout.is_free(side)]
            add(side.name(dimension), _entering(pair, side, free).sum())
    for term, flows in zip(model.terms[1:], pair.flux.coefficients[dimension:], strict=True):
        if not term.place:
            add("leakage", -flows.sum())
    if None in problem.cases[0].sources:
        inflows |= source_totals(model.loads[0].sources[None].coefficients[0])
    return inflows


def _entering(pair: CellPair, side: Side, cells: Array) -> Array:
    """The flow that enters each of some cells through its face on one side."""
    shape = flux_basis(pair.model.degrees, side.axis).shape
    local = pair.flux.coefficients[side.axis][:, cells].reshape(*shape, len(cells))
    on_face = local.take(-side.end, side.axis)
    return side.outward * on_face.sum(axis=tuple(range(len(shape) - 1)))
