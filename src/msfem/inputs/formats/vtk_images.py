"""What VTK's two formats share: a grid of points, with arrays on its points or on its cells."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged, oriented
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.lengths import even_step, widths_between
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster

_GHOSTS = "vtkGhostType"
_HIDDEN = {"cells": 32, "points": 2}  # bits of the array of ghosts


class VtkArray(NamedTuple):
    name: str
    on: str
    """What each tuple belongs to: "cells" or "points"."""
    components: int
    opened: Callable[[Sequence[int]], LazyArray]
    """A function that gives the array in a shape."""


class VtkGrid(NamedTuple):
    """The points of an image, or of a rectilinear grid if it has `lines`."""

    counts: Sequence[int]
    spacing: Array
    direction: Array
    """A matrix whose columns are the directions of the axes."""
    lines: Sequence[Array] = ()


def vtk_raster(grid: VtkGrid, arrays: Sequence[VtkArray], options: GridOptions) -> Raster:
    """Read the chosen array. If it is on the points, each point is the centre of a voxel."""
    names = [array.name for array in arrays]
    by_name = {
        array.name if names.count(array.name) == 1 else f"{array.on}/{array.name}": array
        for array in arrays
    }
    if len(by_name) < len(arrays):
        raise GridError("it has several arrays of one name, perhaps for several times")
    ghosts = [name for name, array in by_name.items() if array.name == _GHOSTS]
    array = by_name[options.choose_array(dict.fromkeys(by_name, (2, 2)), ghosts)]
    shape = [max(n - 1, min(n, 1)) if array.on == "cells" else n for n in grid.counts[::-1]]
    axes, geometry = _axes(grid, array.on)
    cells = array.opened([*shape, array.components])
    for name in ghosts:
        if by_name[name].on == array.on:
            cells = _blanked(cells, by_name[name].opened([*shape, 1]), _HIDDEN[array.on])
    if array.components == 1:
        return arranged(cells.transposed(range(3)), options, axes, geometry, array.name)
    return arranged(cells, options, [*axes, StoredAxis("channels")], geometry, array.name)


def _blanked(cells: LazyArray, ghosts: LazyArray, bit: int) -> LazyArray:
    def read(box: Index) -> Slab:
        numbers = cells.read(box).numbers
        flags = ghosts.read((*box[:3], slice(0, 1))).numbers.astype(np.uint8)
        return Slab(numbers, absent=np.broadcast_to(flags & bit > 0, numbers.shape))

    return replace(cells, read=read)


def _axes(grid: VtkGrid, on: str) -> tuple[list[StoredAxis], CellGeometry]:
    """Return the axes, slowest first."""
    if grid.lines:
        axes = [_between(name, line, on) for name, line in zip(SPACE, grid.lines, strict=True)]
        return axes[::-1], CellGeometry(source="its coordinates")
    directions = (grid.direction * np.where(grid.spacing < 0, -1, 1)).T
    geometry = CellGeometry(source=f"its spacing, with a voxel for each of its {on}")
    axes, geometry = oriented(directions, np.abs(grid.spacing).tolist(), geometry)
    return axes[::-1], geometry


def _between(name: str, line: Array, on: str) -> StoredAxis:
    steps = np.diff(line.astype(float))
    if not (np.all(np.abs(line) < 1e100) and (np.all(steps > 0) or np.all(steps < 0))):
        raise GridError(f"its coordinates along {name} are not in order")
    if len(line) < 2:
        return StoredAxis(name)
    if on == "cells":
        return StoredAxis(name, widths_between(line), steps[0] < 0)
    step, off = even_step(line)
    return StoredAxis(name, np.nan if off else abs(step), steps[0] < 0, is_uneven=bool(off))
