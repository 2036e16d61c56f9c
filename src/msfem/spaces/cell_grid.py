"""A problem on a tensor grid: the cells' widths, and what fills any block of them."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array, in_slabs
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Cells
from msfem.problem.insulators import is_zero, may_vanish
from msfem.problem.model import Place, Problem
from msfem.ranks import ALONE, Ranks

FREE = -1
"""In place of a number: no fixed set, or no active cell."""


class CellGrid:
    """A problem on a tensor grid, whose `lines` must include all of the problem's own.

    It keeps nothing for each cell. Fixed sets are numbered in the problem's order. A *place* is a
    side of the domain, or None for its inside. The `ranks` share the layers along the last axis.
    """

    def __init__(self, problem: Problem, lines: Sequence[Array], ranks: Ranks = ALONE) -> None:
        self.problem = problem
        self.lines = tuple(lines)
        self.ranks = ranks
        self.axes = problem.domain.axes
        self.grid = Cells.between(*lines)
        self.shape = self.grid.shape
        self.layers = ranks.share(self.shape[-1])
        """The layers of this rank's slab."""
        self.widths: list[Array] = []
        """For each axis, the cells' stated widths. The doubles of the lines may misjudge those."""
        self.width_errors: list[Array] = []
        """For each axis, bounds on the relative errors of those widths."""
        for gaps, along in zip(problem.line_map.gaps, lines, strict=True):
            widths, errors = gaps.widths(along)
            self.widths.append(widths)
            self.width_errors.append(errors)

    def along(self, place: Place) -> list[int]:
        """The axes along which a place extends."""
        return [axis for axis in self.axes if not place or axis != place.axis]

    def spans(self, box: Box) -> list[range]:
        """For each axis, the indices of the cells in a box whose ends are lines of the grid."""
        return [range(*self.lines[a].searchsorted(box.extent(a)).tolist()) for a in self.axes]

    def located(self, points: Sequence[Array]) -> tuple[Array, ...]:
        """For each axis, the index of the cell that holds each point."""
        pairs = zip(self.lines, points, strict=True)
        return tuple(lines[1:-1].searchsorted(x, "right") for lines, x in pairs)

    def in_slabs(self, spans: Sequence[range]) -> Iterator[list[range]]:
        """This rank's part of a block of cells, a few layers at a time."""
        *across, layers = spans
        own = range(max(layers.start, self.layers.start), min(layers.stop, self.layers.stop))
        for some in in_slabs(own, prod(map(len, across))):
            limits.checkpoint()
            yield [*across, some]

    def cells_at(self, indices: Sequence[Sequence[int] | Array]) -> Cells:
        """The block of the cells with these indices along each axis."""
        crossed: tuple[Array, ...] = np.ix_(*indices)
        return Cells(
            tuple((own[k], own[k + 1]) for own, k in zip(self.lines, crossed, strict=True))
        )

    def fixed_sets_on(self, cells: Cells) -> Array:
        """The number of the fixed set that fills each cell of a block."""
        numbers = np.array(FREE, np.int16)  # with no fixed region, one number stands for the block
        for number, fixed in enumerate(self.problem.fixed.values()):
            masks = [
                cells.inside(box)
                for box in fixed.boxes
                if all(map(box.length, self.axes)) and cells.may_meet(box)
            ]
            if fixed.cells:
                masks.append(fixed.cells.sample(cells.centres))
            for mask in masks:
                numbers = np.where(mask, np.int16(number), numbers)
        return np.broadcast_to(numbers, cells.shape)

    def conducts_on(self, cells: Cells, fixed_sets: Array) -> Array:
        """Whether each cell of a block is neither in one of its `fixed_sets` nor an insulator."""
        conducts = np.ones(cells.shape, bool)
        if may_vanish(self.problem.medium.xx):
            conducts = ~is_zero(self.problem.medium.xx, cells)
        if self.problem.has_region:
            conducts &= fixed_sets == FREE
        return conducts

    def may_flow(self, touches: Array, winds: Array) -> Array:
        """For each cluster, whether anything may flow in it.

        With no loads, u is constant on a cluster unless its fixed values differ, or it winds round
        a period. Each column of `touches` has a cluster and a fixed set that it touches.
        """
        problem = self.problem
        if problem.transfers or any(case.sources or case.averages for case in problem.cases):
            return np.ones(len(winds), bool)
        clusters, sets = touches
        some_set = np.full(len(winds), FREE)
        some_set[clusters] = sets
        is_kept = np.asarray(winds.any(axis=1))
        is_kept[clusters[sets != some_set[clusters]]] = True
        for number, name in enumerate(problem.fixed):
            may_vary = any(isinstance(case.dirichlet.get(name), Datum) for case in problem.cases)
            if may_vary or problem.periodic:
                is_kept[clusters[sets == number]] = True
        return is_kept
