"""What a reader hands back: rows and columns in the file's own order, and how to cut them out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_VOXELS, GridError, by, check_cells, reserve_cells
from msfem.inputs.formats.mapped import copy_as_floats
from msfem.inputs.formats.options import AXES, GridOptions


@dataclass(frozen=True, eq=False)
class CellGeometry:
    """What a file says of how its cells lie."""

    origin: str = "lower"
    """Where the format puts j = 1."""
    sizes: Sequence[float | Array] = (np.nan, np.nan, np.nan)
    """The cells' sizes along i, j and k: one, or one for each cell, or NaN if it is not known."""
    source: str = ""
    """What states the sizes."""
    why_not_square: str = ""
    """Why a square must not stand in for a size that is not known."""
    is_downwards: bool = False
    """Whether k = 1 is the top."""
    files: tuple[Path, ...] = ()
    """The other files that were read."""
    counts_squares: bool = False
    """Whether a layer of squares has its lengths in cells, whatever their stated size."""

    def widths(self, window: "Window") -> tuple[Array, ...] | None:
        """Return the size of each of a window's cells along each axis, if all are known."""
        widths = []
        for axis in window.axes:
            sizes = np.asarray(self.sizes[axis], float)
            span = window.ranges[axis]
            widths.append(
                sizes[span.start : span.stop] if sizes.ndim else np.full(len(span), sizes)
            )
        return None if any(np.isnan(along).any() for along in widths) else tuple(widths)

    @property
    def why_not_cubes(self) -> str:
        """Why cubes must not stand in for cells of unknown depth, or "" if they may."""
        dx, dy = (np.max(size) for size in self.sizes[:2])
        cause = f"by {self.source}, the cells are not square, and their depth is not stated"
        return cause if abs(dx - dy) > 1e-6 * dx else ""


class Window(NamedTuple):
    """The plane or the part of a volume that is read. Axes count 0, 1, 2 for i, j, k."""

    ranges: tuple[range, ...]
    """The window's indices along i, j and k, counted from 0."""
    axes: tuple[int, ...]
    """The axes that it spans: of the columns, the rows and, in a volume, the layers."""

    @classmethod
    def plane(cls, shape: Sequence[int], normal: int, at: int) -> "Window":
        """Return the whole plane at one index along the `normal` axis."""
        ranges = tuple(range(at, at + 1) if a == normal else range(n) for a, n in enumerate(shape))
        return cls(ranges, tuple(axis for axis in range(3) if axis != normal))

    @classmethod
    def chosen(cls, stated: Sequence[int] | None, options: GridOptions, hint: str = "") -> "Window":
        """Return the window that `slice` or `crop` chooses. A block one cell thick is a plane.

        It is refused, before any of it is read, if its cells do not fit in the memory. The `hint`
        goes into messages about the shape.
        """
        shape = options.shape(stated)
        if options.whole and not options.slice and min(shape) > 1:
            ranges = []
            for name, count in zip(AXES, shape, strict=True):
                first, last = (options.crop or {}).get(name, (1, count))
                _check_index("crop", name, last, count, hint)
                ranges.append(range(first - 1, last))
            window = cls(tuple(ranges), (0, 1, 2))
            check_cells(window.shape, MAX_VOXELS)
            reserve_cells(window.shape)
            return window
        if options.crop:
            raise GridError("`crop` takes a part of a volume, and this is a plane", "crop")
        if not options.slice and 1 not in shape:
            cause = f"the grid has {by(shape)} cells along i, j and k{hint}"
            raise GridError(f"{cause}; choose a plane with `slice`", "slice")
        if options.slice:
            ((name, index),) = options.slice.items()
        else:
            last_thin_axis = max(axis for axis in range(3) if shape[axis] == 1)
            name, index = AXES[last_thin_axis], 1
        _check_index("slice", name, index, shape[AXES.index(name)], hint)
        window = cls.plane(shape, AXES.index(name), index - 1)
        check_cells(window.shape)
        reserve_cells(window.shape)
        return window

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis that it spans."""
        return tuple(len(self.ranges[axis]) for axis in self.axes)

    @property
    def slices(self) -> tuple[slice, ...]:
        """The window as an index into a [k, j, i] block."""
        return tuple(slice(indices.start, indices.stop) for indices in self.ranges[::-1])

    def of(self, block: Array) -> Array:
        """The window of a [k, j, i] block, as [row, column]. A volume's layers follow in turn."""
        return block[self.slices].reshape(-1, len(self.ranges[self.axes[0]]), *block.shape[3:])

    def cell(self, row: int, column: int) -> str:
        """Return a cell's i, j and k in words, counted from 1."""
        flat = row * len(self.ranges[self.axes[0]]) + column
        at = np.unravel_index(flat, [len(indices) for indices in self.ranges], order="F")
        return ", ".join(f"{AXES[a]} = {self.ranges[a][int(at[a])] + 1}" for a in range(3))


def _check_index(option: str, name: str, index: int, count: int, hint: str) -> None:
    if index > count:
        cause = f"`{option}` asks for {name} = {index}, but {name} ends at {count}{hint}"
        raise GridError(cause, option)


def first_cell(where: Array) -> tuple[int, int]:
    """Return the row and the column of the first cell at which `where` holds."""
    return divmod(int(np.argmax(where)), where.shape[1])


@dataclass(frozen=True, eq=False)
class Raster:
    """The numbers that a file stores for a window, in the file's own order."""

    rows: Array
    """The window's cells, with NaN where a value is missing."""
    window: Window
    geometry: CellGeometry = field(default_factory=CellGeometry)
    detail: Callable[[int, int], str] | None = None
    """More about the cell at a row and column, for messages."""
    absent: Array | None = None
    """The missing cells that the file declares inactive, or marks as no data."""

    def first(self, where: Array) -> tuple[tuple[int, int], str]:
        """The first cell at which `where` holds, and its place in words."""
        row, column = cell = first_cell(where)
        if len(self.window.axes) == 3:
            return cell, self.window.cell(*cell)
        detail = self.detail(*cell) if self.detail else ""
        place = f"row {row + 1}, column {column + 1}"
        return cell, f"{place} ({detail})" if detail else place


def cut(
    block: Array, options: GridOptions, geometry: CellGeometry | None = None, hint: str = ""
) -> Raster:
    """A copy of the chosen part of a [k, j, i] block."""
    if not block.size:
        check_cells(block.shape[::-1])
    window = Window.chosen(block.shape[::-1], options, hint)
    rows = copy_as_floats(block[window.slices]).reshape(-1, window.shape[0])
    return Raster(rows, window, geometry or CellGeometry(), window.cell if len(block) > 1 else None)
