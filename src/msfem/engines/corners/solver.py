"""The online stage: the trace of least energy, for û or for ψ.

A small grid is solved directly. A large one has a direct solve only for the pixels' centres, which
preconditions conjugate gradients on the whole trace. Any iterate is admissible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.engines.conjugate_gradients import conjugate_gradients
from msfem.engines.corners.kinds import Kinds
from msfem.engines.corners.library import Library
from msfem.engines.corners.network import NetworkSolver
from msfem.engines.corners.ties import Ties
from msfem.proof.corners.pair import CornerField
from msfem.spaces.rings import Lattice, neighbours

_PINCHED = 1e-10  # below this λ, one anchor cannot serve both strong quadrants

VectorLoad = Callable[[Array], Array]
"""A function from some cells to their loads for the library, indexed [load, cell]."""


@dataclass(frozen=True, eq=False)
class Operator:
    """−div A∇ on traces, for the `conductance` of each phase along each axis."""

    lattice: Lattice
    kinds: Kinds
    conductance: Array
    library: Library

    @cached_property
    def batches(self) -> list[Array]:
        return self.kinds.batches(self.lattice.ring)

    @cached_property
    def anchors(self) -> Array:
        return self.library.anchors[self.kinds.of_cell]

    def assembled(self, local: Callable[[Array, Array], Array]) -> Array:
        """The sum of what each batch of cells gives to its nodes."""
        total = np.zeros(self.lattice.size)
        for cells in self.batches:
            nodes = self.lattice.nodes(cells)
            np.add.at(total, nodes.ravel(), local(cells, nodes).ravel())
        return total

    def __call__(self, trace: Array) -> Array:
        def local(cells: Array, nodes: Array) -> Array:
            values = trace[nodes]
            values -= values[self.anchors[cells], np.arange(len(cells))]
            forces = self.kinds.times(self.library.stiffness, cells, values)
            kinds = self.kinds.of_cell[cells]
            if (pinched := np.flatnonzero(self.kinds.singular[kinds] < _PINCHED)).size:
                steps = values[:, pinched] - values[:, None, pinched]
                links = self.library.stiffness[kinds[pinched]]
                forces[:, pinched] = np.einsum("cij,ijc->ic", links, steps)
            return forces

        return self.assembled(local)

    def forces(self, load: VectorLoad | None) -> Array:
        if not load:
            return np.zeros(self.lattice.size)
        return self.assembled(lambda c, _: self.kinds.times(self.library.forces, c, load(c)))

    @cached_property
    def inverse_diagonal(self) -> Array:
        diagonals = np.abs(self.library.stiffness.diagonal(axis1=1, axis2=2))
        total = self.assembled(lambda cells, _: diagonals[self.kinds.of_cell[cells]].T)
        return np.divide(1, total, out=total, where=total > 0)

    def field(self, trace: Array, load: VectorLoad | None) -> CornerField:
        kinds, library = self.kinds, self.library

        def inside(cells: Array, values: Array) -> tuple[Array, Array]:
            rows = kinds.times(library.extension, cells, values)
            if load:
                rows += kinds.times(library.responses, cells, load(cells))
            return library.field(rows)

        return CornerField(trace, self.anchors, inside)

    @cached_property
    def _shares(self) -> list[Array]:
        """The weights in a face's value of the pixels before and after it, for flow across it."""
        values = self.conductance[:, self.kinds.phase_of].reshape(2, *self.lattice.shape)
        pairs = [np.array(neighbours(values[axis])[axis]) for axis in (0, 1)]
        return [pair / pair.sum(axis=0) for pair in pairs]

    def interpolated(self, centres: Array) -> Array:
        """The trace that is linear from each centre to each face."""
        trace, p = np.zeros(self.lattice.size), self.lattice.ring.degree
        own, *edges = self.lattice.layers(trace)
        own[:] = centres.reshape(own.shape)
        for nodes, (first, last), shares in zip(edges, neighbours(own), self._shares, strict=True):
            rise = last - first
            for k in range(1, p + 1):
                nodes[k - 1] = first + rise * (k / p * shares[1])
                nodes[-k] = last - rise * (k / p * shares[0])
            nodes[p - 1] = np.where(shares[0] > 0.5, first + rise * shares[1], nodes[p - 1])
        return trace

    def restricted(self, forces: Array) -> Array:
        """The transpose of `interpolated`."""
        (own, *edges), p = self.lattice.layers(forces), self.lattice.ring.degree
        at_centres, hat = own.copy(), 1 - np.abs(np.arange(1 - p, p)) / p
        for nodes, ends, shares in zip(edges, neighbours(at_centres), self._shares, strict=True):
            middle = np.tensordot(hat, nodes, 1)
            for end, share, near in zip(ends, shares, (nodes, nodes[::-1]), strict=True):
                end += share * middle + np.tensordot(1 - hat[: p - 1], near[: p - 1], 1)
        return at_centres.ravel()

    def network(self, grounded: Array, is_coarse: bool) -> NetworkSolver:
        table = self._coarse_stiffness() if is_coarse else self.library.stiffness
        return NetworkSolver(self.lattice, table, self.kinds.of_cell, grounded, is_coarse)

    def _coarse_stiffness(self) -> Array:
        ring, values = self.lattice.ring, self.conductance[:, self.kinds.phases]
        p, weights = ring.degree, np.zeros((self.kinds.count, ring.size, 4))
        for first, last in zip(range(4), (1, 2, 3, 0), strict=True):
            pair = values[first % 2, [first, last]]
            for k in range(2 * p):
                node, hat = weights[:, ((2 * first + 1) * p + k) % ring.size], 1 - abs(k - p) / p
                node[:, [first, last]] = hat * (pair / pair.sum(axis=0)).T
                node[:, first if k < p else last] += 1 - hat
        matrices = weights.mT @ self.library.stiffness @ weights
        matrices[:, range(4), range(4)] = np.abs(matrices).sum(axis=2)
        return matrices


@dataclass(frozen=True, eq=False)
class Solver:
    """An operator with its preconditioner, on the traces that the `ties` allow."""

    operator: Operator
    network: NetworkSolver
    is_coarse: bool
    ties: Ties

    def residual(self, forces: Array, trace: Array) -> Array:
        return self.ties.gather(forces - self.operator(trace))

    def projected(self, residual: Array) -> Array:
        """The correction that the direct solve gives."""
        return self.ties.correction(self._direct(residual))

    def _direct(self, residual: Array) -> Array:
        if not self.is_coarse:
            return self.network.solve(residual)
        return self.operator.interpolated(self.network.solve(self.operator.restricted(residual)))

    def _preconditioned(self, residual: Array) -> Array:
        correction = self._direct(residual)
        if self.is_coarse:
            correction += self.operator.inverse_diagonal * residual
        return self.ties.correction(correction)

    def improve(self, forces: Array, trace: Array, enough: float) -> None:
        """Improve a trace in place, until a step gains less energy than is `enough`."""
        residual = self.residual(forces, trace)
        for gain in conjugate_gradients(self._tied, self._preconditioned, trace, residual):
            if gain <= enough:
                return

    def _tied(self, trace: Array) -> Array:
        return self.ties.gather(self.operator(trace))
