"""The Raviart-Thomas fluxes in equilibrium that come nearest to the weights times the gradients.

This is the mixed method, and its Lagrange multipliers are a *pressure* at each node of the network.
On cell data the mass matrix is banded along each line, so conjugate gradients run on the pressures.
Otherwise they run on the flows, and an exact solve on the network keeps those balanced.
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
from msfem.problem.clusters import Clusters
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import Flux, TreeEquilibrator, flux_bases, links_of, node_loads
from msfem.proof.cells.weights import Term
from msfem.spaces.de_rham import sampling
from msfem.spaces.network import Network

# The ratios of conductances that part the strong cells from the weak ones.
_GAP = 1e9  # between the largest conductances of two cells
_LEAST_GAP = 1e7  # between a strong cell's least and a weak cell's largest


def fluxes(model: Model, accuracies: Sequence[float]) -> Iterator[Flux]:
    """The flux of each case, with about that relative error in its energy."""
    network = model.network(_strong_part(model))
    solver = FluxSolver(ThinCells(model).for_solvers, network)
    flows = [solver.flows(case, accuracy) for case, accuracy in enumerate(accuracies)]
    del solver  # to spare memory, before the tree is built
    equilibrator = TreeEquilibrator(model, network, resistances(model, network))
    return (equilibrator.balanced(case, each) for case, each in enumerate(flows))


def _terms(model: Model, network: Network) -> Iterator[tuple[Term, list[Array], list[Array]]]:
    """Each term, with the links of its components, and their matrices to the Gauss points."""
    links = iter(links_of(network))
    degrees = model.degrees
    for term in model.terms:
        matrices = [sampling(b, term.counts(degrees)).matrix for b in flux_bases(term, degrees)]
        yield term, [next(links) for _ in matrices], matrices


def resistances(model: Model, network: Network) -> Array:
    """The resistance of each link, which is the diagonal of the flux's mass matrix."""
    total = np.zeros(network.count + 1)
    for term, links, matrices in _terms(model, network):
        weights = term.inverse(slice(None)).diagonal
        for numbers, matrix, weight in zip(links, matrices, weights, strict=True):
            scatter(total, numbers, diagonals(matrix, weight))
    return total[:-1]


class FluxSolver:
    """Solves for the flows along the links of a network, for any of a model's cases."""

    def __init__(self, model: Model, network: Network) -> None:
        self._model, self._network = model, network
        is_banded = model.terms[0].is_constant
        before, after = network.ends
        lumped = 1 / resistances(model, network)
        links = [(before[part], after[part], lumped[part]) for part in thirds(network.count)]
        self._lumped_solver = network_solver(
            network.size, links, len(model.degrees), exactly=not is_banded
        )
        del lumped, links  # to spare memory, before the mass matrix is factorised
        self._inverse_mass = inverse_mass(model, network) if is_banded else None

    def right_hand_side(self, case: int) -> Array:
        """For each link, the work on its basis function of the fixed values and the pre-flux.

        It is taken from the gradient of a lifting. Any lifting gives the same flux.
        """
        model = self._model
        total = np.zeros(self._network.count + 1)
        lifting = model.lifting(case)
        for term, links, matrices in _terms(model, self._network):
            counts = term.counts(model.degrees)
            for part in batches(len(term.cells), prod(counts)):
                gradient = fields.gradient(model, case, lifting, term, part, counts).values
                if given := fields.pre_flux(model, case, term, part, counts):
                    gradient -= term.inverse(part).times(given.values)
                for numbers, matrix, values in zip(links, matrices, gradient, strict=True):
                    scatter(total, numbers[:, part], matrix.T @ values)
        return total[:-1]

    def flows(self, case: int, accuracy: float) -> Array:
        """A case's flows, with about that relative error in the energy. They nearly balance."""
        forces = self.right_hand_side(case)
        loads = node_loads(
            self._model, self._network, case
        ).middle.copy()  # a view would keep the radii
        if self._inverse_mass:
            return self.by_pressures(self._inverse_mass, forces, loads, accuracy)[0]
        return self._by_flows(forces, loads, accuracy)

    def by_pressures(
        self, inverse: InverseMass, forces: Array, loads: Array, accuracy: float
    ) -> tuple[Array, Callable[[], float]]:
        """The flows, by conjugate gradients on the pressures, and a function for their energy."""
        network = self._network
        pressures = np.zeros(network.size)

        def flows() -> Array:
            total = network.rises(pressures)
            total += forces
            return inverse(total)

        def energy() -> float:
            current = flows()
            return float(current @ forces + network.intake(current) @ pressures)

        def schur_complement(direction: Array) -> Array:
            return network.intake(inverse(network.rises(direction)))

        residual = loads - network.intake(flows())
        steps = conjugate_gradients(schur_complement, self._lumped_solver, pressures, residual)
        iterate_until_converged(steps, accuracy, energy)
        del steps, residual  # to spare memory
        return flows(), energy

    def _by_flows(self, forces: Array, loads: Array, accuracy: float) -> Array:
        """The flows, by conjugate gradients that are projected onto the balanced ones."""
        from scipy.linalg import block_diag

        network = self._network
        forms = []
        for term, links, matrices in _terms(self._model, network):
            stacked = np.split(block_diag(*matrices), len(matrices))
            forms.append(Form(np.vstack(links), stacked, term.inverse(slice(None))))
        mass = operator(forms)
        conductances = np.append(1 / resistances(self._model, network), 0.0)

        def carrying(loads: Array) -> Array:
            """The rises of pressure with which the lumped network carries these loads."""
            return np.append(network.rises(self._lumped_solver(loads)), 0.0)

        def projected(residual: Array) -> Array:
            """A balanced step. The residual loses its gradient too, which would otherwise grow."""
            residual -= carrying(network.intake((conductances * residual)[:-1]))
            return conductances * residual

        flows = conductances * carrying(loads)
        residual = np.append(forces, 0.0) - mass(flows)
        projected(residual)
        steps = conjugate_gradients(mass, projected, flows, residual)
        iterate_until_converged(steps, accuracy, lambda: float(flows @ mass(flows)))
        flows += conductances * carrying(loads - network.intake(flows[:-1]))
        return flows[:-1]


def _strong_part(model: Model) -> Array | None:
    """A mask of the cells that alone should carry the flux, or None if all should.

    With no loads and a very wide gap in the conductances, they are the clusters above the gap that
    join two fixed sets. Rounding alone would drive more through the rest than it can carry.
    """
    layout, problem = model.layout, model.problem
    conductances = model.terms[0].weight.most
    largest = conductances.max(axis=0)
    is_unloaded = not problem.transfers and all(case.is_unloaded for case in problem.cases)
    if not is_unloaded or problem.periodic or largest.max() < _GAP * largest.min():
        return None
    levels = np.unique(largest)
    ratios = levels[1:] / levels[:-1]
    if ratios.max() < _GAP:
        return None
    weak = levels[ratios.argmax()]
    # A thin cell has a high conductance across itself, and may have next to none along itself.
    if conductances[:, largest > weak].min() < _LEAST_GAP * weak:
        return None
    is_strong = np.zeros(layout.shape, bool)
    is_strong[layout.active] = largest > weak
    clusters = Clusters.of(is_strong).labels[layout.active]
    touches = np.zeros((clusters.max() + 1, len(problem.fixed)), bool)
    for cells, sets in layout.dirichlet_faces.values():
        touches[clusters[cells], sets] = True
    carries = (touches.sum(axis=1) > 1)[clusters] & (clusters > 0)
    return carries if carries.any() else None
