"""The cells of a tensor grid on which a problem has unknowns, and which faces are fixed."""

from collections.abc import Sequence
from copy import copy
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.problem.clusters import Clusters
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Place, Problem
from msfem.spaces.cell_grid import FREE, CellGrid

Selection = Array | slice
"""Some of the active cells."""


class Layout(CellGrid):
    """A `CellGrid` with arrays over all of its cells.

    A cell is *active* if it conducts, lies in no fixed region, and may carry some flow. A *cluster*
    is a set of conducting cells that hang together by their faces. Active cells are numbered in the
    array's order.
    """

    def __init__(self, problem: Problem, lines: Sequence[Array]) -> None:
        super().__init__(problem, lines)
        self.fixed_sets = self.fixed_sets_on(self.grid)
        """On the grid: the number of the fixed set that fills each cell."""
        self.conducts = self.conducts_on(self.grid, self.fixed_sets)
        """On the grid: whether a cell is neither fixed nor an insulator."""
        clusters = Clusters.of(self.conducts, problem.periodic)
        self.overlaid: set[tuple[int, int]] = set()
        """The pairs of fixed sets that both lie at some face of a conducting cell."""
        contacts = {side: self._contacts(side) for side in Side.every(len(lines))}
        touches = np.hstack([[clusters.labels[where], sets] for where, sets in contacts.values()])
        is_kept = self.may_flow(touches, clusters.winds)
        is_kept[0] = False  # the label of the cells that do not conduct
        self._number(is_kept[clusters.labels])
        self.clusters = clusters.labels[self.active]
        """For each active cell, the number of its cluster."""
        self.is_fixed: Array = np.isin(np.arange(len(is_kept)), touches[0])
        """For each cluster, whether it touches a fixed set."""
        self.winds = np.asarray(clusters.winds[is_kept].any(axis=0))
        """For each axis, whether some path goes round its period."""
        self.dirichlet_faces: dict[Side, tuple[Array, Array]] = {}
        """For each side of a cell: the active cells that are fixed there, and by which set."""
        for side, (where, sets) in contacts.items():
            cells = self.numbers[where]
            self.dirichlet_faces[side] = cells[cells != FREE], sets[cells != FREE]

    def _number(self, active: Array) -> None:
        self.active = active
        """On the grid: whether each cell is active."""
        self.index = tuple(k.astype(np.int32) for k in np.nonzero(active))
        """For each axis, the index of each active cell along it."""
        self.count = len(self.index[0])
        self.numbers: Array = np.full(self.shape, FREE, np.int32)
        """On the grid: the number of each active cell."""
        self.numbers[active] = np.arange(self.count)

    def inside_region(self, number: int) -> "Layout":
        """A copy whose active cells are those that a fixed set fills, to integrate there."""
        region = copy(self)
        region._number(self.fixed_sets == number)
        return region

    def _contacts(self, side: Side) -> tuple[tuple[Array, ...], Array]:
        """The indices of the conducting cells that have a fixed set at this face, and its number.

        Of several sets there, the last one holds, and `overlaid` gains the pairs.
        """
        axis = side.axis
        domain_ends = self.problem.domain.extent(axis)
        is_periodic = axis in self.problem.periodic
        # First come the regions that fill the neighbouring cells, and then the flat boxes.
        sets = np.roll(self.fixed_sets, -side.outward, axis)
        if not is_periodic:
            side.of(sets)[:] = FREE
        extents = list(self.grid.extents)
        faces = extents[axis][side.end]
        for number, fixed in enumerate(self.problem.fixed.values()):
            for box in fixed.boxes:
                if box.length(axis):
                    continue
                level = box.extent(axis)[0]
                at = faces
                if is_periodic and level in domain_ends:
                    # The two ends of a period are one seam, so a box on either covers both.
                    at = np.where(faces == domain_ends[side.end], level, faces)
                extents[axis] = at, at
                is_covered = Cells(tuple(extents)).inside(box) & self.conducts
                others = set(np.unique(sets[is_covered]).tolist()) - {FREE, number}
                self.overlaid |= {(min(k, number), max(k, number)) for k in others}
                sets[is_covered] = np.maximum(sets[is_covered], number)
        flat = np.flatnonzero((sets != FREE) & self.conducts)
        return np.unravel_index(flat, self.shape), sets.ravel()[flat]

    def at(self, place: Place) -> Array:
        """The numbers of the active cells at a place, in ascending order."""
        if not place:
            return np.arange(self.count, dtype=np.int32)
        cells = place.of(self.numbers)
        return cells[cells != FREE]

    def is_free(self, place: Place) -> Array:
        """For each active cell at a place, whether no fixed set covers its face there."""
        return ~np.isin(self.at(place), self.dirichlet_faces[place][0] if place else [])

    def geometry(self, cells: Selection, place: Place = None) -> Cells:
        """The extents of some active cells, or of their faces on one side."""
        extents = []
        for axis, (lines, index) in enumerate(zip(self.lines, self.index, strict=True)):
            ends = 2 * [place.end] if place and axis == place.axis else [0, 1]
            extents.append((lines[index[cells] + ends[0]], lines[index[cells] + ends[1]]))
        return Cells(tuple(extents))

    def fixed_faces(self, cells: Array, side: Side, number: int) -> Cells:
        """The faces that a set fixes, where the set lies: that may be across a periodic seam."""
        faces, domain = self.geometry(cells, side), self.problem.domain
        if side.axis not in self.problem.periodic:
            return faces
        own_end, other_end = (domain.extent(side.axis)[end] for end in (side.end, 1 - side.end))
        at = faces.extents[side.axis][0]
        is_across = at == own_end
        for box in list(self.problem.fixed.values())[number].boxes:
            is_across &= ~faces.inside(box)
        extents = list(faces.extents)
        extents[side.axis] = (np.where(is_across, other_end, at),) * 2
        return Cells(tuple(extents))

    def width(self, cells: Selection, axis: int) -> Array:
        """The stated widths of some active cells along an axis."""
        return self.widths[axis][self.index[axis][cells]]

    def measure(self, cells: Selection, place: Place = None) -> Array:
        """The stated measures of some active cells, or of their faces on one side."""
        return np.asarray(prod(self.width(cells, axis) for axis in self.along(place)))

    def relative_error(self, cells: Selection) -> Array:
        """A bound on the relative error of any product or quotient of a cell's widths, each once.

        With errors that add up to s < 1, the product is off by a factor of at most 1/(1 − s).
        """
        total = sum(self.width_errors[axis][self.index[axis][cells]] for axis in self.axes)
        return np.asarray(total / (1 - total))
