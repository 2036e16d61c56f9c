"""Sets of nodes that share one value.

ψ must be constant on an insulator. Where a conductor is 10¹⁶ times better than the rest, rounding
would give û more energy there than it has elsewhere, so it too is made exactly constant.
"""

from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import PLANE_SIDES
from msfem.spaces.rings import Lattice

_GAP = 1e16
_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Ties:
    """Constraints: `members` equal their `leaders`, and `fixed` nodes take no correction."""

    members: Array
    leaders: Array
    fixed: Array

    @classmethod
    def of(cls, lattice: Lattice, labels: Array, fixed: Array) -> "Ties":
        """The ties of pixels with labels from 1. A set that has a `fixed` node follows that."""
        on_nodes = lattice.spread(labels.reshape(lattice.shape))
        leaders = np.zeros(labels.max() + 1, int)
        leaders[labels] = np.arange(lattice.pixels)
        leaders[on_nodes[fixed]] = fixed
        is_fixed = np.zeros(len(leaders), bool)
        is_fixed[on_nodes[fixed]] = True
        on_nodes[fixed] = 0
        members = np.flatnonzero(on_nodes)
        own = on_nodes[members]
        members, own = members[members != leaders[own]], own[members != leaders[own]]
        return cls(members, leaders[own], np.append(fixed, members[is_fixed[own]]))

    def join(self, values: Array) -> Array:
        values[self.members] = values[self.leaders]
        return values

    def correction(self, values: Array) -> Array:
        self.join(values)[self.fixed] = 0.0
        return values

    def gather(self, forces: Array) -> Array:
        """The transpose of `correction`."""
        forces[self.fixed] = 0.0
        moved, forces[self.members] = forces[self.members], 0.0
        np.add.at(forces, self.leaders, moved)
        return forces


def clusters(chosen: Array) -> Array:
    """Labels from 1 for the chosen pixels and ghosts that hang together, if only by a corner."""
    if chosen[1:-1, 1:-1].any():
        from scipy import ndimage

        return ndimage.label(chosen, np.ones((3, 3)))[0].ravel()
    # Start-up time counts, and the four sides need no SciPy.
    labels, sides = np.zeros(chosen.shape, np.int32), list(PLANE_SIDES)
    first = next((k for k, side in enumerate(sides) if not side.of(chosen)[1]), 0)
    label = 1
    for side in sides[first:] + sides[:first]:
        side.of(labels)[side.of(chosen)] = label
        if not side.of(chosen)[1]:
            label += 1
    return labels.ravel()


def beyond_gap(strengths: Array, is_live: Array) -> Array:
    """Which phases are stronger than the widest gap between live ones, if that is very wide."""
    values = np.sort(strengths[is_live])
    ratios = values[1:] / values[:-1]
    if ratios.max(initial=1) < _GAP:
        return np.zeros(len(strengths), bool)
    return strengths > values[ratios.argmax()]


def flat_clusters(labels: Array, fields: list[Array]) -> Array:
    """The labels of the clusters on which no field varies beyond rounding, and 0 elsewhere."""
    is_flat = np.ones(labels.max() + 1, bool)
    for values in fields:
        least, most = np.full((2, len(is_flat)), [[np.inf], [-np.inf]])
        np.minimum.at(least, labels, values[: len(labels)])
        np.maximum.at(most, labels, values[: len(labels)])
        is_flat &= most - least <= _FLAT * np.maximum(-least, most)
    return labels * is_flat[labels]
