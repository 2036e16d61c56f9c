"""A potential and a flux on a model's cells. They are admissible by their construction."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import InadmissiblePair
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.cells.approximation import norms
from msfem.proof.cells.model import Model
from msfem.proof.cells.weights import Term, along
from msfem.proof.tree import Tree
from msfem.spaces.axis import lobatto
from msfem.spaces.de_rham import Basis, Degrees, Kind, flux_basis, sampling, sub_cell_integrals
from msfem.spaces.network import Network


class Flux(NamedTuple):
    coefficients: list[Array]
    """Of each axis and then of each transfer, indexed [local, cell]."""
    error: float
    """Its distance from a flux that is in equilibrium with the sources' exact projections."""
    imbalance: float
    """The largest that is left at a node, relative to the largest flow."""


@dataclass(frozen=True, eq=False)
class CellPair:
    model: Model
    case: int
    potential: Array
    """At the nodes."""
    flux: Flux

    @classmethod
    def of(cls, model: Model, case: int, free: Array, flux: Flux) -> "CellPair":
        """From any values at the free nodes."""
        loads = model.loads[case]
        free = model.nodes.exactly_periodic(loads.case, free)
        return cls(model, case, np.append(free, loads.trace.values), flux)

    def defects(self) -> Admissibility:
        """NormedField anew from the coefficients. Cells share their nodes, so û cannot jump."""
        model, network = self.model, self.model.network()
        local = list(zip(links_of(network), self.flux.coefficients, strict=True))
        flows, loads = np.zeros(network.count + 1), node_loads(model, network, self.case)
        for links, coefficients in local:
            flows[links] = coefficients
        flows[-1] = 0.0
        jumps = np.concatenate([(flows[links] - own).ravel() for links, own in local])
        lacking = (flows[:-1] @ network.incidence)[:-1] - loads.middle
        is_inner = np.isin(np.arange(network.size), network.nodes[None])
        flow = _largest(np.append(flows, loads.middle))
        # A flux that should be zero is all rounding, for which the bound allows.
        noise = self.flux.error * np.sqrt(max(_largest(t.weight.most) for t in model.terms))
        parts = jumps, lacking[is_inner], lacking[~is_inner]
        jump, divergence, neumann = (max(_largest(p) - noise, 0.0) / (flow or 1.0) for p in parts)
        return Admissibility(
            dirichlet=self._misfit(), flux_jump=jump, divergence=divergence, neumann=neumann
        )

    def known_defects(self) -> Admissibility:
        """Those that need no network: the Dirichlet misfit, and what the flux's repair has left."""
        return Admissibility(dirichlet=self._misfit(), divergence=self.flux.imbalance)

    def _misfit(self) -> float:
        wanted = self.model.loads[self.case].trace.values
        misfit = _largest(self.potential[self.model.nodes.free :] - wanted)
        return misfit and misfit / (_largest(self.potential) or 1.0)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def flux_bases(term: Term, degrees: Degrees) -> list[Basis]:
    if term.is_transfer:
        return [Basis.of(Kind.INTEGRAL, along(degrees, term.place))]
    return [flux_basis(degrees, axis) for axis in range(len(degrees))]


def links_of(network: Network) -> list[Array]:
    """In the order of a flux's coefficients."""
    return [*network.faces, *network.transfer_links.values()]


def node_loads(model: Model, network: Network, case: int) -> Ball:
    """The exact integrals of the sources, over each node."""
    middle, radius = np.zeros((2, network.size + 1))
    for place, load in model.loads[case].sources.items():
        degrees, nodes = along(model.degrees, place), network.nodes[place]
        matrix, rounding = sub_cell_integrals(load.basis.degrees, degrees)
        shares = reduce(np.kron, (np.diff(lobatto(p)) for p in degrees))[:, None]
        size = norms(load.coefficients)
        np.add.at(middle, nodes, matrix @ load.coefficients)
        np.add.at(radius, nodes, np.sqrt(shares) * load.error + (rounding + EPS) * size)
    return Ball(middle[:-1], radius[:-1])


class Equilibrator:
    """It brings each node what any flows leave it lacking, along a tree of low `resistances`."""

    def __init__(self, model: Model, network: Network, resistances: Array) -> None:
        self._model, self._network = model, network
        (before, after), size = network.ends, network.size
        starts, stops, lengths = _single(before, after, resistances, size)
        self._tree = Tree(size + 1, starts, stops, lengths, np.array([size]))
        # Several links may join the same two nodes. Each node takes the best to its parent.
        self._links, self._signs = np.full(size + 1, -1), np.zeros(size + 1)
        forward, backward = (
            self._tree.parents[a] == b for a, b in ((after, before), (before, after))
        )
        links = np.flatnonzero(forward | backward)
        links = links[np.argsort(-resistances[links], kind="stable")]
        self._links[np.where(forward[links], after[links], before[links])] = links
        self._links = self._links[:-1]
        self._signs = np.where(forward[self._links], 1.0, -1.0)
        if np.any(self._links < 0):
            raise InadmissiblePair("a cell reaches no ground")

    def balanced(self, case: int, flows: Array) -> Flux:
        network, loads = self._network, node_loads(self._model, self._network, case)
        sizes = sum(np.bincount(ends, np.abs(flows), network.size + 1) for ends in network.ends)
        lacking = loads - Ball((flows @ network.incidence)[:-1], 8 * EPS * np.asarray(sizes)[:-1])
        carried = self._tree.carried(
            Ball(*(np.append(a, 0.0) for a in (lacking.middle, lacking.radius)))
        )
        flows, radius = np.append(flows, 0.0), np.zeros(network.count + 1)
        flows[self._links] += self._signs * carried.middle[:-1]
        radius[self._links] = carried.radius[:-1] + EPS * np.abs(flows[self._links])
        left = np.abs((flows[:-1] @ network.incidence)[:-1] - loads.middle).max(initial=0)
        links = links_of(network)
        error = _most_norm(self._model, (radius[numbers] for numbers in links))
        del radius
        largest = max(np.abs(flows).max(), np.max(sizes))
        return Flux([flows[numbers] for numbers in links], error, float(left / (largest or 1.0)))


def _single(before: Array, after: Array, resistances: Array, ground: int) -> tuple[Array, ...]:
    """With only the best link from each node to the ground."""
    is_inner, least = np.maximum(before, after) < ground, np.full(ground + 1, np.inf)
    np.minimum.at(least, np.minimum(before, after)[~is_inner], resistances[~is_inner])
    nodes = np.flatnonzero(least[:-1] < np.inf).astype(np.int32)
    more = nodes, np.full_like(nodes, ground), least[nodes]
    return tuple(
        np.append(a[is_inner], b) for a, b in zip((before, after, resistances), more, strict=True)
    )


def _most_norm(model: Model, sizes: Iterator[Array]) -> float:
    """Of a flux whose coefficients are within these."""
    square = 0.0
    for term in model.terms:
        most, root = term.inverse(slice(None)).most, np.zeros(len(term.cells))
        for basis, weight in zip(flux_bases(term, model.degrees), most, strict=True):
            matrix = sampling(basis, tuple(p + 1 for p in basis.degrees)).matrix
            root += np.sqrt(weight) * (np.linalg.norm(matrix, axis=0) @ next(sizes))
        square += float(root @ root)
    return UPWARDS * float(np.sqrt(square))
