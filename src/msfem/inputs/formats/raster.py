"""What a reader hands back: a lazy array in the file's own order, and the part that is wanted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import MAX_VOXELS, GridError, by, check_cells
from msfem.inputs.formats.lazy import LazyArray, stacked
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
    is_leftwards: bool = False
    """Whether i = 1 is on the right."""
    uneven: tuple[int, ...] = ()
    """The axes along which the cells differ in size, whether or not those sizes are known."""
    unit: str = ""
    layout: str = ""
    """The array's name and its axes as they are stored, such as kh[z, -y, x], if known."""
    notices: tuple[str, ...] = ()
    """What the user must be told of how the cells are read."""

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

        The `hint` goes into messages about the shape.
        """
        shape = options.shape(stated)
        if min(shape) < 1:
            check_cells(shape)
        if options.whole and not options.slice and min(shape) > 1:
            ranges = []
            for name, count in zip(AXES, shape, strict=True):
                first, last = (options.crop or {}).get(name, (1, count))
                _check_index("crop", name, last, count, hint)
                ranges.append(range(first - 1, last))
            window = cls(tuple(ranges), (0, 1, 2))
            check_cells(window.shape, MAX_VOXELS)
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
    """The numbers that a file stores, and the window of them that is wanted."""

    cells: LazyArray
    """All of the file's cells, indexed [k, j, i]."""
    window: Window
    geometry: CellGeometry = field(default_factory=CellGeometry)
    detail: Callable[[int, int], str] | None = None
    """More about the cell at a row and column of a plane window, for messages."""
    others: Mapping[str, LazyArray] = field(default_factory=dict)
    """Other readings of the cells, such as a palette's indices, for options that fit only those."""
    horizontal: LazyArray | None = None
    """The cells as they act along i and j, if that is not how they act along k."""

    def place(self, at: Sequence[int]) -> str:
        """Return in words where the cell with these indices [k, j, i] lies."""
        window = self.window
        own = [at[2 - axis] - indices.start for axis, indices in enumerate(window.ranges)]
        flat = np.ravel_multi_index(own, [len(indices) for indices in window.ranges], order="F")
        row, column = divmod(int(flat), window.shape[0])
        if len(window.axes) == 3:
            return window.cell(row, column)
        detail = self.detail(row, column) if self.detail else ""
        place = f"row {row + 1}, column {column + 1}"
        return f"{place} ({detail})" if detail else place


def cut(
    block: Array | LazyArray,
    options: GridOptions,
    geometry: CellGeometry | None = None,
    hint: str = "",
) -> Raster:
    """Return the raster of the chosen part of a [k, j, i] block."""
    cells = block if isinstance(block, LazyArray) else LazyArray.of(block)
    window = Window.chosen(cells.shape[::-1], options, hint)
    detail = window.cell if cells.shape[0] > 1 else None
    return Raster(cells, window, geometry or CellGeometry(), detail)


def rescaled(raster: Raster, scale: float, offset: float) -> Raster:
    """Return the raster whose stored numbers n stand for `scale` n + `offset`."""
    if (scale, offset) == (1, 0):
        return raster
    cells = replace(raster.cells, scale=scale, offset=offset)
    return replace(raster, cells=cells, others={"stored numbers": raster.cells})


def piled(layers: Sequence[Raster], options: GridOptions, geometry: CellGeometry) -> Raster:
    """Return the volume that has these planes, all of one shape, for its layers."""
    readings = dict.fromkeys(name for layer in layers for name in layer.others)
    others = {
        name: stacked([layer.others.get(name, layer.cells) for layer in layers])
        for name in readings
    }
    volume = cut(stacked([layer.cells for layer in layers]), options, geometry)
    return replace(volume, others=others)
