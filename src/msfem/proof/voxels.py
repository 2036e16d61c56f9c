"""The cells of a volume that join its two ends, and an admissible pair of degree 1 on them.

The flow is along the first axis, from u = 0 to u = 1. No other cell carries any.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.volume import Crossing
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import Ball
from msfem.proof.tree import Tree
from msfem.spaces.de_rham import node_numbers

DATA_ROUNDING = 140 * EPS
"""Of a conductance, which has a cell's value and three widths."""


class Voxels:
    """Live cells are numbered in the array's order. The inlet and the outlet come after them."""

    def __init__(self, crossing: Crossing) -> None:
        self.volume = volume = crossing.medium
        self.axes = [crossing.axis, *(a for a in range(3) if a != crossing.axis)]
        self.live = np.ascontiguousarray(volume.joining(crossing.axis).transpose(self.axes))
        self.count = int(np.count_nonzero(self.live))

    @cached_property
    def numbers(self) -> Array:
        return np.where(
            self.live, np.cumsum(self.live, dtype=np.int32).reshape(self.live.shape) - 1, -1
        )

    @cached_property
    def conductance(self) -> Array:
        """The flow under a unit difference of u, indexed [axis, cell]."""
        widths = np.ix_(*(self.volume.widths[a] for a in self.axes))
        found = np.empty((3, self.count))
        for k, axis in enumerate(self.axes):
            shape = widths[k - 1] * widths[k - 2] / widths[k]
            found[k] = self.volume.values[axis].transpose(self.axes)[self.live] * shape[self.live]
        return found

    @cached_property
    def faces(self) -> list[Array]:
        """For each axis, the cells before and after each open face, line by line."""
        inlet, outlet = self.count, self.count + 1
        ends = np.pad(self.numbers, ((1, 1), (0, 0), (0, 0)), constant_values=(inlet, outlet))
        found = []
        for axis in range(3):
            lines = np.moveaxis(self.numbers if axis else ends, axis, -1)
            before, after = lines[..., :-1], lines[..., 1:]
            is_open = (before >= 0) & (after >= 0)
            found.append(np.array([before[is_open], after[is_open]]))
        return found

    def resistances(self, axis: int) -> Array:
        """Of the cells on either side of each face. The inlet and the outlet have none."""
        return np.append(1 / self.conductance[axis], [0.0, 0.0])[self.faces[axis]]

    @cached_property
    def nodes(self) -> Array:
        """Indexed [corner, cell]. The inlet's number and the outlet's are the last two."""
        nodes = node_numbers(self.live, 1, np.array([[True, True], [False, False], [False, False]]))
        nodes[4:, self.count - np.count_nonzero(self.live[-1]) :] += 1
        return nodes

    def outflows(self, flows: list[Array]) -> Array:
        """From each cell, from the inlet and from the outlet."""
        total = np.zeros(self.count + 2)
        for (before, after), flow in zip(self.faces, flows, strict=True):
            total += np.bincount(before, flow, len(total)) - np.bincount(after, flow, len(total))
        return total

    def balanced(self, flows: list[Array]) -> list[Ball]:
        """Any flows through the faces, with what each cell lacks brought to it along a tree."""
        size, pairs = self.count + 2, np.hstack(self.faces)
        resistance = np.concatenate([self.resistances(axis).sum(axis=0) for axis in range(3)])
        tree = Tree(size, pairs[0], pairs[1], resistance, np.array([size - 2, size - 1]))
        del resistance
        sizes = sum(np.bincount(ends, np.abs(np.concatenate(flows)), size) for ends in pairs)
        is_cell = np.arange(size) < self.count
        lacking = tree.carried(Ball(self.outflows(flows) * is_cell, 6 * EPS * sizes * is_cell))
        found = []
        for (before, after), flow in zip(self.faces, flows, strict=True):
            is_forward = tree.parents[after] == before
            signs = is_forward - 1.0 * (tree.parents[before] == after)
            child = np.where(is_forward, after, before)
            found.append(Ball(flow) + Ball(lacking.middle[child], lacking.radius[child]) * signs)
        return found


@dataclass(frozen=True, eq=False)
class VoxelPair:
    """A trilinear û, and a Raviart-Thomas q̂. They are admissible by their construction."""

    voxels: Voxels
    potential: Array
    """At the nodes."""
    flux: Array
    """The flows through each cell's faces, indexed [axis, end, cell]."""
    flux_error: float
    """Its distance from a flux that is exactly in equilibrium."""
    flow: Ball
    """Through the outlet."""

    @classmethod
    def of(cls, voxels: Voxels, free: Array, flows: list[Array]) -> "VoxelPair":
        """From any values at the `free` nodes, and any flows."""
        flux, square = np.zeros((3, 2, voxels.count + 2)), 0.0
        balanced = voxels.balanced(flows)
        for axis, ((before, after), flow) in enumerate(zip(voxels.faces, balanced, strict=True)):
            flux[axis, 0, after] = flux[axis, 1, before] = flow.middle
            # The mean square of a linear function is at most that of its two ends.
            square += voxels.resistances(axis).sum(axis=0) @ flow.radius**2 / 2
        leaving = voxels.faces[0][1] == voxels.count + 1
        total = Ball(balanced[0].middle[leaving], balanced[0].radius[leaving]).total()
        return cls(voxels, np.append(free, [0.0, 1.0]), flux[..., :-2], np.sqrt(square), total)

    def defects(self) -> Admissibility:
        outflows = np.abs(np.sum(self.flux[:, 1] - self.flux[:, 0], axis=0)).max(initial=0)
        divergence = outflows / (np.abs(self.flux).max(initial=0) or 1.0)
        return Admissibility(0.0, 0.0, 0.0, float(divergence), 0.0)
