"""The continuous potentials of least energy, without a matrix.

The preconditioner is the network of the edges between the Lobatto nodes, at any degree.
"""

from collections.abc import Iterator, Sequence
from itertools import starmap
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.forms import Form, diagonals, operator, scatter
from msfem.engines.cells.multigrid import Links, network_solver, thirds
from msfem.engines.cells.thin_cells import ThinCells
from msfem.engines.conjugate_gradients import conjugate_gradients, iterate_until_converged
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.model import Model
from msfem.proof.cells.weights import Term, along
from msfem.spaces.de_rham import gradient_basis, potential_basis, sampling
from msfem.spaces.numbering import at_place


def potentials(model: Model, accuracies: Sequence[float]) -> Iterator[Array]:
    """For each case, the values at the free nodes, with about that relative error in the energy."""
    thin = ThinCells(model)
    model = thin.for_solvers
    free = model.nodes.free
    cycle = network_solver(free, _links(model), len(model.degrees))
    forms = [Form(_nodes(model, term), _matrices(model, term), term.weight) for term in model.terms]

    def solved(case: int, accuracy: float) -> Array:
        # The last entry stands for all the fixed nodes.
        values, residual = np.zeros((2, free + 1))
        lifting = model.lifting(case)
        _add_work(model, case, residual)
        for term, form in zip(model.terms, forms, strict=True):
            for batch in form.batches:
                form.add_forces(batch, _imbalance(model, case, lifting, term, batch), residual)
        residual[-1] = 0.0
        del lifting  # to spare memory during the solve
        steps = conjugate_gradients(
            operator(forms), lambda r: np.append(cycle(r[:-1]), 0.0), values, residual
        )
        iterate_until_converged(steps, accuracy, lambda: _energy(model, case, values[:-1]))
        return thin.levelled(case, values[:-1])

    return starmap(solved, enumerate(accuracies))


def _imbalance(model: Model, case: int, potential: Array, term: Term, part: slice) -> Array:
    """The pre-flux less the weight times the gradient, at the points of some of a term's cells."""
    counts = term.counts(model.degrees)
    gradient = fields.gradient(model, case, potential, term, part, counts)
    imbalance = -term.weight.at(part).times(gradient.values)
    given = fields.pre_flux(model, case, term, part, counts)
    return imbalance + given.values if given else imbalance


def _add_work(model: Model, case: int, total: Array) -> None:
    """Add to `total` the work of a case's sources on each node's basis function."""
    for place, load in model.loads[case].sources.items():
        own = along(model.degrees, place)
        counts = tuple(p + 1 for p in own)
        matrix = (
            sampling(potential_basis(own), counts).matrix.T @ sampling(load.basis, counts).matrix
        )
        numbers = at_place(model.nodes.numbers[:, model.layout.at(place)], model.degrees, place)
        scatter(total, numbers, matrix @ load.coefficients)


def _nodes(model: Model, term: Term) -> Array:
    """The nodes that a term acts on, indexed [local, cell]."""
    numbers = model.nodes.numbers
    if term.is_transfer:
        return at_place(numbers[:, term.cells], model.degrees, term.place)
    return numbers


def _matrices(model: Model, term: Term) -> list[Array]:
    """The matrices from a term's nodes to each component of its gradient at the Gauss points."""
    counts = term.counts(model.degrees)
    if term.is_transfer:
        return [sampling(potential_basis(along(model.degrees, term.place)), counts).matrix]
    basis = potential_basis(model.degrees)
    return [
        sampling(gradient_basis(model.degrees, axis), counts).matrix @ basis.difference(axis)
        for axis in model.layout.axes
    ]


def _energy(model: Model, case: int, free: Array) -> float:
    """About ∫ Wg·g, for a case's potential with these values at the free nodes."""
    potential = np.append(free, model.loads[case].trace.values)
    total = 0.0
    for term in model.terms:
        counts = term.counts(model.degrees)
        for part in batches(len(term.cells), prod(counts)):
            gradient = fields.gradient(model, case, potential, term, part, counts).values
            total += np.vdot(term.weight.at(part).times(gradient), gradient)
    return total


def _links(model: Model) -> Iterator[Links]:
    """The preconditioner's network: the edges between nodes, and transfers to the ground."""
    conduction, *transfers = model.terms
    counts = conduction.counts(model.degrees)
    nodes = model.nodes.numbers.reshape(*potential_basis(model.degrees).shape, -1)
    for axis, weights in enumerate(conduction.weight.diagonal):
        matrix = sampling(gradient_basis(model.degrees, axis), counts).matrix
        for part in thirds(model.layout.count):
            before = np.delete(nodes[..., part], -1, axis).ravel()
            after = np.delete(nodes[..., part], 0, axis).ravel()
            yield before, after, diagonals(matrix, weights[:, part]).ravel()
    for term in transfers:
        own = _nodes(model, term).ravel()
        conductances = diagonals(_matrices(model, term)[0], term.weight.diagonal[0])
        yield own, np.full_like(own, model.nodes.free), conductances.ravel()
