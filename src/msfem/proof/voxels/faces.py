"""The faces of a window's voxels on which u is fixed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Box, Cells
from msfem.spaces.cell_grid import FREE, CellGrid
from msfem.spaces.voxels.runs import ABSENT
from msfem.spaces.voxels.window import Block, TileWindow


class FixedFaces(NamedTuple):
    """Dirichlet faces, sorted by their side and then by their voxel."""

    voxels: Array
    sides: Array
    sets: Array
    """The fixed set of each. Of several, the last one holds."""
    overlaid: set[tuple[int, int]]
    """The pairs of sets that both lie at some face."""


def cells_of(grid: CellGrid, window: TileWindow) -> Cells:
    """A window's cells. Past an end that is not periodic, they repeat the one before."""
    indices = [
        np.where(own == ABSENT, unwrapped.clip(0, count - 1), own)
        for own, unwrapped, count in zip(window.indices, window.unwrapped, grid.shape, strict=False)
    ]
    return grid.cells_at(indices)


def may_have_fixed_faces(grid: CellGrid, block: Block) -> bool:
    """Whether some fixed set may touch a block."""
    cells = grid.cells_at([[span.start, span.stop - 1] for span in block[: len(grid.axes)]])
    return any(
        fixed.cells or grid.problem.periodic or any(map(cells.may_meet, fixed.boxes))
        for fixed in grid.problem.fixed.values()
    )


def fixed_faces(grid: CellGrid, window: TileWindow) -> FixedFaces:
    """The faces at which a window's voxels meet a fixed region, or lie on a flat fixed box."""
    contacts: list[tuple[int, Array, Array | int]] = [*_at_regions(grid, window)]
    for number, fixed in enumerate(grid.problem.fixed.values()):
        for box in fixed.boxes:
            contacts += [(*each, number) for each in _on_flat_box(grid, window, box)]
    rows = [np.broadcast_arrays(side * window.count + at, sets) for side, at, sets in contacts]
    faces, sets = np.hstack([np.empty((2, 0), int), *rows])
    order = np.lexsort([sets, faces])
    faces, sets = faces[order], sets[order]
    is_last = np.append(faces[1:] != faces[:-1], True)[: len(faces)]
    covered = np.flatnonzero(~is_last)
    overlaid = {
        (a, b)
        for a, b in zip(sets[covered].tolist(), sets[covered + 1].tolist(), strict=True)
        if a != b
    }
    sides, voxels = np.divmod(faces[is_last], max(window.count, 1))
    return FixedFaces(voxels, sides, sets[is_last], overlaid)


def _at_regions(grid: CellGrid, window: TileWindow) -> Iterator[tuple[int, Array, Array]]:
    """Each side, with the voxels that have a fixed region beyond it, and that region's number."""
    if not grid.problem.has_region:
        return
    sets = grid.fixed_sets_on(cells_of(grid, window))
    if np.all(sets == FREE):
        return
    sets = np.broadcast_to(np.atleast_3d(sets), window.numbers.T.shape).T
    for axis in grid.axes:
        numbers, regions = (np.moveaxis(array, 2 - axis, 0) for array in (window.numbers, sets))
        for end, own, beyond in ((0, np.s_[1:], np.s_[:-1]), (1, np.s_[:-1], np.s_[1:])):
            meets = (numbers[own] != ABSENT) & (regions[beyond] != FREE)
            yield 2 * axis + end, numbers[own][meets].astype(int), regions[beyond][meets]


def _on_flat_box(grid: CellGrid, window: TileWindow, box: Box) -> Iterator[tuple[int, Array]]:
    """Each side, with the voxels whose face there lies in a box."""
    flat = [axis for axis in grid.axes if not box.length(axis)]
    if len(flat) != 1:
        return
    (normal,) = flat
    spans = grid.spans(box)
    line = spans[normal].start
    for end in (0, 1):
        layer = line - end
        if normal in grid.problem.periodic:
            layer %= grid.shape[normal]  # the two ends of a period are one seam
        spans[normal] = range(layer, layer + 1)
        if layer >= 0 and (voxels := window.within(spans)).size:
            yield 2 * normal + end, voxels
