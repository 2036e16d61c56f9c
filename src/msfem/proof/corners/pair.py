"""A potential and a stream function that hold the singularity of each corner of the pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.proof.admissibility import Admissibility
from msfem.proof.corners.pixels import PixelLoads
from msfem.spaces.rings import Lattice, neighbours

_BATCH = 2**14


@dataclass(frozen=True, eq=False)
class CornerField:
    """A field given by its trace on the rings, and by a rule for the inside of each cell.

    It is continuous whatever `inside` returns: the term in r¹ makes up the trace.
    """

    trace: Array
    anchors: Array
    """For each cell, the node of its ring from whose value the others are counted."""
    inside: Callable[[Array, Array], tuple[Array, Array]]
    """The function from cells and their rings' values to the constant and each φ but φ₁."""


class Terms(NamedTuple):
    """The constant and the functions φ of a field, on some cells."""

    constant: Array
    rings: Array
    """Each φ, indexed [term, node, cell]."""
    sizes: Array
    """The sum of the moduli of all that went into φ₁, indexed [node, cell]."""


@dataclass(frozen=True, eq=False)
class CornerPair:
    """A potential û and a flux q̂ = p + curl ψ, without the pre-flux π + Aγ.

    It is admissible if û has the prescribed values on the Dirichlet ghosts, and ψ is constant on
    the blocked pixels around each vertex. On those quadrants only the terms in r⁰ and r¹ are kept.
    """

    loads: PixelLoads
    lattice: Lattice
    singular: Array
    """λ for each cell, between 0 and 1."""
    batches: Sequence[Array]
    """The cells, in an order that is quick to evaluate."""
    potential: CornerField
    stream: CornerField

    def terms(self, cells: Array) -> tuple[Terms, Terms]:
        """The terms of û and of ψ on some cells."""
        pixels = self.loads.pixels
        quadrants = self.lattice.quadrants(cells)
        return (
            self._terms(self.potential, cells, pixels.fixed[quadrants]),
            self._terms(self.stream, cells, pixels.blocked[quadrants]),
        )

    def _terms(self, field: CornerField, cells: Array, prescribed: Array) -> Terms:
        base, values = self._ring(field, cells)
        centre, free = field.inside(cells, values)
        if prescribed.any():
            centre = centre * ~prescribed.any(axis=0)
            free = free * ~self._nodes_on(prescribed)
        linear = values - centre - free.sum(axis=0)
        sizes = np.abs(values) + np.abs(centre) + np.abs(free).sum(axis=0)
        return Terms(base + centre, np.concatenate([free[:1], linear[None], free[1:]]), sizes)

    def _ring(self, field: CornerField, cells: Array) -> tuple[Array, Array]:
        """The value at each cell's anchor, and the values on its ring less that."""
        values = field.trace[self.lattice.nodes(cells)]
        base = values[field.anchors[cells], np.arange(len(cells))]
        return base, values - base

    def _nodes_on(self, quadrants: Array) -> Array:
        return self.lattice.ring.touches @ quadrants > 0

    def defects(self) -> Admissibility:
        """The relative defects. The potential cannot jump, and p balances by construction."""
        pixels, lattice = self.loads.pixels, self.lattice
        tiny = np.finfo(float).tiny
        nodes, values = pixels.prescribed(lattice, self.loads.loads)
        misfit = np.abs(self.potential.trace[nodes] - values).max()
        cells = self._beside(pixels.fixed)
        # The anchor must stand for the vertex: it lies between two Dirichlet ghosts.
        around = lattice.ring.touches[self.potential.anchors[cells]].T
        is_anchored = np.sum(around * pixels.fixed[lattice.quadrants(cells)], axis=0) == 2
        cells = self._beside(pixels.blocked)
        leak = 0.0
        for some in np.split(cells, range(_BATCH, len(cells), _BATCH)):
            is_blocked = self._nodes_on(pixels.blocked[lattice.quadrants(some)])
            leak = np.max(np.abs(self._ring(self.stream, some)[1] * is_blocked), initial=leak)
        potential, flow = (np.abs(f.trace).max() + tiny for f in (self.potential, self.stream))
        inside, on_sides = self._imbalances()
        dirichlet = misfit / potential if is_anchored.all() else np.inf
        return Admissibility(
            dirichlet=float(dirichlet),
            flux_jump=float(leak / flow),
            divergence=inside,
            neumann=on_sides,
        )

    def _beside(self, chosen: Array) -> Array:
        """The cells that have one of the chosen pixels."""
        marks = chosen.reshape(self.lattice.shape)
        marks = marks[:-1] | marks[1:]
        return self.lattice.cells[(marks[:, :-1] | marks[:, 1:]).ravel()]

    def _imbalances(self) -> tuple[float, float]:
        """The largest share of a load that p leaves: on the live pixels, and on the blocked."""
        loads, shape = self.loads, self.lattice.shape
        if not loads.flows:
            return 0.0, 0.0
        left = loads.net.middle.reshape(shape).copy()
        for axis, (before, after) in enumerate(neighbours(left)):
            flows = neighbours(loads.flows.middle[axis].reshape(shape))[axis][0]
            before += flows
            after -= flows
        shares = np.abs(left.ravel()) / (np.abs(loads.flows.middle).max() or 1.0)
        inside = shares.max(where=loads.pixels.live, initial=0)
        on_sides = shares.max(where=loads.pixels.blocked, initial=0)
        return float(inside), float(on_sides)
