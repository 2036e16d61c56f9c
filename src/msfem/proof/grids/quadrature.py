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
from msfem.problem.smoothness import interpolation_error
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
_load_quadratures: "WeakKeyDictionary[Grid, dict[object, LoadQuadrature]]" = WeakKeyDictionary()


def accuracy(quadrature_level: int) -> float:
    """The relative δ that is aimed at. Bounds use the δ that is reached."""
    return 10.0 ** (-5 - 2 * quadrature_level)


class Quadrature:
    """A Gauss rule of `count` points a side, on the cells of a rectangle or the edges of a side."""

    def __init__(self, x: Array, y: Array, count: int) -> None:
        self.x, self.y = x, y
        self.count = count
        self.cells = Cells.between(x, y)
        self.shape = len(x) - 1, len(y) - 1
        self.measures = self.cells.measures

    def tiles(self) -> Iterator[Tile]:
        return tiles(self.x, self.y, self.count)

    def integrals(self, means: Iterable[tuple[Tile, Sequence[Ball]]]) -> list[Ball]:
        """The integrals of some functions over each cell, from their means on every tile."""
        table: Array = np.empty(0)  # indexed [function, middle or radius, x cell, y cell]
        for tile, balls in means:
            if not table.size:
                table = np.empty((len(balls), 2, *self.shape))
            for (middle, radius), ball in zip(table, balls, strict=True):
                middle[tile.cells], radius[tile.cells] = ball.middle, ball.radius
        return [Ball(middle, radius) * self.measures for middle, radius in table]

    def most_in_a_cell(self, grid: Grid) -> int:
        """The most of these cells in one of the grid's along x, plus the most along y."""
        pairs = zip((self.x, self.y), grid, strict=True)
        return sum(np.diff(np.searchsorted(lines, axis.lines)).max() for lines, axis in pairs)

    def sums(self, grid: Grid, ball: Ball) -> Ball:
        """Integrals over the grid's cells, from those over these. Each addition costs an ε."""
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
    """A rule for a load times polynomials of some grids.

    The load stands in as its interpolant at the Gauss points, which is within 2δ of it.
    """

    @classmethod
    def of(
        cls, load: Datum, box: Box, grids: Sequence[Grid], quadrature_level: int, line_map: LineMap
    ) -> "LoadQuadrature":
        """The rule, cached if it is for one small grid: loops return to a patch at every step."""
        if len(grids) > 1 or grids[0].size > _FEW_UNKNOWNS:
            return cls(load, box, grids, quadrature_level, line_map)
        cache = _load_quadratures.setdefault(grids[0], {})
        if len(cache) > _FEW_LOADS:  # a store keeps its grid through any number of sources
            cache.clear()
        key = load, box, quadrature_level, line_map
        if key not in cache:
            cache[key] = cls(load, box, grids, quadrature_level, line_map)
        return cache[key]

    def __init__(
        self, load: Datum, box: Box, grids: Sequence[Grid], quadrature_level: int, line_map: LineMap
    ) -> None:
        self.load = load
        x, y = overlay(box, grids)
        x, y = with_lines(x, line_map.jumps(0)), with_lines(y, line_map.jumps(1))
        resolution = resolve(load, x, y, accuracy(quadrature_level))
        degrees = resolution.degrees if load.has_formula else []
        count = 1 + max(*degrees, *(grid.degree for grid in grids), 0)
        super().__init__(resolution.x, resolution.y, count)
        smoothness = resolution.smoothness
        distance = smoothness.distance([count - 1, count - 1]) * smoothness.scale[0]
        self._error = interpolation_error(distance, smoothness.rounding[0])
        self._error += line_map.relative_change(self.x, self.y) * smoothness.most[0]
        shares = line_map.share_in_strips(self.x, self.y) if load.largest_jump else None
        if shares is not None:
            # On that share of a cell, the load may be off by a whole jump.
            self._error = self._error + load.largest_jump * np.sqrt(shares)

    def sampled(self) -> Iterator[Sampled]:
        """The load on each tile, with its proved error."""
        for tile in self.tiles():
            yield Sampled(tile, self.load.sample(tile.points), self._error[tile.cells])

    def integrate(self, means: Callable[[Sampled], Sequence[Ball]]) -> list[Ball]:
        """The integrals over each cell of the functions whose `means` on a tile are given."""
        return self.integrals((load.tile, means(load)) for load in self.sampled())


class SampledMedium(NamedTuple):
    """A and A⁻¹ on a tile, as tensors of `Weight`."""

    tile: Tile
    coefficient: Tensor
    inverse: Tensor


