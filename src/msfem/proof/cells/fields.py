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
    """A field's values at the Gauss points of some cells, and bounds on their errors."""

    values: Array
    """Indexed [component, point, cell], and scaled as `sampling` does."""
    errors: Array
    """The distance from the exact field, in the root mean square. Indexed [component, cell]."""

    @classmethod
    def of(cls, maps: Sequence[Map], coefficients: Sequence[Array]) -> "GaussField":
        """Sample a polynomial field, which has a map and coefficients for each component."""
        values = np.empty((len(maps), len(maps[0].matrix), coefficients[0].shape[1]))
        errors = []
        sizes: dict[int, Array] = {}  # components often share their coefficients
        for (matrix, rounding), own, component in zip(maps, coefficients, values, strict=True):
            np.matmul(matrix, own, out=component)
            if id(own) not in sizes:
                sizes[id(own)] = norms(own)
            errors.append(rounding * sizes[id(own)])
        return cls(values, np.array(errors))

    @classmethod
    def expanded(cls, function: Expansion, cells: Selection, counts: Degrees) -> "GaussField":
        """Sample an expansion. All that it misses of its function counts as error."""
        sampled = cls.of([sampling(function.basis, counts)], [function.coefficients[:, cells]])
        return sampled.widened(function.error[cells] + function.rest[cells])

    def widened(self, by: Array) -> "GaussField":
        return GaussField(self.values, self.errors + by)

    def add(self, other: "GaussField", sign: float = 1.0, component: int | None = None) -> None:
        """Add or subtract a field in place, in all components or in one.

        The `rounding` of each `Map` leaves room for that of a dozen such sums.
        """
        part = slice(None) if component is None else slice(component, component + 1)
        if sign > 0:
            self.values[part] += other.values
        else:
            self.values[part] -= other.values
        self.errors[part] += other.errors

    def measured(self, weight: CellWeight) -> "NormedField":
        """The field with bounds on its norm and on its error, in the norm of a weight.

        The components' norms are added, and not their squares, which allows for any mixed entry.
        """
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
    """An enclosure of ∫ W first·second on each cell.

    Both fields must be measured in the norm of the weight W, at the points of its term's rule. With
    no weight, one must be measured by some weight and the other by its inverse.
    """
    if weight is None:
        middle = np.einsum("aic,aic->c", first.values, second.values)
    elif weight.diagonal.shape[1] == 1 and weight.mixed is None:
        each = np.einsum("aic,aic->ac", first.values, second.values)
        middle = np.einsum("ac,ac->c", each, weight.diagonal[:, 0])
    else:
        middle = np.einsum("aic,aic->c", weight.times(first.values), second.values)
    # The sum takes a rounding for each component and point, and each of its terms at most 4.
    rounding = EPS * (prod(first.values.shape[:2]) + 4)
    relative_error = rounding if weight is None else rounding + weight.relative_error
    radius = (relative_error * first.size + first.error) * second.size + first.size * second.error
    return Ball(middle, radius)


def value(
    model: Model, case: int, potential: Array, place: Place, cells: Selection, counts: Degrees
) -> GaussField:
    """û on cells, or on their faces at a side. The Dirichlet misfit counts as error."""
    loads = model.loads[case]
    local = at_place(model.nodes.local(loads.case, potential, cells), model.degrees, place)
    sampled = GaussField.of(
        [sampling(potential_basis(along(model.degrees, place)), counts)], [local]
    )
    return sampled.widened(loads.trace.misfit[cells])


def gradient(
    model: Model, case: int, potential: Array, term: Term, part: Selection, counts: Degrees
) -> GaussField:
    """A term's gradient g on a part of its cells. The Dirichlet misfit counts as error."""
    loads = model.loads[case]
    if term.is_transfer:
        excess = value(model, case, potential, term.place, term.cells[part], counts)
        excess.add(GaussField.expanded(loads.outside[term.place], part, counts), -1)
        return excess
    axes = model.layout.axes
    local = model.nodes.local(loads.case, potential, part)
    local = local.reshape(*potential_basis(model.degrees).shape, -1)
    maps = [sampling(gradient_basis(model.degrees, axis), counts) for axis in axes]
    # Differences come first, so that the rounding is relative to the slope and not to the value.
    rises = [np.diff(local, axis=axis).reshape(-1, local.shape[-1]) for axis in axes]
    slopes = GaussField.of(maps, rises).widened(loads.trace.misfit[part])
    if loads.pre_gradient and loads.case.flux:
        slopes.add(GaussField.expanded(loads.pre_gradient, part, counts), -1, loads.case.flux.axis)
    return slopes


def pre_flux(
    model: Model, case: int, term: Term, part: Selection, counts: Degrees
) -> GaussField | None:
    """A term's pre-flux on a part of its cells, or None if the case has none there."""
    loads = model.loads[case]
    if term.is_transfer or not (loads.pre_flux and loads.case.gradient):
        return None
    component = GaussField.expanded(loads.pre_flux, part, counts)
    vector = GaussField(*(np.zeros((len(counts), *array.shape[1:])) for array in component))
    vector.add(component, 1, loads.case.gradient.axis)
    return vector


def flux(
    model: Model,
    case: int,
    coefficients: Sequence[Array],
    term: Term,
    part: Selection,
    counts: Degrees,
) -> GaussField:
    """A term's flux σ on a part of its cells. It includes the pre-flux, so it compares with Wg."""
    dimension = len(model.degrees)
    if term.is_transfer:
        own = [coefficients[dimension + model.terms.index(term) - 1]]
    else:
        own = list(coefficients[:dimension])
    maps = [sampling(basis, counts) for basis in flux_bases(term, model.degrees)]
    sampled = GaussField.of(maps, [array[:, part] for array in own])
    if given := pre_flux(model, case, term, part, counts):
        sampled.add(given)
    return sampled
