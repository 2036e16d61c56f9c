"""What a reader hands back: rows and columns in the file's own order, and how to cut them out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, by, check_cells
from msfem.inputs.formats.options import AXES, GridOptions


@dataclass(frozen=True, eq=False)
class Raster:
    rows: Array
    """Indexed [row, column], with NaN where a value is missing."""
    origin: str = "lower"
    """Where the format puts the first row."""
    widths: tuple[Array, ...] | None = None
    """Of each column, each row and, in a volume, each layer."""
    detail: Callable[[int, int], str] | None = None
    """More about the cell at a row and column, for messages."""
    included: tuple[Path, ...] = ()
    absent: Array | None = None
    """The missing cells that the file declares inactive, or marks as no data."""
    part: tuple[range, range, range] | None = None
    """The indices of a volume along i, j and k. `rows` then has its layers one after another."""
    is_downwards: bool = False
    """Whether a volume's first layer is the top."""

    def first(self, where: Array) -> tuple[tuple[int, int], str]:
        """The first cell at which `where` holds, and its place in words."""
        row, column = divmod(int(np.argmax(where)), self.rows.shape[1])
        if self.part:
            (i, j, k), (layer, line) = self.part, divmod(row, len(self.part[1]))
            return (row, column), f"i = {i[column] + 1}, j = {j[line] + 1}, k = {k[layer] + 1}"
        detail = self.detail(row, column) if self.detail else ""
        return (row, column), f"row {row + 1}, column {column + 1}" + f" ({detail})" * bool(detail)


class Plane(NamedTuple):
    """A slice of a block of cells. Axes count 0, 1, 2 for i, j, k, and the index from 0."""

    axis: int
    at: int

    @classmethod
    def chosen(cls, shape: Sequence[int], options: GridOptions, hint: str = "") -> "Plane":
        """The plane that `slice` names. A block that is one cell thick needs none."""
        if options.slice is None:
            if 1 not in shape:
                raise GridError(
                    f"the grid has {by(shape)} cells along i, j and k{hint}; "
                    "choose a plane with `slice`",
                    "slice",
                )
            return cls(max(axis for axis in range(3) if shape[axis] == 1), 0)
        ((name, index),) = options.slice.items()
        axis = AXES.index(name)
        if index > shape[axis]:
            raise GridError(
                f"`slice` asks for {name} = {index}, but {name} ends at {shape[axis]}{hint}",
                "slice",
            )
        return cls(axis, index - 1)

    @property
    def spans(self) -> tuple[int, int]:
        """The axes along which the columns and the rows are counted."""
        across, along = (axis for axis in range(3) if axis != self.axis)
        return across, along

    def of(self, block: Array) -> Array:
        """The [row, column] view of a block that is indexed [k, j, i]."""
        return np.moveaxis(block, 2 - self.axis, 0)[self.at]

    def cell(self, row: int, column: int) -> str:
        indices = [column, row]
        indices.insert(self.axis, self.at)
        return ", ".join(f"{name} = {n + 1}" for name, n in zip(AXES, indices, strict=True))


def stacked(block: Array, part: Sequence[range]) -> Array:
    """A copy of a part of a [k, j, i] block, as the rows of a volume."""
    with np.errstate(all="ignore"):
        chosen = np.array(
            block[tuple(slice(n.start, n.stop) for n in part[::-1])], float, order="C"
        )
    return chosen.reshape(-1, len(part[0]))


def cut(
    block: Array,
    options: GridOptions,
    origin: str = "lower",
    sizes: Sequence[float] | None = None,
    hint: str = "",
) -> Raster:
    """A copy of the chosen part of a [k, j, i] block whose cells all have the same `sizes`."""
    shape = options.shape(block.shape[::-1])
    if not block.size:
        check_cells(shape)
    if part := options.part(shape):
        spacing = tuple(np.full(len(n), h) for n, h in zip(part, sizes or (), strict=False))
        return Raster(stacked(block, part), origin, spacing or None, part=part)
    plane = Plane.chosen(shape, options, hint)
    check_cells([shape[axis] for axis in plane.spans])
    with np.errstate(all="ignore"):
        rows = np.array(plane.of(block), dtype=float)
    widths = None
    if sizes is not None:
        across, along = (np.full(shape[axis], sizes[axis]) for axis in plane.spans)
        widths = across, along
    return Raster(rows, origin, widths, plane.cell if shape[2] > 1 else None)