class MediumQuadrature(Quadrature):
    """A rule for A or A⁻¹ times two fields, whose degrees are given.

    The medium is sampled once, at as many points as it needs. Its projection onto the polynomials
    of the product's degree then stands in for it, at fewer points.
    """

    _in_use: ClassVar["WeakValueDictionary[object, MediumQuadrature]"] = WeakValueDictionary()

    @classmethod
    def of(
        cls,
        medium: Medium,
        grids: Sequence[Grid],
        degrees: tuple[int, int],
        quadrature_level: int,
        jumping: Sequence[Datum | LineMap] = (),
    ) -> "MediumQuadrature":
        """The rule on the first grid's box, which is shared for as long as anything uses it.

        Its cells follow the lines of all the grids, and the jumps of whatever else is `jumping`.
        """
        x, y = overlay(grids[0].box, grids)
        for load in jumping:
            x, y = with_lines(x, load.jumps(0)), with_lines(y, load.jumps(1))
        key = medium, x.tobytes(), y.tobytes(), degrees, quadrature_level
        quadrature = cls._in_use.get(key)
        if quadrature is None:
            quadrature = cls._in_use[key] = cls(medium, x, y, degrees, quadrature_level)
        return quadrature

    def __init__(
        self, medium: Medium, x: Array, y: Array, degrees: tuple[int, int], quadrature_level: int
    ) -> None:
        self.medium = medium
        k = sum(degrees)
        resolution = resolve(medium, x, y, accuracy(quadrature_level))
        needed = [max((m + k) // 2, *degrees) + 1 for m in resolution.degrees]
        super().__init__(resolution.x, resolution.y, min(max(needed), k + 1))
        self._points = [max(n, self.count) for n in needed]
        """The count of the medium's samples in a cell, along each axis."""
        smoothness = resolution.smoothness
        self._largest = smoothness.most
        """A bound on each entry of A and then of A⁻¹, on each cell."""
        distance = smoothness.distance([2 * n - 1 - k for n in self._points]) * smoothness.scale
        self._error = interpolation_error(distance, smoothness.rounding)
        self._error += self._projection_rounding() * self._largest
        is_small = np.prod(self.shape) <= max(2 * len(x) * len(y), _KEPT_POINTS / self.count**2)
        is_small &= medium.has_formula or len(x) * len(y) < _FEW_CELLS
        self._kept: dict[object, list[Array]] | None = {} if is_small else None
        """The `values` on each tile, if they take little memory."""
        self._sampled: dict[LineMap, list[SampledMedium]] = {}

    def _projection_rounding(self) -> float:
        """A bound on the rounding of `_projected`, relative to the largest sample.

        Along each projected axis a value is a sum of n products, with rounded factors: n + 2 units
        of ε. Each matrix magnifies sizes and errors by at most its largest row sum.
        """
        counts = [n for n in self._points if n > self.count]
        norms = [np.abs(projection(self.count, n)).sum(axis=1).max() for n in counts]
        return float(np.prod(norms) * sum(n + 2 for n in counts) * EPS)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """A lower and an upper bound of the eigenvalues of A on each cell."""
        entries, inverse_entries = np.split(self._largest, 2)
        return 1 / gershgorin(list(inverse_entries)), gershgorin(list(entries))

    def values(self, tile: Tile) -> list[Array]:
        """The entries of A and then of A⁻¹, or of their projections."""
        key = tile.x.cells.start, tile.y.cells.start
        if self._kept and key in self._kept:
            return self._kept[key]
        if max(self._points) == self.count:
            values = self.medium.with_inverse(tile.points)
        else:
            values = self._projected(tile)
        if self._kept is not None:
            self._kept[key] = values
        return values

    def _projected(self, tile: Tile) -> list[Array]:
        """The entries' projections at the tile's points, from finer samples, a few rows at once."""
        nx, ny = self._points
        count = self.count
        left, right = (projection(count, n) if n > count else np.eye(n) for n in (nx, ny))
        x = tile.x.starts[:, None] + tile.x.widths[:, None] * gauss(nx)[0]
        y = tile.y.starts[:, None] + tile.y.widths[:, None] * gauss(ny)[0]
        y_starts = tile.y.starts.repeat(ny)
        result = np.empty((len(self._largest), len(x), count, tile.shape[1]))
        step = max(1, _BATCH_POINTS // (nx * y.size))
        for first in range(0, len(x), step):
            rows = slice(first, first + step)
            x_starts = tile.x.starts[rows, None, None]
            points = Points((x[rows, :, None], y.ravel()), (x_starts, y_starts))
            for entry, values in zip(result, self.medium.with_inverse(points), strict=True):
                along_x = left @ np.broadcast_to(values, (len(x[rows]), nx, y.size))
                entry[rows] = (along_x.reshape(-1, ny) @ right.T).reshape(len(along_x), count, -1)
        return list(result.reshape(-1, *tile.shape))

    def sampled(self, line_map: LineMap) -> Iterator[SampledMedium]:
        """The medium on each tile, with errors that include the line map's stretch."""
        if self._kept is None:
            return self._sample(line_map)
        if line_map not in self._sampled:
            self._sampled[line_map] = list(self._sample(line_map))
        return iter(self._sampled[line_map])

    def _sample(self, line_map: LineMap) -> Iterator[SampledMedium]:
        stretch = line_map.relative_change(self.x, self.y)
        for tile in self.tiles():
            weights = []
            entries = zip(self.values(tile), self._largest, self._error, strict=True)
            for values, largest, error in entries:
                size = largest[tile.cells]
                change = size * stretch[tile.cells]
                if max(self._points) > self.count:  # a projection may overshoot
                    size = np.maximum(size, tile.by_cell(np.abs(values)).max(axis=1).max(axis=2))
                weights.append(Weight(values, size + change, error[tile.cells] + change))
            half = len(weights) // 2
            yield SampledMedium(tile, Tensor.of(weights[:half]), Tensor.of(weights[half:]))

    def integrate(
        self, line_map: LineMap, means: Callable[[SampledMedium], Sequence[Ball]]
    ) -> list[Ball]:
        """The integrals over each cell of the functions whose `means` on a tile are given."""
        return self.integrals((part.tile, means(part)) for part in self.sampled(line_map))


def gershgorin(sizes: Sequence[Array]) -> Array:
    """Gershgorin's bound on the eigenvalues of a tensor, from bounds on its entries."""
    tensor = Tensor.of(sizes)
    diagonal = np.maximum(tensor.xx, tensor.yy)
    return diagonal if tensor.xy is None else diagonal + tensor.xy
