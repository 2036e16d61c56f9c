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
    """It is continuous whatever `inside` returns: the term in r¹ makes up the trace."""

    trace: Array
    anchors: Array
    """For each cell, the node of its ring from whose value the others are counted."""
    inside: Callable[[Array, Array], tuple[Array, Array]]
    """From cells and their rings' values to the constant and each φ but φ₁."""


class Terms(NamedTuple):
    """Of a field on some cells."""

    constant: Array
    rings: Array
    """Each φ, indexed [term, node, cell]."""
    sizes: Array
    """The sum of the moduli of all that went into φ₁, indexed [node, cell]."""


@dataclass(frozen=True, eq=False)
class CornerPair:
    """q̂ = p + curl ψ, without the pre-flux π + Aγ.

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
        """Of û and of ψ."""
        pixels, quadrants = self.loads.pixels, self.lattice.quadrants(cells)
        return (
            self._terms(self.potential, cells, pixels.fixed[quadrants]),
            self._terms(self.stream, cells, pixels.blocked[quadrants]),
        )

    def _terms(self, field: CornerField, cells: Array, held: Array) -> Terms:
        base, values = self._ring(field, cells)
        centre, free = field.inside(cells, values)
        if held.any():
            centre, free = centre * ~held.any(axis=0), free * ~self._on(held)
        linear = values - centre - free.sum(axis=0)
        sizes = np.abs(values) + np.abs(centre) + np.abs(free).sum(axis=0)
        return Terms(base + centre, np.concatenate([free[:1], linear[None], free[1:]]), sizes)

    def _ring(self, field: CornerField, cells: Array) -> tuple[Array, Array]:
        values = field.trace[self.lattice.nodes(cells)]
        base = values[field.anchors[cells], np.arange(len(cells))]
        return base, values - base

    def _on(self, quadrants: Array) -> Array:
        return self.lattice.ring.touches @ quadrants > 0

    def defects(self) -> Admissibility:
        """The potential cannot jump, and p balances the loads by its construction."""
        pixels, lattice, tiny = self.loads.pixels, self.lattice, np.finfo(float).tiny
        nodes, values = pixels.prescribed(lattice, self.loads.loads)
        misfit, leak = np.abs(self.potential.trace[nodes] - values).max(), 0.0
        cells = self._beside(pixels.fixed)
        # The anchor must stand for the vertex: it lies between two Dirichlet ghosts.
        around = lattice.ring.touches[self.potential.anchors[cells]].T
        is_anchored = np.sum(around * pixels.fixed[lattice.quadrants(cells)], axis=0) == 2
        cells = self._beside(pixels.blocked)
        for some in np.split(cells, range(_BATCH, len(cells), _BATCH)):
            is_held = self._on(pixels.blocked[lattice.quadrants(some)])
            leak = np.max(np.abs(self._ring(self.stream, some)[1] * is_held), initial=leak)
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
        loads, shape = self.loads, self.lattice.shape
        if not loads.flows:
            return 0.0, 0.0
        left = loads.net.middle.reshape(shape).copy()
        for axis, (before, after) in enumerate(neighbours(left)):
            flows = neighbours(loads.flows.middle[axis].reshape(shape))[axis][0]
            before += flows
            after -= flows
        shares = np.abs(left.ravel()) / (np.abs(loads.flows.middle).max() or 1.0)
        return tuple(  # type: ignore[return-value]
            float(shares.max(where=where, initial=0))
            for where in (loads.pixels.live, loads.pixels.blocked)
        )
