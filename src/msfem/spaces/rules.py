"""Gauss points on rectangles of cells, a tile at a time, and the values of fields there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array, Vector
from msfem.problem.geometry import Box, Points
from msfem.spaces.axis import Axis
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid

_CACHED_CELLS = 256
_FEW_ROWS = 16
_FEW_POINTS = 2**13
_TILE_POINTS = 200  # a side; a tile's arrays then stay in the processor's cache


class Evaluation(NamedTuple):
    """The map from the coefficients in `span` to values at a rule's points, in two forms.

    It is one dense `matrix`, and also `blocks` that act on each cell's `columns`.
    """

    span: slice
    matrix: Array
    columns: Array
    blocks: Array
    owners: Array
    """The axis's cell that holds each of the rule's."""


class Rule:
    """A Gauss rule on a run of cells of one axis. A cell of no width is a single point."""

    def __init__(self, lines: Array, cells: slice, count: int) -> None:
        self.cells = cells
        self.lines = lines[cells.start : cells.stop + 1]
        self.starts, self.widths = self.lines[:-1], np.diff(self.lines)
        t, self.shares = gauss(count if self.widths[0] else 1)
        self.start = np.repeat(self.starts, len(t))
        self.offset = np.outer(self.widths, t).ravel()
        self.weights = np.outer(self.widths if self.widths[0] else 1.0, self.shares).ravel()
        self._bases: dict[tuple[bytes, int], Evaluation] = {}
        self.reductions: dict[bytes, Any] = {}
        """The cache of `CellPoints.reduction`, by the identity of the axis."""

    @cached_property
    def averaging(self) -> Array:
        """The matrix from values to their means on the cells."""
        return np.kron(np.eye(len(self.starts)), self.shares)

    def basis(self, axis: Axis, size: int) -> Evaluation:
        """The evaluation at these points of an axis's space with `size` coefficients."""
        if (key := (axis.identity, size)) not in self._bases:
            if len(self._bases) > 16:
                self._bases.clear()
            columns, values = axis.basis(self.start, self.offset, size)
            span, matrix = dense(columns, values)
            own = columns[:: len(self.shares)]
            blocks = values.reshape(len(own), len(self.shares), -1)
            owners = own[:, 0] // axis.degree
            self._bases[key] = Evaluation(span, matrix, own - span.start, blocks, owners)
        return self._bases[key]


def dense(columns: Array, values: Array) -> tuple[slice, Array]:
    """The block of a banded matrix that holds its entries, and that block's columns."""
    first, last = columns[0, 0], columns[-1, -1]
    block = np.zeros((len(columns), last + 1 - first))
    np.put_along_axis(block, columns - first, values, axis=1)
    return slice(first, last + 1), block


@dataclass(frozen=True)
class Tile:
    """A rectangle of cells with a Gauss rule along each axis. Arrays are indexed […, x, y]."""

    x: Rule
    y: Rule

    @cached_property
    def cells(self) -> tuple[slice, slice]:
        return self.x.cells, self.y.cells

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.x.start), len(self.y.start)

    @cached_property
    def points(self) -> Points:
        x, y = self.x, self.y
        coordinates = (x.start + x.offset)[:, None], y.start + y.offset
        return Points(coordinates, (x.start[:, None], y.start))

    def bases(self, grid: Grid, field: Array) -> tuple[Evaluation, Evaluation]:
        return self.x.basis(grid.x, field.shape[-2]), self.y.basis(grid.y, field.shape[-1])

    def values(self, grid: Grid, field: Array) -> Array:
        """A field of a grid, or a stack of them, at the tile's points."""
        x, y = self.bases(grid, field)
        along_y = field[..., x.span, y.span] @ y.matrix.T
        if along_y.shape[-2] <= _FEW_ROWS:
            return x.matrix @ along_y
        return (x.blocks @ along_y[..., x.columns, :]).reshape(*field.shape[:-2], *self.shape)

    def vector(self, grid: Grid, field: Vector) -> Vector:
        return self.values(grid, field[0]), self.values(grid, field[1])

    def spread(self, values: Array) -> Array:
        """Values at every point, from an array that may only broadcast to them."""
        is_whole = values.shape[-2:] == self.shape
        return values if is_whole else np.broadcast_to(values, self.shape).copy()

    def by_cell(self, values: Array) -> Array:
        """The values, indexed […, x cell, x point, y cell, y point]."""
        shape = len(self.x.starts), len(self.x.shares), len(self.y.starts), len(self.y.shares)
        return self.spread(values).reshape(*values.shape[:-2], *shape)

    def means(self, values: Array) -> Array:
        """The rule's mean of the values over each cell."""
        if values.shape == self.shape and values.size <= _FEW_POINTS:
            return self.x.averaging @ values @ self.y.averaging.T
        cells = self.by_cell(values)
        columns = self.x.shares @ cells.reshape(*cells.shape[:-2], -1)
        means = columns.reshape(-1, len(self.y.shares)) @ self.y.shares
        return means.reshape(*columns.shape[:-1], -1)


def tiles(x: Array, y: Array, count: int) -> Iterator[Tile]:
    """The tiles that cover the cells between the lines, with `count` points a side on each cell."""
    columns = rules(y, count)
    for row in rules(x, count):
        limits.checkpoint()
        yield from (Tile(row, column) for column in columns)


def overlay(box: Box, grids: Sequence[Grid]) -> Vector:
    """The lines of all the grids in a rectangle, or on a side."""

    def along(axis: int) -> Array:
        start, stop = box.extent(axis)
        if start == stop:
            return np.array([start, stop])
        first, *others = (grid[axis] for grid in grids)
        if grids[0].box.extent(axis) == (start, stop) and all(map(first.same_as, others)):
            return first.lines
        lines = np.unique(np.concatenate([grid[axis].lines for grid in grids]))
        return np.concatenate([[start], lines[(lines > start) & (lines < stop)], [stop]])

    return along(0), along(1)


def rules(lines: Array, count: int) -> list[Rule]:
    """The rules on runs of the cells between the lines. Those of small grids are cached.

    Adaptive loops come back to the same patches, and to the bases that their rules hold.
    """
    make = _new_rules if len(lines) > _CACHED_CELLS else _cached_rules
    return make(lines.astype(float).tobytes(), count)


def _new_rules(packed: bytes, count: int) -> list[Rule]:
    lines = np.frombuffer(packed)
    cells = len(lines) - 1
    runs = ceil(cells * count / _TILE_POINTS)
    step = ceil(cells / runs)
    return [Rule(lines, slice(k, k + step), count) for k in range(0, cells, step)]


_cached_rules = lru_cache(maxsize=512)(_new_rules)
