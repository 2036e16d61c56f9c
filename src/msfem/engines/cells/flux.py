"""The Raviart-Thomas fluxes in equilibrium that come nearest to the weights times the gradients.

On cell data the mass matrix is banded along each line, so conjugate gradients run on the nodes'
pressures. Otherwise they run on the flows, and an exact solve on the network keeps those balanced.
"""

from collections.abc import Callable, Iterator, Sequence
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.forms import Form, diagonals, operator, scatter
from msfem.engines.cells.inverse_mass import InverseMass, inverse_mass
from msfem.engines.cells.multigrid import network_solver, thirds
from msfem.engines.cells.thin_cells import ThinCells
from msfem.engines.conjugate_gradients import conjugate_gradients, iterate_until_converged
from msfem.problem.pieces import Pieces
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import Equilibrator, Flux, flux_bases, links_of, node_loads
from msfem.proof.cells.weights import Term
from msfem.spaces.de_rham import sampling
from msfem.spaces.network import Network

_GAP, _LEAST_GAP = 1e9, 1e7  # between conductances: each cell's largest, and any at all


def fluxes(model: Model, accuracies: Sequence[float]) -> Iterator[Flux]:
    """For each case, with about that relative error in the energy."""
    network = model.network(_strong_part(model))
    solver = FluxSolver(ThinCells(model).for_solvers, network)
    flows = [solver.flows(case, accuracy) for case, accuracy in enumerate(accuracies)]
    del solver
    equilibrator = Equilibrator(model, network, resistances(model, network))
    return (equilibrator.balanced(case, each) for case, each in enumerate(flows))


def _terms(model: Model, network: Network) -> Iterator[tuple[Term, list[Array], list[Array]]]:
    """Each with the links and the matrix of each of its components."""
    links, degrees = iter(links_of(network)), model.degrees
    for term in model.terms:
        matrices = [sampling(b, term.counts(degrees)).matrix for b in flux_bases(term, degrees)]
        yield term, [next(links) for _ in matrices], matrices


def resistances(model: Model, network: Network) -> Array:
    """The diagonal of the mass matrix."""
    total = np.zeros(network.count + 1)
    for term, links, matrices in _terms(model, network):
        weights = term.inverse(slice(None)).diagonal
        for numbers, matrix, weight in zip(links, matrices, weights, strict=True):
            scatter(total, numbers, diagonals(matrix, weight))
    return total[:-1]


