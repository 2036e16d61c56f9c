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
from msfem.spaces.cell_grid import FREE
from msfem.spaces.de_rham import Degrees, flux_basis
from msfem.spaces.layout import Layout


class Network:
    """The nodes and links of a flux of some degrees. Their numbers are indexed [local, cell].

    The link −1 stands for all closed faces. `transfer_cells` has the cells of the transfer at each
    place, and whether it carries a flow in each. `roots` has a cell of each cluster that reaches no
    ground, and one of its nodes stands for the ground. Only the cells of the mask `carries` are
    used.
    """

    def __init__(
        self,
        layout: Layout,
        degrees: Degrees,
        transfer_cells: Mapping[Place, tuple[Array, Array]],
        roots: Array,
        carries: Array,
    ) -> None:
        self._layout, self._degrees, self._carries = layout, degrees, carries
        self.size = 0
        """How many nodes there are. The ground has this for its own number."""
        is_node = np.tile(carries, (prod(degrees), 1))
        is_node[0, roots] = False
        self.nodes: dict[Place, Array] = {None: self._numbered(is_node)}
        """The nodes of the cells at each place."""
        self._add_flat_nodes()
        for numbers in self.nodes.values():
            numbers[numbers == FREE] = self.size
        self.lines: list[tuple[slice, int]] = []
        """For each axis, its links, and how many lines of them run side by side in a cell."""
        self.faces: list[Array] = []
        """For each axis, the link of each coefficient."""
        self.count = 0
        """How many links there are."""
        self._ends: list[Array] = []
        for axis in layout.axes:
            self._add_faces(axis)
        self.transfer_links = {
            place: self._add_transfer(place, *cells) for place, cells in transfer_cells.items()
        }
        """For the transfer at each place, the link of each coefficient."""
        # Laid out link by link, so that `incidence` can use it without a copy.
        self.ends = np.concatenate(self._ends, 1, np.empty((self.count, 2), np.int32).T)
        """The nodes before and after each link."""
        del self._ends  # to spare memory

    def _numbered(self, is_node: Array) -> Array:
        """New numbers for the nodes of a mask, given cell by cell. The rest get `FREE`."""
        numbers = np.cumsum(is_node.T, dtype=np.int32).reshape(is_node.T.shape).T + (self.size - 1)
        self.size += int(np.count_nonzero(is_node))
        return np.where(is_node, numbers, np.int32(FREE))

    def _add_flat_nodes(self) -> None:
        """Number the nodes on loaded and periodic sides. Faces across a seam share theirs."""
        layout, problem = self._layout, self._layout.problem
        for side in Side.every(len(layout.axes)):
            if side.axis not in problem.periodic and side not in problem.loaded_sides:
                continue
            count = prod(self._degrees) // self._degrees[side.axis]
            is_free = layout.is_free(side) & self._carries[layout.at(side)]
            self.nodes[side] = np.full((count, len(is_free)), FREE, np.int32)
            if side.end and side.axis in problem.periodic:
                first, last = (layout.active.take(end, side.axis) for end in (0, -1))
                self.nodes[side][:, first[last]] = self.nodes[Side(side.axis, 0)][:, last[first]]
            is_new = is_free & (self.nodes[side][0] == FREE)
            self.nodes[side][:, is_new] = self._numbered(np.tile(is_new, (count, 1)))[:, is_new]

    def _add_faces(self, axis: int) -> None:
        """Number the links along an axis, and find their ends.

        Each line of links is numbered in its own order, so that the mass matrix is banded.
        """
        layout = self._layout
        degree = self._degrees[axis]
        width = prod(self._degrees) // degree
        order = np.moveaxis(layout.numbers, axis, -1)[np.moveaxis(layout.active, axis, -1)]
        is_new, is_shared = self._open_faces(axis, order)
        # A shared face repeats the position of the last link of the cell before.
        positions = np.cumsum(is_new.T, dtype=np.int32).reshape(-1, degree + 1).T - 1
        length = int(np.count_nonzero(is_new))
        is_new[0] |= is_shared
        links = np.empty((degree + 1, width, layout.count), np.int32)
        starts = np.arange(width, dtype=np.int32)[:, None] * length
        links[..., order] = np.where(is_new[:, None], positions[:, None] + starts, FREE)
        # An end that no node takes is the ground. The last column takes the writes of closed faces.
        ends = np.full((2, length * width + 1), self.size, np.int32)
        nodes = np.moveaxis(self.nodes[None].reshape(*self._degrees, -1), axis, 0)
        ends[1, links[:-1]] = ends[0, links[1:]] = nodes.reshape(degree, width, -1)
        for end in (0, 1):
            side = Side(axis, end)
            if side in self.nodes:
                ends[end, links[-end][:, layout.at(side)]] = self.nodes[side]
        links[links != FREE] += self.count
        across = [size for a, size in enumerate(flux_basis(self._degrees, axis).shape) if a != axis]
        links = np.moveaxis(links.reshape(degree + 1, *across, -1), 0, axis)
        self.faces.append(links.reshape((degree + 1) * width, -1))
        self.lines.append((self._added(ends[:, :-1]), width))

    def _open_faces(self, axis: int, order: Array) -> tuple[Array, Array]:
        """Which faces of sub-cells across an axis are open, for cells in the `order` of its lines.

        The first mask, indexed [face, cell], has those that get a link of their own. The second
        has the cells whose first face is the last one of the cell before.
        """
        layout = self._layout
        degree = self._degrees[axis]
        has_flat_node, is_fixed = np.zeros((2, 2, layout.count), bool)
        for end in (0, 1):
            side = Side(axis, end)
            is_fixed[end, layout.dirichlet_faces[side][0]] = True
            has_flat_node[end, layout.at(side)] = side in self.nodes
        is_shared = self._carries[order] & ~is_fixed[0, order]
        is_shared[1:] &= self._carries[order[:-1]]
        for other, index in enumerate(layout.index):
            step = 1 if other == axis else 0
            is_shared[1:] &= np.diff(index[order]) == step
        is_shared[:1] = False
        is_new = np.tile(self._carries[order], (degree + 1, 1))
        is_new[::degree] &= (has_flat_node | is_fixed)[:, order]
        is_new[-1, :-1] |= is_shared[1:]
        return is_new, is_shared

    def _add_transfer(self, place: Place, cells: Array, is_linked: Array) -> Array:
        """Link a transfer's nodes to the ground, and return the link of each coefficient."""
        nodes = self.nodes[place][:, self._layout.at(place).searchsorted(cells[is_linked])]
        span = self._added(np.array([np.full(nodes.size, self.size, np.int32), nodes.ravel()]))
        links = np.full((len(nodes), len(cells)), FREE, np.int32)
        links[:, is_linked] = np.arange(span.start, span.stop).reshape(nodes.shape)
        return links

    def _added(self, ends: Array) -> slice:
        """Append links with these ends, and return their numbers."""
        self._ends.append(ends)
        self.count += ends.shape[1]
        return slice(self.count - ends.shape[1], self.count)

    @cached_property
    def incidence(self) -> Sparse:
        """The matrix from values at the nodes to their rise along each link. The ground is last."""
        from scipy.sparse import csr_array

        count = self.count
        starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32 if count < 2**30 else np.int64)
        signs = np.tile([-1.0, 1.0], count)
        return csr_array((signs, self.ends.T.ravel(), starts), (count, self.size + 1))

    def rises(self, values: Array) -> Array:
        """The rise along each link of values at the nodes, with zero at the ground."""
        return self.incidence @ np.append(values, 0.0)

    def intake(self, flows: Array) -> Array:
        """What each node takes in, from a flow along each link."""
        return (flows @ self.incidence)[:-1]
