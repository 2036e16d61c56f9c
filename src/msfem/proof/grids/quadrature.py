"""Gauss rules for a datum times polynomials, with errors that a theorem bounds.

A rule of n points is exact for a polynomial of degree 2n − 1 − k times one of degree k. So its
error comes only from the datum's distance δ to some such polynomial, which is never computed.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium, Tensor
from msfem.problem.resolution import resolve, with_lines
from msfem.proof.ball import Ball
from msfem.proof.grids.sampled import Sampled, Weight
from msfem.spaces.gauss import gauss, projection
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile, overlay, tiles

MAX_QUADRATURE_LEVEL = 4
_KEPT_POINTS = 2**22
_BATCH_POINTS = 2**15
_FEW_CELLS = 2**12
_FEW_UNKNOWNS = 2**14
_FEW_LOADS = 32
_known_loads: "WeakKeyDictionary[Grid, dict[object, LoadQuadrature]]" = WeakKeyDictionary()


def accuracy(quadrature_level: int) -> float:
    """The relative δ that is aimed at. Bounds use the δ that is reached."""
    return 10.0 ** (-5 - 2 * quadrature_level)


class Quadrature:
    """Cells between the lines x and y, on a rectangle or a side, with `count` points a side."""

    def __init__(self, x: Array, y: Array, count: int) -> None:
        self.x, self.y, self.count, self.cells = x, y, count, Cells.between(x, y)
        self.shape, self.measures = (len(x) - 1, len(y) - 1), self.cells.measures

    def tiles(self) -> Iterator[Tile]:
        return tiles(self.x, self.y, self.count)

    def integrals(self, means: Iterable[tuple[Tile, Sequence[Ball]]]) -> list[Ball]:
        """Over each cell, from the means on each tile."""
        found: Array = np.empty(0)
        for tile, balls in means:
            found = found if found.size else np.empty((len(balls), 2, *self.shape))
            for (middle, radius), ball in zip(found, balls, strict=True):
                middle[tile.cells], radius[tile.cells] = ball.middle, ball.radius
        return [Ball(*parts) * self.measures for parts in found]

    def most_in_a_cell(self, grid: Grid) -> int:
        """Of these cells along x, plus the most along y."""
        pairs = zip((self.x, self.y), grid, strict=True)
        return sum(np.diff(np.searchsorted(lines, axis.lines)).max() for lines, axis in pairs)

    def sums(self, grid: Grid, ball: Ball) -> Ball:
        """Of integrals over these cells, into the grid's."""
        if self.shape == grid.areas.shape:
            return ball
        radius = ball.radius + EPS * self.most_in_a_cell(grid) * np.abs(ball.middle)
        return Ball(self.collect(grid, ball.middle), self.collect(grid, radius))

    def collect(self, grid: Grid, values: Array, combine: np.ufunc = np.add) -> Array:
        """Combine values on these cells into values on the grid's cells, or those along a side."""
        values = np.broadcast_to(values, self.shape)
        for index, (axis, lines) in enumerate(zip(grid, (self.x, self.y), strict=True)):
            if lines[0] < lines[-1] and len(lines) > len(axis.lines):
                values = combine.reduceat(values, np.searchsorted(lines, axis.lines[:-1]), index)
        return values


class LoadQuadrature(Quadrature):
    """A load stands in as its interpolant at the points, which is within 2δ of it."""

    @classmethod
    def of(
        cls, load: Datum, box: Box, grids: Sequence[Grid], quadrature_level: int, line_map: LineMap
    ) -> "LoadQuadrature":
        """It is kept with a small first grid: loops come back to their patches at every step."""
        if len(grids) > 1 or grids[0].size > _FEW_UNKNOWNS:
            return cls(load, box, grids, quadrature_level, line_map)
        known, key = _known_loads.setdefault(grids[0], {}), (load, box, quadrature_level, line_map)
        if len(known) > _FEW_LOADS:  # a store keeps its grid through any number of sources
            known.clear()
        return known.get(key) or known.setdefault(
            key, cls(load, box, grids, quadrature_level, line_map)
        )

    def __init__(
        self, load: Datum, box: Box, grids: Sequence[Grid], quadrature_level: int, line_map: LineMap
    ) -> None:
        x, y = overlay(box, grids)
        x, y = with_lines(x, line_map.jumps(0)), with_lines(y, line_map.jumps(1))
        self.load, resolution = load, resolve(load, x, y, accuracy(quadrature_level))
        degrees = resolution.degrees if load.has_formula else []
        count = 1 + max(*degrees, *(grid.degree for grid in grids), 0)
        super().__init__(resolution.x, resolution.y, count)
        found = resolution.smoothness
        self._error = found.rounding[0] * 2 + found.distance(2 * [count - 1]) * found.scale[0] * 2
        self._error += line_map.relative_change(self.x, self.y) * found.most[0]
        if load.largest_jump and (shares := line_map.share_in_strips(self.x, self.y)) is not None:
            self._error = self._error + load.largest_jump * np.sqrt(shares)

    def sampled(self) -> Iterator[Sampled]:
        for tile in self.tiles():
            yield Sampled(tile, self.load.sample(tile.points), self._error[tile.cells])

    def integrate(self, means: Callable[[Sampled], Sequence[Ball]]) -> list[Ball]:
        return self.integrals((load.tile, means(load)) for load in self.sampled())


class Weighted(NamedTuple):
    """A and A⁻¹ on a tile, as tensors of `Weight`."""

    tile: Tile
    coefficient: Tensor
    inverse: Tensor