class FluxSolver:
    def __init__(self, model: Model, network: Network) -> None:
        self._model, self._network = model, network
        is_banded = model.terms[0].is_constant
        (before, after), lumped = network.ends, 1 / resistances(model, network)
        links = [(before[part], after[part], lumped[part]) for part in thirds(network.count)]
        self._cycle = network_solver(network.size, links, len(model.degrees), not is_banded)
        del lumped, links
        self._inverse_mass = inverse_mass(model, network) if is_banded else None

    def drives(self, case: int) -> Array:
        """Along each link. Any potential that meets the fixed values gives the same flux."""
        model, total = self._model, np.zeros(self._network.count + 1)
        lifting = model.lifting(case)
        for term, links, matrices in _terms(self._model, self._network):
            counts = term.counts(model.degrees)
            for part in batches(len(term.cells), prod(counts)):
                gradient = fields.gradient(model, case, lifting, term, part, counts).values
                if given := fields.pre_flux(model, case, term, part, counts):
                    gradient -= term.inverse(part).times(given.values)
                for numbers, matrix, values in zip(links, matrices, gradient, strict=True):
                    scatter(total, numbers[:, part], matrix.T @ values)
        return total[:-1]

    def flows(self, case: int, accuracy: float) -> Array:
        """They nearly balance."""
        drives, loads = (
            self.drives(case),
            node_loads(self._model, self._network, case).middle.copy(),
        )
        if self._inverse_mass:
            return self.by_pressures(self._inverse_mass, drives, loads, accuracy)[0]
        return self._by_flows(drives, loads, accuracy)

    def by_pressures(
        self, inverse_mass: InverseMass, drives: Array, loads: Array, accuracy: float
    ) -> tuple[Array, Callable[[], float]]:
        """The flows, and what finds their energy."""
        rises, pressures = self._network.incidence, np.zeros(self._network.size)

        def intake(flows: Array) -> Array:
            return (flows @ rises)[:-1]

        def flows() -> Array:
            total = rises @ np.append(pressures, 0.0)
            return inverse_mass(np.add(total, drives, out=total))

        def energy() -> float:
            found = flows()
            return float(found @ drives + intake(found) @ pressures)

        residual = loads - intake(flows())
        steps = conjugate_gradients(
            lambda p: intake(inverse_mass(rises @ np.append(p, 0.0))),
            self._cycle,
            pressures,
            residual,
        )
        iterate_until_converged(steps, accuracy, energy)
        del steps, residual
        return flows(), energy

    def _by_flows(self, drives: Array, loads: Array, accuracy: float) -> Array:
        from scipy.linalg import block_diag

        forms, rises = [], self._network.incidence
        for term, links, matrices in _terms(self._model, self._network):
            stacked = np.split(block_diag(*matrices), len(matrices))
            forms.append(Form(np.vstack(links), stacked, term.inverse(slice(None))))
        mass = operator(forms)

        def carrying(loads: Array) -> Array:
            return np.append(rises @ np.append(self._cycle(loads), 0.0), 0.0)

        def balanced(residual: Array) -> Array:
            """The residual loses its gradient too, which would otherwise grow."""
            residual -= carrying(((conductances * residual)[:-1] @ rises)[:-1])
            return conductances * residual

        conductances = np.append(1 / resistances(self._model, self._network), 0.0)
        flows = conductances * carrying(loads)
        residual = np.append(drives, 0.0) - mass(flows)
        balanced(residual)
        iterate_until_converged(
            conjugate_gradients(mass, balanced, flows, residual),
            accuracy,
            lambda: float(flows @ mass(flows)),
        )
        flows += conductances * carrying(loads - (flows[:-1] @ rises)[:-1])
        return flows[:-1]


def _strong_part(model: Model) -> Array | None:
    """The cells above a very wide gap in the values that join two fixed sets, with no load.

    Rounding alone would drive more through the rest than it can carry.
    """
    layout, values = model.layout, model.terms[0].weight.most.max(axis=0)
    is_plain = not model.problem.transfers and all(case.is_unloaded for case in model.problem.cases)
    if not is_plain or model.problem.periodic or values.max() < _GAP * values.min():
        return None
    levels = np.unique(values)
    if (ratios := levels[1:] / levels[:-1]).max() < _GAP:
        return None
    weak = levels[ratios.argmax()]
    # A thin cell has a high conductance across itself, and may have next to none along itself.
    if model.terms[0].weight.most[:, values > weak].min() < _LEAST_GAP * weak:
        return None
    is_strong = np.zeros(layout.shape, bool)
    is_strong[layout.active] = values > weak
    pieces = Pieces.of(is_strong).labels[layout.active]
    touches = np.zeros((pieces.max() + 1, len(model.problem.fixed)), bool)
    for cells, sets in layout.dirichlet_faces.values():
        touches[pieces[cells], sets] = True
    carry = (touches.sum(axis=1) > 1)[pieces] & (pieces > 0)
    return carry if carry.any() else None


def two_point_energy(model: Model, case: int) -> float:
    """That of the usual finite volumes, whose mass matrix is lumped: 1/2 for each 1/3."""
    solver = FluxSolver(model, network := model.network())
    conductances, loads = 2 / 3 / resistances(model, network), np.zeros(network.size)
    return solver.by_pressures(lambda r: conductances * r, solver.drives(case), loads, 1e-8)[1]()
