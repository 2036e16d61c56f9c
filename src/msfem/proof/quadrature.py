"""Gauss rules on cells that follow the data: split at every jump, and fine enough for formulas."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, ROUNDING, Array, Vector
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.medium import MediumBounds
from msfem.problem.resolution import Datum, is_gentle, resolve
from msfem.spaces.axis import Axis, gauss
from msfem.spaces.grid import Grid

_CACHED_CELLS = 256
_FEW_ROWS = 16
_TILE_POINTS = 200  # a side; a tile's arrays then stay in the processor's cache


class Evaluation(NamedTuple):
    """From the coefficients in `span` to values at a rule's points: in one matrix, or by cell."""

    span: slice
    matrix: Array
    columns: Array
    blocks: Array


class Rule:
    """A Gauss rule on a run of cells of one axis. A cell of no width is a single point."""

    def __init__(self, lines: Array, cells: slice, count: int) -> None:
        self.cells = cells
        starts, widths = lines[:-1][cells], np.diff(lines)[cells]
        t, weights = gauss(count if widths[0] else 1)
        self.start = np.repeat(starts, len(t))
        self.offset = np.outer(widths, t).ravel()
        self.weights = np.outer(widths if widths[0] else 1.0, weights).ravel()
        self.blocks = self.weights.reshape(len(starts), 1, -1)
        self.sums = np.repeat(np.eye(len(starts)), len(t), axis=1) * self.weights
        self._bases: dict[tuple[bytes, int], Evaluation] = {}
        self.reductions: dict[bytes, Any] = {}
        """What `Moments` has worked out for each axis."""

    def basis(self, axis: Axis, size: int) -> Evaluation:
        if (key := (axis.identity, size)) not in self._bases:
            columns, values = axis.basis(self.start, self.offset, size)
            span, matrix = dense(columns, values)
            cells, count = len(self.blocks), self.blocks.shape[2]
            blocks = values.reshape(cells, count, -1)
            self._bases[key] = Evaluation(span, matrix, columns[::count] - span.start, blocks)
        return self._bases[key]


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

    @cached_property
    def points(self) -> Points:
        x, y = self.x, self.y
        return Points((x.start + x.offset)[:, None], y.start + y.offset, x.start[:, None], y.start)

    def values(self, grid: Grid, field: Array) -> Array:
        x, y = self.x.basis(grid.x, field.shape[0]), self.y.basis(grid.y, field.shape[1])
        along_y = field[x.span, y.span] @ y.matrix.T
        if len(along_y) <= _FEW_ROWS:
            return x.matrix @ along_y
        return (x.blocks @ along_y[x.columns]).reshape(len(x.matrix), -1)

    def integrals(self, values: Array) -> Array:
        """Over each cell."""
        cells, _, count = self.x.blocks.shape
        return (self.x.blocks @ self.spread(values).reshape(cells, count, -1))[:, 0] @ self.y.sums.T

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
        x, y = _lines(box, grids, 0), _lines(box, grids, 1)
        self.x, self.y = resolve(data, x, y, effort)
        self.cells = Cells.between(self.x, self.y)
        exact = degree // 2 + 1
        self.counts = [exact]
        if any(datum.has_formula for datum in data):
            fewer = max(exact + 1, 4) + 2 * effort
            if not effort and exact > 5 and _halves(self.x, x) and _halves(self.y, y):
                fewer = exact - 1  # on half a cell, the highest modes of a polynomial are faint
            self.counts = [fewer, fewer + 2]
            if not effort and fewer > exact and is_gentle(data, self.x, self.y):
                self.counts = [max(exact, 3), max(exact, 3) + 1]

    def tiles(self, count: int | None = None) -> Iterator[Tile]:
        count = count or self.counts[-1]
        columns = _rules(self.y, count)
        for x in _rules(self.x, count):
            limits.checkpoint()
            yield from (Tile(x, y) for y in columns)

    def integrate(self, integrands: Integrands, precise: int | None = None) -> tuple[Array, Array]:
        """Integrals and their errors, both indexed [integrand, x cell, y cell].

        An error is the difference of two rules, and zero where one rule is exact. Integrands after
        the `precise` ones get the cheaper rule alone, and no error.
        """
        results = self._integrate(integrands, self.counts[0], None)
        if len(self.counts) == 1:
            return results, np.broadcast_to(0.0, results.shape)
        finer = self._integrate(integrands, self.counts[1], precise)
        errors = np.abs(finer - results[:precise])
        results[:precise] = finer
        return results, errors

    def _integrate(self, integrands: Integrands, count: int, most: int | None) -> Array:
        result = np.empty(0)
        for tile in self.tiles(count):
            sums = [tile.integrals(values) for values in islice(integrands(tile), most)]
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


def doubt(quadrature: Quadrature, medium: MediumBounds | None = None) -> Array:
    """How far the integrals of each cell may be off, relatively, unseen by two Gauss rules."""
    rounding = ROUNDING + quadrature.position_rounding
    return rounding + medium.rounding + medium.roughness if medium else rounding


def _lines(box: Box, grids: Sequence[Grid], axis: int) -> Array:
    start, stop = box.extent(axis)
    lines = np.unique(np.concatenate([grid[axis].lines for grid in grids]))
    return np.concatenate([[start], lines[(lines > start) & (lines < stop)], [stop]])


def _halves(finer: Array, lines: Array) -> bool:
    """Whether nearly every cell has been cut."""
    return bool(np.mean(np.diff(np.searchsorted(finer, lines)) > 1) > 0.9)


def _rules(lines: Array, count: int) -> list[Rule]:
    """Loops come back to the same small grids, and to the bases that their rules hold."""
    make = _new_rules if len(lines) > _CACHED_CELLS else _known_rules
    return make(lines.astype(float).tobytes(), count)


def _new_rules(packed: bytes, count: int) -> list[Rule]:
    lines = np.frombuffer(packed)
    cells = len(lines) - 1
    runs = -(-cells * count // _TILE_POINTS)
    step = -(-cells // runs)
    return [Rule(lines, slice(k, k + step), count) for k in range(0, cells, step)]


_known_rules = lru_cache(maxsize=128)(_new_rules)