class MediumQuadrature(Quadrature):
    """For A or A⁻¹ times two fields, whose degrees are given.

    The medium is sampled once, at as many points as it needs. Its moments then stand in for it.
    """

    _living: ClassVar["WeakValueDictionary[object, MediumQuadrature]"] = WeakValueDictionary()

    @classmethod
    def of(
        cls,
        medium: Medium,
        grids: Sequence[Grid],
        degrees: tuple[int, int],
        quadrature_level: int,
        steps: Sequence[Datum | LineMap] = (),
    ) -> "MediumQuadrature":
        """On the first grid's box. The cells also follow the jumps of the `steps`."""
        x, y = overlay(grids[0].box, grids)
        for load in steps:
            x, y = with_lines(x, load.jumps(0)), with_lines(y, load.jumps(1))
        key = medium, x.tobytes(), y.tobytes(), degrees, quadrature_level
        return cls._living.get(key) or cls._living.setdefault(
            key, cls(medium, x, y, degrees, quadrature_level)
        )

    def __init__(
        self, medium: Medium, x: Array, y: Array, degrees: tuple[int, int], quadrature_level: int
    ) -> None:
        self.medium, k = medium, sum(degrees)
        resolution = resolve(medium, x, y, accuracy(quadrature_level))
        needed = [max((m + k) // 2, *degrees) + 1 for m in resolution.degrees]
        super().__init__(resolution.x, resolution.y, min(max(needed), k + 1))
        self._points = [max(n, self.count) for n in needed]
        found = resolution.smoothness
        self._most = found.most
        self._error = 2 * found.distance([2 * n - 1 - k for n in self._points]) * found.scale
        self._error += 2 * found.rounding + self._projection_rounding() * self._most
        is_small = np.prod(self.shape) <= max(2 * len(x) * len(y), _KEPT_POINTS / self.count**2)
        is_small &= medium.has_formula or len(x) * len(y) < _FEW_CELLS
        self._kept: dict[object, list[Array]] | None = {} if is_small else None
        self._weights: dict[LineMap, list[Weighted]] = {}

    def _projection_rounding(self) -> float:
        counts = [n for n in self._points if n > self.count]
        norms = [np.abs(projection(self.count, n)).sum(axis=1).max() for n in counts]
        return float(np.prod(norms) * sum(n + 2 for n in counts) * EPS)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """Bounds of the eigenvalues of A on each cell, by Gershgorin's theorem."""
        a, inverse = (Tensor.of(list(half)) for half in np.split(self._most, 2))
        largest, inverse = (
            np.maximum(t.xx, t.yy) + (0 if t.xy is None else t.xy) for t in (a, inverse)
        )
        return 1 / inverse, largest

    def values(self, tile: Tile) -> list[Array]:
        """The entries of A and then of A⁻¹, or of their projections."""
        key = tile.x.cells.start, tile.y.cells.start
        if self._kept and key in self._kept:
            return self._kept[key]
        values = (
            self.medium.with_inverse(tile.points)
            if max(self._points) == self.count
            else self._projected(tile)
        )
        if self._kept is not None:
            self._kept[key] = values
        return values

    def _projected(self, tile: Tile) -> list[Array]:
        (nx, ny), count = self._points, self.count
        left, right = (projection(count, n) if n > count else np.eye(n) for n in (nx, ny))
        x, y = (
            rule.starts[:, None] + rule.widths[:, None] * gauss(n)[0]
            for rule, n in ((tile.x, nx), (tile.y, ny))
        )
        result = np.empty((len(self._most), len(x), count, tile.shape[1]))
        step, cell_y = max(1, _BATCH_POINTS // (nx * y.size)), tile.y.starts.repeat(ny)
        for rows in (slice(k, k + step) for k in range(0, len(x), step)):
            points = Points(
                (x[rows, :, None], y.ravel()), (tile.x.starts[rows, None, None], cell_y)
            )
            for entry, values in zip(result, self.medium.with_inverse(points), strict=True):
                along_x = left @ np.broadcast_to(values, (len(x[rows]), nx, y.size))
                entry[rows] = (along_x.reshape(-1, ny) @ right.T).reshape(len(along_x), count, -1)
        return list(result.reshape(-1, *tile.shape))

    def weighted(self, line_map: LineMap) -> Iterator[Weighted]:
        if self._kept is None:
            return self._weighted(line_map)
        if line_map not in self._weights:
            self._weights[line_map] = list(self._weighted(line_map))
        return iter(self._weights[line_map])

    def _weighted(self, line_map: LineMap) -> Iterator[Weighted]:
        stretch = line_map.relative_change(self.x, self.y)
        for tile in self.tiles():
            weights = []
            for values, most, error in zip(self.values(tile), self._most, self._error, strict=True):
                most, doubt = most[tile.cells], most[tile.cells] * stretch[tile.cells]
                if max(self._points) > self.count:  # a projection may overshoot
                    most = np.maximum(most, tile.by_cell(np.abs(values)).max(axis=1).max(axis=2))
                weights.append(Weight(values, most + doubt, error[tile.cells] + doubt))
            half = len(weights) // 2
            yield Weighted(tile, Tensor.of(weights[:half]), Tensor.of(weights[half:]))

    def integrate(
        self, line_map: LineMap, means: Callable[[Weighted], Sequence[Ball]]
    ) -> list[Ball]:
        return self.integrals((part.tile, means(part)) for part in self.weighted(line_map))
