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
    """A Raviart-Thomas flux, with its distance from equilibrium."""

    coefficients: list[Array]
    """The flows along each axis, and then those of each transfer, indexed [local, cell]."""
    error: float
    """A bound on its distance from a flux in equilibrium with the sources' exact projections."""
    imbalance: float
    """The largest imbalance that is left at a node, relative to the largest flow."""


@dataclass(frozen=True, eq=False)
class CellPair:
    """The potential û and the flux q̂ of one case of a model."""

    model: Model
    case: int
    potential: Array
    """The values of û at the nodes."""
    flux: Flux

    @classmethod
    def of(cls, model: Model, case: int, free: Array, flux: Flux) -> "CellPair":
        """The pair with about these values at the free nodes. Any values are admissible."""
        loads = model.loads[case]
        free = model.nodes.exactly_periodic(loads.case, free)
        return cls(model, case, np.append(free, loads.trace.values), flux)

    def defects(self) -> Admissibility:
        """The pair's defects, measured anew from its coefficients.

        Cells share their nodes, so û cannot jump.
        """
        model = self.model
        network = model.network()
        local = list(zip(links_of(network), self.flux.coefficients, strict=True))
        flows = np.zeros(network.count + 1)
        for links, coefficients in local:
            flows[links] = coefficients
        flows[-1] = 0.0
        jumps = np.concatenate([(flows[links] - own).ravel() for links, own in local])
        loads = node_loads(model, network, self.case)
        imbalances = network.intake(flows[:-1]) - loads.middle
        is_inner = np.isin(np.arange(network.size), network.nodes[None])
        scale = _largest(np.append(flows, loads.middle)) or 1.0
        # A flux that should be zero is all rounding, for which the bound allows.
        noise = self.flux.error * np.sqrt(max(_largest(t.weight.most) for t in model.terms))

        def relative(defects: Array) -> float:
            return max(_largest(defects) - noise, 0.0) / scale

        return Admissibility(
            dirichlet=self._misfit(),
            flux_jump=relative(jumps),
            divergence=relative(imbalances[is_inner]),
            neumann=relative(imbalances[~is_inner]),
        )

    def known_defects(self) -> Admissibility:
        """The defects that need no network: the misfit at fixed nodes, and the flux's imbalance."""
        return Admissibility(dirichlet=self._misfit(), divergence=self.flux.imbalance)

    def _misfit(self) -> float:
        """How far û is from its values at the fixed nodes, relative to its size."""
        wanted = self.model.loads[self.case].trace.values
        misfit = _largest(self.potential[self.model.nodes.free :] - wanted)
        if not misfit:
            return 0.0
        return misfit / (_largest(self.potential) or 1.0)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def flux_bases(term: Term, degrees: Degrees) -> list[Basis]:
    """The basis of each component of a term's flux."""
    if term.is_transfer:
        return [Basis.of(Kind.INTEGRAL, along(degrees, term.place))]
    return [flux_basis(degrees, axis) for axis in range(len(degrees))]


def links_of(network: Network) -> list[Array]:
    """The link of each of a flux's coefficients, in the order of `Flux.coefficients`."""
    return [*network.faces, *network.transfer_links.values()]


def node_loads(model: Model, network: Network, case: int) -> Ball:
    """An enclosure of each node's load: the integral of the projected sources over its sub-cell."""
    middle, radius = np.zeros((2, network.size + 1))
    for place, load in model.loads[case].sources.items():
        degrees = along(model.degrees, place)
        nodes = network.nodes[place]
        matrix, rounding = sub_cell_integrals(load.basis.degrees, degrees)
        shares = reduce(np.kron, (np.diff(lobatto(p)) for p in degrees))[:, None]
        size = norms(load.coefficients)
        np.add.at(middle, nodes, matrix @ load.coefficients)
        # By Cauchy-Schwarz, an error's integral over a share of a cell is within the share's root
        # times its norm. The last unit is for the sum where two periodic sides share a node.
        np.add.at(radius, nodes, np.sqrt(shares) * load.error + (rounding + EPS) * size)
    return Ball(middle[:-1], radius[:-1])


