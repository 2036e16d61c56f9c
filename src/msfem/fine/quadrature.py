"""Gauss rules on cells that follow the data: split at every jump, and fine enough for formulas."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.fine.axis import Axis, gauss
from msfem.fine.grid import Grid
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.resolution import Datum, resolve

_TILE_POINTS = 200  # a side; a tile's arrays then stay in the processor's cache


class Rule:
    """A Gauss rule on a run of cells of one axis. A cell of no width is a single point."""

    def __init__(self, lines: Array, cells: slice, count: int) -> None:
        self.cells = cells
        starts, widths = lines[:-1][cells], np.diff(lines)[cells]
        t, weights = gauss(count if widths[0] else 1)
        self.start = np.repeat(starts, len(t))
        self.offset = np.outer(widths, t).ravel()
        self.weights = np.outer(widths if widths[0] else 1.0, weights).ravel()
        self.sums = np.repeat(np.eye(len(starts)), len(t), axis=1) * self.weights
        self._bases: dict[tuple[Axis, int], tuple[slice, Array]] = {}

    def basis(self, axis: Axis, size: int) -> tuple[slice, Array]:
        """The coefficients that matter here, and the matrix from them to values at the points."""
        if (axis, size) not in self._bases:
            self._bases[axis, size] = dense(*axis.basis(self.start, self.offset, size))
        return self._bases[axis, size]


def dense(columns: Array, values: Array) -> tuple[slice, Array]:
    """The block of a banded matrix that holds its entries, and that block's columns."""
    first, last = columns[0, 0], columns[-1, -1]
    block = np.zeros((len(columns), last + 1 - first))
    np.put_along_axis(block, columns - first, values, axis=1)
    return slice(first, last + 1), block


@dataclass(frozen=True)
class Tile:
    x: Rule
    y: Rule

    @property
    def points(self) -> Points:
        x, y = self.x, self.y
        return Points((x.start + x.offset)[:, None], y.start + y.offset, x.start[:, None], y.start)

    def values(self, grid: Grid, field: Array) -> Array:
        rows, left = self.x.basis(grid.x, field.shape[0])
        columns, right = self.y.basis(grid.y, field.shape[1])
        return left @ field[rows, columns] @ right.T

    def vector(self, grid: Grid, field: Vector) -> Vector:
        return self.values(grid, field[0]), self.values(grid, field[1])

    def spread(self, values: Array) -> Array:
        shape = len(self.x.start), len(self.y.start)
        return values if values.shape == shape else np.broadcast_to(values, shape).copy()


Integrands = Callable[[Tile], Iterable[Array]]


class Quadrature:
    """Rules on a rectangle, or on a side, for the data times polynomials on the given grids."""

    def __init__(
        self, box: Box, grids: Sequence[Grid], data: Sequence[Datum], degree: int, effort: int = 0
    ) -> None:
        self.x, self.y = resolve(data, _lines(box, grids, 0), _lines(box, grids, 1), effort)
        self.cells = Cells.between(self.x, self.y)
        exact = degree // 2 + 1
        self.counts = [exact]
        if any(datum.has_formula for datum in data):
            fewer = max(exact + 1, 4) + 2 * effort
            self.counts = [fewer, fewer + 2]

    def tiles(self, count: int | None = None) -> Iterator[Tile]:
        count = count or self.counts[-1]
        columns = list(_rules(self.y, count))
        return (Tile(x, y) for x in _rules(self.x, count) for y in columns)

    def integrate(self, integrands: Integrands) -> tuple[Array, Array]:
        """Integrals and their errors, both indexed [integrand, x cell, y cell].

        An error is the difference of two rules, and zero where one rule is exact.
        """
        results = [self._integrate(integrands, count) for count in self.counts]
        return results[-1], np.abs(results[-1] - results[0])

    def _integrate(self, integrands: Integrands, count: int) -> Array:
        result = np.empty(0)
        for tile in self.tiles(count):
            sums = [tile.x.sums @ tile.spread(f) @ tile.y.sums.T for f in integrands(tile)]
            if not result.size:
                result = np.empty((len(sums), *self.cells.shape))
            result[:, tile.x.cells, tile.y.cells] = sums
        return result

    def collect(self, grid: Grid, values: Array, combine: np.ufunc = np.add) -> Array:
        """Combine values on these cells into values on the grid's cells, or those along a side."""
        values = np.broadcast_to(values, self.cells.shape)
        for index, (axis, lines) in enumerate(zip(grid, (self.x, self.y), strict=True)):
            if lines[0] < lines[-1]:
                values = combine.reduceat(values, np.searchsorted(lines, axis.lines[:-1]), index)
        return values

    @property
    def position_rounding(self) -> Array:
        """The share of each cell that the rounding of its coordinates leaves in doubt."""
        x, y = (
            EPS * np.abs(lines[1:]) / np.where(lines[0] < lines[-1], np.diff(lines), np.inf)
            for lines in (self.x, self.y)
        )
        return x[:, None] + y


def _lines(box: Box, grids: Sequence[Grid], axis: int) -> Array:
    start, stop = box.extent(axis)
    lines = np.unique(np.concatenate([grid[axis].lines for grid in grids]))
    return np.concatenate([[start], lines[(lines > start) & (lines < stop)], [stop]])


def _rules(lines: Array, count: int) -> Iterator[Rule]:
    cells = len(lines) - 1
    runs = -(-cells * count // _TILE_POINTS)
    step = -(-cells // runs)
    return (Rule(lines, slice(k, k + step), count) for k in range(0, cells, step))
