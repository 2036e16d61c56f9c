"""The traces that make fields on neighbouring patches, with different grids, continuous."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array, Sparse
from msfem.problem.geometry import PLANE_SIDES, Side
from msfem.problem.plane.loads import Loads
from msfem.spaces.axis import Axis
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Edge:
    """An edge of the patches, with the numbers of its unknowns on the skeleton."""

    axis: Axis
    """A space that the patches on both sides hold exactly."""
    unknowns: Array


@dataclass(frozen=True, eq=False)
class FreeTraces:
    """The functions of a skeleton that are not `fixed`, and some `sums` of those that are."""

    fixed: Array
    sums: Sequence[Array] = ()

    @cached_property
    def matrix(self) -> Sparse:
        """The matrix whose columns span the free traces."""
        from scipy import sparse

        single = sparse.eye_array(len(self.fixed), format="csc")[:, np.flatnonzero(~self.fixed)]
        return sparse.hstack([single, *(sparse.csc_array(s[:, None]) for s in self.sums)], "csr")


class Skeleton:
    """The unknowns on the vertices and edges of patches, listed with y running fastest."""

    def __init__(self, grids: Sequence[Grid], shape: tuple[int, int]) -> None:
        self.grids, self.shape = grids, shape
        self.patches = np.arange(len(grids)).reshape(shape)
        vertices = np.arange((shape[0] + 1) * (shape[1] + 1)).reshape(shape[0] + 1, -1)
        self.size = vertices.size
        self.edges: dict[tuple[int, Side], Edge] = {}
        for k, (i, j) in enumerate(np.ndindex(shape)):
            for side in PLANE_SIDES:
                ends = side.of(vertices[i : i + 2, j : j + 2])
                self.edges[k, side] = self._edge(k, side, ends)

    def neighbour(self, patch: int, side: Side) -> int | None:
        """The patch beyond a side of this one, or None at the domain's boundary."""
        place = list(divmod(patch, self.shape[1]))
        place[side.axis] += side.outward
        inside = 0 <= place[side.axis] < self.shape[side.axis]
        return int(self.patches[place[0], place[1]]) if inside else None

    def _edge(self, patch: int, side: Side, ends: Array) -> Edge:
        """A patch's edge: its neighbour's if that has one, or else one with new unknowns."""
        axis = self.grids[patch][side.along]
        neighbour = self.neighbour(patch, side)
        if neighbour is not None:
            if neighbour < patch:
                return self.edges[neighbour, side.opposite]
            axis = axis.shared_with(self.grids[neighbour][side.along])
        inner = self.size + np.arange(axis.size - 2)
        self.size += len(inner)
        return Edge(axis, np.concatenate([ends[:1], inner, ends[1:]]))

    def traces(self) -> Sparse:
        """The matrix from the skeleton's unknowns to each patch's boundary coefficients in turn."""
        from scipy import sparse

        rows, columns, entries = [], [], []
        start = 0
        for patch, grid in enumerate(self.grids):
            numbers = (start + np.cumsum(grid.on_boundary) - 1).reshape(grid.shape)
            start = numbers[-1, -1] + 1
            for side in PLANE_SIDES:
                edge = self.edges[patch, side]
                own = grid[side.along]
                if own.same_as(edge.axis):
                    row, column, entry = np.arange(own.size), np.arange(own.size), np.ones(own.size)
                else:
                    embedding = own.interpolant_of(edge.axis).tocoo()
                    row, column, entry = embedding.row, embedding.col, embedding.data
                # Corners are listed once, with the bottom and the top.
                keep = (side.axis == 1) | (row % (own.size - 1) > 0)
                rows.append(side.of(numbers)[row[keep]])
                columns.append(edge.unknowns[column[keep]])
                entries.append(entry[keep])
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), where), (start, self.size))

    def along(self, side: Side) -> list[tuple[int, Edge]]:
        """The patches and edges on a side of the domain, by increasing coordinate."""
        return [(int(k), self.edges[k, side]) for k in side.of(self.patches)]

    def unknowns_on(self, sides: Sequence[Side]) -> Array:
        """A mask of the unknowns on some sides of the domain."""
        mask = np.zeros(self.size, dtype=bool)
        for side in sides:
            for _, edge in self.along(side):
                mask[edge.unknowns] = True
        return mask

    def placed(self, traces: Array) -> Array:
        """The flat field with these traces and zeros inside, on a skeleton of one patch."""
        field = np.zeros(self.grids[0].shape, traces.dtype)
        for side in PLANE_SIDES:
            side.of(field)[:] = traces[self.edges[0, side].unknowns]
        return field.ravel()

    def free_potentials(self, loads: Loads) -> FreeTraces:
        """The traces that vanish on the Dirichlet sides."""
        return FreeTraces(self.unknowns_on(loads.dirichlet_sides))

    def dirichlet_values(self, loads: Loads) -> Array:
        """The traces that are the data on the Dirichlet sides, and zero elsewhere."""
        values = np.zeros(self.size)
        for side in loads.dirichlet_sides:
            for _, edge in self.along(side):
                at_lines = loads.dirichlet_values(side, edge.axis.lines)
                values[edge.unknowns] = edge.axis.linear(at_lines)
        return values
