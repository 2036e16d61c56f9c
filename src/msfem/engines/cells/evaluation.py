"""A pair's values at points, and its flows. They carry no guarantee."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array
from msfem.engines.solution import source_totals
from msfem.formulas.constants import Exact
from msfem.problem.geometry import Points, Side
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.pair import CellPair
from msfem.spaces.de_rham import flux_basis, potential_basis, values_at
from msfem.spaces.layout import FREE


def fields_at(pair: CellPair, points: Sequence[Array]) -> Array:
    """û and q̂. Where no flow can pass and no value is fixed, û is NaN."""
    model, found = pair.model, np.zeros((1 + len(points), len(points[0])))
    layout, case = model.layout, model.loads[pair.case].case
    found[0] = np.nan
    index = _located(pair, points)
    inside, cells = np.flatnonzero(layout.numbers[index] != FREE), layout.numbers[index]
    for batch in batches(len(inside), len(model.nodes.numbers)):
        at, own = inside[batch], cells[inside[batch]]
        shares = [
            (x[at] - layout.lines[a][index[a][at]]) / np.diff(layout.lines[a])[index[a][at]]
            for a, x in enumerate(points)
        ]
        local = model.nodes.local(case, pair.potential, own)
        found[0, at] = values_at(potential_basis(model.degrees), local, shares)
        for axis in layout.axes:
            flows = values_at(
                flux_basis(model.degrees, axis), pair.flux.coefficients[axis][:, own], shares
            )
            found[1 + axis, at] = flows * layout.width(own, axis) / layout.measure(own)
    found[0] += model.problem.offset
    fixed_sets = layout.fixed_sets[index]
    for number in np.unique(fixed_sets[fixed_sets != FREE]):
        value, at = case.dirichlet[list(model.problem.fixed)[number]], fixed_sets == number
        in_region = Points.at(*(x[at] for x in points))
        found[0, at] = value.value if isinstance(value, Exact) else value.sample(in_region)
    return found


def _located(pair: CellPair, points: Sequence[Array]) -> tuple[Array, ...]:
    return tuple(
        lines[1:-1].searchsorted(x, "right")
        for lines, x in zip(pair.model.layout.lines, points, strict=True)
    )


def balance(pair: CellPair) -> dict[str, float]:
    """What enters by each fixed set, side, leakage and source. It adds up to zero."""
    model, problem = pair.model, pair.model.problem
    dimension, names = problem.dimension, list(problem.fixed)
    found = dict.fromkeys(names, 0.0)

    def add(name: str, amount: float) -> None:
        found[name] = found.get(name, 0.0) + float(amount)

    def entering(side: Side, cells: Array) -> Array:
        local = pair.flux.coefficients[side.axis][:, cells]
        local = local.reshape(*flux_basis(model.degrees, side.axis).shape, len(cells)).take(
            -side.end, side.axis
        )
        return (2 * side.end - 1) * local.sum(axis=tuple(range(dimension - 1)))

    for side, (cells, sets) in model.layout.dirichlet_faces.items():
        for name, amount in zip(
            names, np.bincount(sets, entering(side, cells), len(names)), strict=True
        ):
            add(name, amount)
        if (
            side.axis in problem.periodic
            or side in problem.transfers
            or side in problem.cases[0].sources
        ):
            add(
                side.name(dimension),
                entering(side, model.layout.at(side)[model.layout.is_free(side)]).sum(),
            )
    for term, flows in zip(model.terms[1:], pair.flux.coefficients[dimension:], strict=True):
        if not term.place:
            add("leakage", -flows.sum())
    if None in problem.cases[0].sources:
        found |= source_totals(model.loads[0].sources[None].coefficients[0])
    return found
