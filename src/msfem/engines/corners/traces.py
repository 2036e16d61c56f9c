"""û and ψ solve the same kind of problem: the one with A, and the other with A / det A."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msfem.arrays import Array
from msfem.engines.corners.kinds import Kinds
from msfem.engines.corners.library import Library
from msfem.engines.corners.loads import is_loaded, potential_load, side_forces, stream_load
from msfem.engines.corners.network import NetworkSolver
from msfem.engines.corners.solver import Operator, Solver, VectorLoad
from msfem.engines.corners.ties import Ties, beyond_gap, clusters, flat_clusters
from msfem.proof.corners.pair import CornerField
from msfem.proof.corners.pixels import PixelLoads, Pixels
from msfem.spaces.rings import Lattice, Ring, neighbours


@dataclass(frozen=True, eq=False)
class Iterate:
    """A trace for one case's loads."""

    solver: Solver
    load: VectorLoad | None
    forces: Array
    trace: Array

    @property
    def energy(self) -> float:
        return abs(float(self.trace @ self.solver.operator(self.trace)))

    def field(self, enough: float) -> CornerField:
        """The field, once improved until a step gains less energy than is `enough`."""
        if enough < np.inf:
            self.solver.improve(self.forces, self.trace, enough)
        return self.solver.operator.field(self.trace, self.load)


class TraceProblem:
    """The problem of û or, if it `is_stream`, of ψ. It keeps what every degree can use."""

    def __init__(self, pixels: Pixels, kinds: Kinds, is_stream: bool) -> None:
        self._pixels, self._kinds, self._is_stream = pixels, kinds, is_stream
        self._conductance = 1 / kinds.conductance[::-1] if is_stream else kinds.conductance
        self._prescribed = pixels.blocked if is_stream else pixels.fixed
        strengths = np.sqrt(self._conductance).prod(axis=0)
        is_live = np.zeros(len(strengths), bool)
        is_live[kinds.phase_of[pixels.live]] = True
        self._stiff = beyond_gap(strengths, is_live)[kinds.phase_of]
        # ψ has a free constant, which is best fixed where the field is stiffest.
        self._pin = np.argmax(strengths[kinds.phase_of], keepdims=True)
        self._labels = clusters((self._prescribed & is_stream).reshape(pixels.shape))
        self._operator: Operator | None = None
        self.coarse: NetworkSolver | None = None

    def started(
        self,
        lattice: Lattice,
        cases: Sequence[PixelLoads],
        is_direct: bool,
        earlier: Sequence[Array],
    ) -> list[Iterate]:
        """A first iterate for each case: its `earlier` trace, or else one direct solve."""
        solver = self._solver(lattice, any(map(is_loaded, cases)), is_direct, cases[0])
        iterates = [
            self._first(solver, loads, earlier[k] if earlier else None)
            for k, loads in enumerate(cases)
        ]
        if self._stiff.any() and not earlier:
            labels = clusters(self._stiff.reshape(lattice.shape))
            flat = flat_clusters(labels, [iterate.trace for iterate in iterates])
            self._labels = np.where(flat, flat + self._labels.max(), self._labels)
            solver = replace(solver, ties=self._ties(lattice, cases[0]))
        for iterate in iterates:
            solver.ties.join(iterate.trace)
        return [replace(iterate, solver=solver) for iterate in iterates]

    def _solver(self, lattice: Lattice, loaded: bool, is_direct: bool, loads: PixelLoads) -> Solver:
        if not (operator := self._operator) or operator.lattice != lattice:
            kinds, self._operator = self._kinds, None
            values, prescribed = (
                self._conductance[:, kinds.phases],
                self._prescribed[kinds.examples],
            )
            library = Library.of(lattice.ring, values, prescribed, kinds.singular, loaded)
            operator = self._operator = Operator(lattice, kinds, self._conductance, library)
        grounded = np.zeros(lattice.size, bool)
        grounded[self._fixed(lattice, loads)[0]] = True
        if is_direct:
            network = operator.network(grounded, is_coarse=False)
        else:
            network = self.coarse = self.coarse or operator.network(grounded, is_coarse=True)
        return Solver(operator, network, not is_direct, self._ties(lattice, loads))

    def _fixed(self, lattice: Lattice, loads: PixelLoads) -> tuple[Array, Array]:
        if self._is_stream:
            return self._pin, np.zeros(1)
        return self._pixels.prescribed(lattice, loads.loads)

    def _ties(self, lattice: Lattice, loads: PixelLoads) -> Ties:
        return Ties.of(lattice, self._labels, self._fixed(lattice, loads)[0])

    def _first(self, solver: Solver, loads: PixelLoads, earlier: Array | None) -> Iterate:
        operator, lattice = solver.operator, solver.operator.lattice
        load = (stream_load if self._is_stream else potential_load)(loads, lattice)
        forces = operator.forces(load) + (side_forces(loads, lattice) if self._is_stream else 0)
        nodes, values = self._fixed(lattice, loads)
        trace = np.zeros(lattice.size) if earlier is None else _elevated(earlier, lattice)
        trace[nodes] = values
        if earlier is None:
            trace = operator.interpolated(trace[: lattice.pixels])
            trace[nodes] = values
            trace += solver.projected(solver.residual(forces, trace))
        return Iterate(solver, load, forces, trace)


def _elevated(trace: Array, lattice: Lattice) -> Array:
    """The same function, given on this lattice or on one of a degree less."""
    if len(trace) == lattice.size:
        return trace.copy()
    p, elevated = lattice.ring.degree, np.zeros(lattice.size)
    centres, *edges = Lattice(lattice.shape, Ring(p - 1)).layers(trace)
    own, *higher = lattice.layers(elevated)
    own[:] = centres
    for old, new, (first, last) in zip(edges, higher, neighbours(centres), strict=True):
        for polygon, half in (([first, *old], new), ([last, *old[::-1]], new[::-1])):
            for k in range(1, p):
                half[k - 1] = polygon[k] + k / p * (polygon[k - 1] - polygon[k])
        new[p - 1] = old[p - 2]
    return elevated
