"""The cells of a tensor grid on which a problem has unknowns, and what holds their faces."""

from collections.abc import Sequence
from copy import copy
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.insulators import is_zero, may_vanish
from msfem.problem.line_map import Gaps
from msfem.problem.model import Place, Problem
from msfem.problem.pieces import Pieces

FREE = -1
Selection = Array | slice
"""Some of the active cells."""


class Layout:
    """A cell is *active* if it conducts, lies in no fixed region, and may carry some flow.

    Active cells are numbered in the array's order, and fixed sets in the problem's.
    """

    def __init__(self, problem: Problem, lines: Sequence[Array]) -> None:
        self.problem, self.lines = problem, tuple(lines)
        self.axes = problem.domain.axes
        self.widths, self.width_errors = zip(
            *map(Gaps.widths, problem.line_map.gaps, lines), strict=True
        )
        """Of the cells along each axis: their stated widths, and the relative errors of those."""
        self.grid, conductor = Cells.between(*lines), problem.medium.xx
        self.shape = self.grid.shape
        self.fixed_sets = self._fixed_sets()
        """On the grid: the fixed set that fills each cell."""
        active = np.ones(self.shape, bool) & (self.fixed_sets == FREE)
        self.conducts = active & ~is_zero(conductor, self.grid) if may_vanish(conductor) else active
        pieces = Pieces.of(self.conducts, problem.periodic)
        self.overlaid: set[tuple[int, int]] = set()
        """The pairs of fixed sets that both lie at some face of a conducting cell."""
        contacts = {side: self._contacts(side) for side in Side.every(len(lines))}
        touches = np.zeros((len(pieces.winds), len(problem.fixed)), bool)
        for where, sets in contacts.values():
            touches[pieces.labels[where], sets] = True
        is_kept = self._may_flow(touches, pieces.winds)
        self._number(is_kept[pieces.labels])
        self.pieces = pieces.labels[self.active]
        self.is_fixed: Array = np.asarray(touches.any(axis=1))
        """For each piece."""
        self.winds = np.asarray(pieces.winds[is_kept].any(axis=0))
        """For each axis, whether some path goes round its period."""
        self.dirichlet_faces: dict[Side, tuple[Array, Array]] = {}
        """For each face of a cell, the cells where it is fixed, and by which set."""
        for side, (where, sets) in contacts.items():
            cells = self.numbers[where]
            self.dirichlet_faces[side] = cells[cells != FREE], sets[cells != FREE]

    def _number(self, active: Array) -> None:
        self.active, self.index = active, tuple(k.astype(np.int32) for k in np.nonzero(active))
        self.count = len(self.index[0])
        self.numbers: Array = np.full(self.shape, FREE, np.int32)
        self.numbers[active] = np.arange(self.count)

    def inside_region(self, number: int) -> "Layout":
        """With the cells that a fixed set fills for the active ones. It serves to integrate there."""
        found = copy(self)
        found._number(self.fixed_sets == number)
        return found

    def _fixed_sets(self) -> Array:
        fixed_sets = np.array(FREE, np.int16)
        for number, fixed in enumerate(self.problem.fixed.values()):
            masks = [
                self.grid.inside(box) for box in fixed.boxes if all(map(box.length, self.axes))
            ]
            for mask in masks + ([fixed.cells.sample(self.grid.centres)] if fixed.cells else []):
                fixed_sets = np.where(mask, np.int16(number), fixed_sets)
        return np.broadcast_to(fixed_sets, self.shape)

    def _contacts(self, side: Side) -> tuple[tuple[Array, ...], Array]:
        """The conducting cells that have a fixed set at this face, and its number.

        Of several sets there, the last one holds.
        """
        axis, (start, stop) = side.axis, self.problem.domain.extent(side.axis)
        is_periodic = axis in self.problem.periodic
        beyond = np.roll(self.fixed_sets, 1 - 2 * side.end, axis)
        if not is_periodic:
            np.moveaxis(beyond, axis, 0)[-side.end] = FREE
        found, extents = beyond, list(self.grid.extents)
        at = extents[axis][side.end]
        for number, fixed in enumerate(self.problem.fixed.values()):
            for box in (box for box in fixed.boxes if not box.length(axis)):
                is_seam = is_periodic and box[2 * axis] in (start, stop)
                moved = (
                    np.where(at == (start, stop)[side.end], box[2 * axis], at) if is_seam else at
                )
                extents[axis] = moved, moved
                is_covered = Cells(tuple(extents)).inside(box) & self.conducts
                others = set(np.unique(found[is_covered]).tolist()) - {FREE, number}
                self.overlaid |= {(min(k, number), max(k, number)) for k in others}
                found[is_covered] = np.maximum(found[is_covered], number)
        flat = np.flatnonzero((found != FREE) & self.conducts)
        return np.unravel_index(flat, self.shape), found.ravel()[flat]

    def _may_flow(self, touches: Array, winds: Array) -> Array:
        """For each piece. With no loads, u is constant unless its fixed values or jumps differ."""
        problem = self.problem
        is_kept = (touches.sum(axis=1) > 1) | winds.any(axis=1)
        for number, name in enumerate(problem.fixed):
            if problem.periodic or any(
                isinstance(c.dirichlet.get(name), Datum) for c in problem.cases
            ):
                is_kept |= touches[:, number]
        if problem.transfers or any(case.sources or case.averages for case in problem.cases):
            is_kept[:] = True
        is_kept[0] = False
        return is_kept

    def at(self, place: Place) -> Array:
        """The active cells that lie there."""
        if not place:
            return np.arange(self.count, dtype=np.int32)
        cells = np.moveaxis(self.numbers, place.axis, 0)[-place.end]
        return cells[cells != FREE]

    def is_free(self, place: Place) -> Array:
        """For each of those, whether no fixed set covers it."""
        return ~np.isin(self.at(place), self.dirichlet_faces[place][0] if place else [])

    def along(self, place: Place) -> list[int]:
        return [axis for axis in self.axes if not place or axis != place.axis]

    def geometry(self, cells: Selection, place: Place = None) -> Cells:
        """The cells, or their faces on one side."""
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
        return self.widths[axis][self.index[axis][cells]]

    def measure(self, cells: Selection, place: Place = None) -> Array:
        return np.asarray(prod(self.width(cells, axis) for axis in self.along(place)))

    def relative_error(self, cells: Selection) -> Array:
        """The relative error of a product of the widths, each to the power 1, 0 or −1."""
        both = sum(self.width_errors[axis][self.index[axis][cells]] for axis in self.axes)
        return np.asarray(both / (1 - both))