class TreeEquilibrator:
    """Puts any flows in equilibrium, by carrying what each node lacks along a spanning tree.

    The tree prefers links of low `resistances`. That keeps E small, but any tree gives a bound.
    """

    def __init__(self, model: Model, network: Network, resistances: Array) -> None:
        self._model, self._network = model, network
        before, after = network.ends
        ground = network.size
        starts, stops, lengths = _single_to_ground(before, after, resistances, ground)
        self._tree = Tree(ground + 1, starts, stops, lengths, np.array([ground]))
        forward = self._tree.parents[after] == before
        backward = self._tree.parents[before] == after
        # Several links may join a node to its parent. The best is written last, and so is kept.
        links = np.flatnonzero(forward | backward)
        links = links[np.argsort(-resistances[links], kind="stable")]
        to_parent = np.full(ground + 1, -1)
        to_parent[np.where(forward[links], after[links], before[links])] = links
        self._links = to_parent[:-1]
        self._signs = np.where(forward[self._links], 1.0, -1.0)
        if np.any(self._links < 0):
            raise InadmissiblePair("a cell reaches no ground")

    def balanced(self, case: int, flows: Array) -> Flux:
        """The flux of these flows, plus those along the tree that balance a case's loads.

        Its `error` is a bound for any flows, however poor.
        """
        network = self._network
        loads = node_loads(self._model, network, case)
        before, after = network.ends
        throughputs = np.bincount(before, np.abs(flows), network.size + 1)
        throughputs = throughputs + np.bincount(after, np.abs(flows), network.size + 1)
        # A node's intake is a sum over at most 7 links: 6 faces, and a transfer.
        lacking = loads - Ball(network.intake(flows), 8 * EPS * throughputs[:-1])
        carried = self._tree.carried(
            Ball(np.append(lacking.middle, 0.0), np.append(lacking.radius, 0.0))
        )
        flows = np.append(flows, 0.0)
        flows[self._links] += self._signs * carried.middle[:-1]
        radius = np.zeros(network.count + 1)
        radius[self._links] = carried.radius[:-1] + EPS * np.abs(flows[self._links])
        imbalance = _largest(network.intake(flows[:-1]) - loads.middle)
        links = links_of(network)
        error = _norm_bound(self._model, (radius[numbers] for numbers in links))
        del radius  # to spare memory, before the flows are copied for each cell
        scale = max(np.abs(flows).max(), throughputs.max()) or 1.0
        return Flux([flows[numbers] for numbers in links], error, float(imbalance / scale))


def _single_to_ground(
    before: Array, after: Array, resistances: Array, ground: int
) -> tuple[Array, Array, Array]:
    """The ends and resistances of the links, with only the best from each node to the ground.

    A sparse graph would add up the resistances of parallel links.
    """
    is_inner = np.maximum(before, after) < ground
    least = np.full(ground + 1, np.inf)
    np.minimum.at(least, np.minimum(before, after)[~is_inner], resistances[~is_inner])
    grounded = np.flatnonzero(least[:-1] < np.inf).astype(np.int32)
    return (
        np.append(before[is_inner], grounded),
        np.append(after[is_inner], np.full_like(grounded, ground)),
        np.append(resistances[is_inner], least[grounded]),
    )


def _norm_bound(model: Model, sizes: Iterator[Array]) -> float:
    """A bound on the norm of any flux whose coefficients are within `sizes`, in their order.

    On each cell it is the triangle inequality, over all the basis functions.
    """
    square = 0.0
    for term in model.terms:
        most = term.inverse(slice(None)).most
        on_cells = np.zeros(len(term.cells))
        for basis, weight in zip(flux_bases(term, model.degrees), most, strict=True):
            matrix = sampling(basis, tuple(p + 1 for p in basis.degrees)).matrix
            on_cells += np.sqrt(weight) * (np.linalg.norm(matrix, axis=0) @ next(sizes))
        square += float(on_cells @ on_cells)
    return UPWARDS * float(np.sqrt(square))
