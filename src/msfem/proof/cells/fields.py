"""A pair's gradient and flux at the Gauss points of some cells, with bounds on their errors."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.model import Place
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import Expansion, norms
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import flux_bases
from msfem.proof.cells.weights import CellWeight, Term, along
from msfem.spaces.de_rham import Degrees, Map, gradient_basis, potential_basis, sampling
from msfem.spaces.layout import Selection
from msfem.spaces.numbering import at_place


class GaussField(NamedTuple):
    values: Array
    """Indexed [component, point, cell], and scaled as `sampling` does."""
    errors: Array
    """From the exact field, in the root mean square. Indexed [component, cell]."""

    @classmethod
    def of(cls, maps: Sequence[Map], coefficients: Sequence[Array]) -> "GaussField":
        """With a map and coefficients for each component."""
        values = np.empty((len(maps), len(maps[0].matrix), coefficients[0].shape[1]))
        for (matrix, _), given, found in zip(maps, coefficients, values, strict=True):
            np.matmul(matrix, given, out=found)
        sizes = {id(given): norms(given) for given in {id(c): c for c in coefficients}.values()}
        pairs = zip(maps, coefficients, strict=True)
        return cls(
            values, np.array([rounding * sizes[id(given)] for (_, rounding), given in pairs])
        )

    @classmethod
    def expanded(cls, function: Expansion, cells: Selection, counts: Degrees) -> "GaussField":
        found = cls.of([sampling(function.basis, counts)], [function.coefficients[:, cells]])
        return found.widened(function.error[cells] + function.rest[cells])

    def widened(self, by: Array) -> "GaussField":
        return GaussField(self.values, self.errors + by)

    def add(self, other: "GaussField", sign: float = 1.0, component: int | None = None) -> None:
        """In place. The rounding of each map leaves room for that of a dozen such sums."""
        part = slice(None) if component is None else slice(component, component + 1)
        (np.add if sign > 0 else np.subtract)(
            self.values[part], other.values, out=self.values[part]
        )
        self.errors[part] += other.errors

    def measured(self, weight: CellWeight) -> "NormedField":
        roots = np.sqrt(weight.most)
        error = np.einsum("ac,ac->c", roots, self.errors)
        sizes = np.sqrt(np.einsum("aic,aic->ac", self.values, self.values))
        return NormedField(self.values, np.einsum("ac,ac->c", roots, sizes) + error, error)


class NormedField(NamedTuple):
    """A field, with bounds on each cell of its norm and of its error, in the norm of a weight."""

    values: Array
    size: Array
    error: Array


def product(first: NormedField, second: NormedField, weight: CellWeight | None = None) -> Ball:
    """On each cell. With no weight, one must be a gradient and the other a flux."""
    if weight is None:
        middle = np.einsum("aic,aic->c", first.values, second.values)
    elif weight.diagonal.shape[1] == 1 and weight.mixed is None:
        each = np.einsum("aic,aic->ac", first.values, second.values)
        middle = np.einsum("ac,ac->c", each, weight.diagonal[:, 0])
    else:
        middle = np.einsum("aic,aic->c", weight.times(first.values), second.values)
    relative_error = EPS * (prod(first.values.shape[:2]) + 4) + (
        0.0 if weight is None else weight.relative_error
    )
    radius = (relative_error * first.size + first.error) * second.size + first.size * second.error
    return Ball(middle, radius)


def value(
    model: Model, case: int, potential: Array, place: Place, cells: Selection, counts: Degrees
) -> GaussField:
    """û, on cells or on their faces at a side."""
    loads = model.loads[case]
    local = model.nodes.local(loads.case, potential, cells)
    local = at_place(local, model.degrees, place)
    found = GaussField.of([sampling(potential_basis(along(model.degrees, place)), counts)], [local])
    return found.widened(loads.trace.misfit[cells])


def gradient(
    model: Model, case: int, potential: Array, term: Term, part: Selection, counts: Degrees
) -> GaussField:
    """On a part of a term's cells."""
    loads, degrees = model.loads[case], model.degrees
    if term.is_transfer:
        found = value(model, case, potential, term.place, term.cells[part], counts)
        found.add(GaussField.expanded(loads.outside[term.place], part, counts), -1)
        return found
    local = model.nodes.local(loads.case, potential, part).reshape(
        *potential_basis(degrees).shape, -1
    )
    maps = [sampling(gradient_basis(degrees, axis), counts) for axis in model.layout.axes]
    rises = [np.diff(local, axis=axis).reshape(-1, local.shape[-1]) for axis in model.layout.axes]
    found = GaussField.of(maps, rises).widened(loads.trace.misfit[part])
    if loads.pre_gradient and loads.case.flux:
        found.add(GaussField.expanded(loads.pre_gradient, part, counts), -1, loads.case.flux.axis)
    return found


def pre_flux(
    model: Model, case: int, term: Term, part: Selection, counts: Degrees
) -> GaussField | None:
    loads = model.loads[case]
    if term.is_transfer or not (loads.pre_flux and loads.case.gradient):
        return None
    own = GaussField.expanded(loads.pre_flux, part, counts)
    found = GaussField(*(np.zeros((len(counts), *array.shape[1:])) for array in own))
    found.add(own, 1, loads.case.gradient.axis)
    return found


def flux(
    model: Model,
    case: int,
    coefficients: Sequence[Array],
    term: Term,
    part: Selection,
    counts: Degrees,
) -> GaussField:
    """With the pre-flux, so that it is to be compared with the weight times the gradient."""
    dimension, number = len(model.degrees), model.terms.index(term)
    own = [coefficients[dimension + number - 1]] if number else coefficients[:dimension]
    maps = [sampling(basis, counts) for basis in flux_bases(term, model.degrees)]
    found = GaussField.of(maps, [array[:, part] for array in own])
    if given := pre_flux(model, case, term, part, counts):
        found.add(given)
    return found
