"""A Raviart-Thomas flux as the flows in a network.

The Lobatto nodes cut each cell into sub-cells, and those are the *nodes*. Each open face between
them is a *link*. A side with a load, a transfer or a period has flat nodes of its own, and a
transfer links its nodes to the *ground*, as a fixed face does. Equilibrium then says that each
node takes in just its load.
"""

from collections.abc import Mapping
from functools import cached_property
from math import prod

import numpy as np

from msfem.arrays import Array, Sparse
from msfem.problem.geometry import Side
from msfem.problem.model import Place
from msfem.spaces.de_rham import Degrees, flux_basis
from msfem.spaces.layout import FREE, Layout


class Network:
    """Arrays of numbers are indexed [local, cell]. The last link, −1, stands for closed faces.

    `leaks` has the cells with a transfer at each place, and `roots` a cell of each piece that
    reaches no ground. One of its nodes stands for the ground. Only cells that `carry` are used.
    """

    def __init__(
        self,
        layout: Layout,
        degrees: Degrees,
        leaks: Mapping[Place, tuple[Array, Array]],
        roots: Array,
        carry: Array,
    ) -> None:
        self._layout, self._degrees, self._carry = layout, degrees, carry
        self.size = 0
        """The number of nodes, and that of the ground."""
        is_node = np.tile(carry, (prod(degrees), 1))
        is_node[0, roots] = False
        self.nodes: dict[Place, Array] = {None: self._numbered(is_node)}
        """For the cells at each place."""
        self._add_flat_nodes()
        for numbers in self.nodes.values():
            numbers[numbers == FREE] = self.size
        self.lines: list[tuple[slice, int]] = []
        """For each axis, its links, and how many lines of them run side by side in a cell."""
        self.faces: list[Array] = []
        """For each axis, the link of each coefficient."""
        self._ends, self.count = list[Array](), 0
        for axis in layout.axes:
            self._add_faces(axis)
        self.transfer_links = {
            place: self._add_leaks(place, *leak) for place, leak in leaks.items()
        }
        # Laid out link by link, so that `incidence` can use it without a copy.
        self.ends = np.concatenate(self._ends, 1, np.empty((self.count, 2), np.int32).T)
        """The nodes before and after each link."""
        del self._ends

    def _numbered(self, is_node: Array) -> Array:
        numbers = np.cumsum(is_node.T, dtype=np.int32).reshape(is_node.T.shape).T + (self.size - 1)
        self.size += int(np.count_nonzero(is_node))
        return np.where(is_node, numbers, np.int32(FREE))

    def _add_flat_nodes(self) -> None:
        layout, problem = self._layout, self._layout.problem
        for side in Side.every(len(layout.axes)):
            if side.axis not in problem.periodic and side not in problem.loaded_sides:
                continue
            count = prod(self._degrees) // self._degrees[side.axis]
            is_free = layout.is_free(side) & self._carry[layout.at(side)]
            self.nodes[side] = np.full((count, len(is_free)), FREE, np.int32)
            if side.end and side.axis in problem.periodic:
                first, last = (layout.active.take(end, side.axis) for end in (0, -1))
                self.nodes[side][:, first[last]] = self.nodes[Side(side.axis, 0)][:, last[first]]
            is_new = is_free & (self.nodes[side][0] == FREE)
            self.nodes[side][:, is_new] = self._numbered(np.tile(is_new, (count, 1)))[:, is_new]

    def _add_faces(self, axis: int) -> None:
        layout, degree = self._layout, self._degrees[axis]
        order = np.moveaxis(layout.numbers, axis, -1)[np.moveaxis(layout.active, axis, -1)]
        is_outer, is_fixed = np.zeros((2, 2, layout.count), bool)
        for end in (0, 1):
            is_fixed[end, layout.dirichlet_faces[side := Side(axis, end)][0]] = True
            is_outer[end, layout.at(side)] = side in self.nodes
        # Along a line, a cell shares its first face with the one before, if that is its neighbour.
        is_shared = self._carry[order] & ~is_fixed[0, order]
        is_shared[1:] &= self._carry[order[:-1]]
        for other, index in enumerate(layout.index):
            is_shared[1:] &= np.diff(index[order]) == (other == axis)
        is_shared[:1] = False
        is_new = np.tile(self._carry[order], (degree + 1, 1))
        is_new[::degree] &= (is_outer | is_fixed)[:, order]
        is_new[-1, :-1] |= is_shared[1:]
        places = np.cumsum(is_new.T, dtype=np.int32).reshape(-1, degree + 1).T - 1
        length, width = int(np.count_nonzero(is_new)), prod(self._degrees) // degree
        is_new[0] |= is_shared
        links = np.empty((degree + 1, width, layout.count), np.int32)
        starts = np.arange(width, dtype=np.int32)[:, None] * length
        links[..., order] = np.where(is_new[:, None], places[:, None] + starts, FREE)
        ends = np.full((2, length * width + 1), self.size, np.int32)
        nodes = np.moveaxis(self.nodes[None].reshape(*self._degrees, -1), axis, 0)
        ends[1, links[:-1]] = ends[0, links[1:]] = nodes.reshape(degree, width, -1)
        for end in (0, 1):
            if (side := Side(axis, end)) in self.nodes:
                ends[end, links[-end][:, layout.at(side)]] = self.nodes[side]
        links[links != FREE] += self.count
        shape = list(flux_basis(self._degrees, axis).shape)
        links = np.moveaxis(links.reshape(shape.pop(axis), *shape, -1), 0, axis)
        self.faces.append(links.reshape((degree + 1) * width, -1))
        self.lines.append((self._added(ends[:, :-1]), width))

    def _add_leaks(self, place: Place, cells: Array, is_linked: Array) -> Array:
        nodes = self.nodes[place][:, self._layout.at(place).searchsorted(cells[is_linked])]
        span = self._added(np.array([np.full(nodes.size, self.size, np.int32), nodes.ravel()]))
        links = np.full((len(nodes), len(cells)), FREE, np.int32)
        links[:, is_linked] = np.arange(span.start, span.stop).reshape(nodes.shape)
        return links

    def _added(self, ends: Array) -> slice:
        self._ends.append(ends)
        self.count += ends.shape[1]
        return slice(self.count - ends.shape[1], self.count)

    @cached_property
    def incidence(self) -> Sparse:
        return incidence(self.ends, self.size)


def incidence(ends: Array, size: int) -> Sparse:
    """The matrix from values at nodes to their rise along each link. The ground comes last.

    Its transpose gives what each node takes in.
    """
    from scipy.sparse import csr_array

    count = ends.shape[1]
    starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32 if count < 2**30 else np.int64)
    return csr_array((np.tile([-1.0, 1.0], count), ends.T.ravel(), starts), (count, size + 1))
