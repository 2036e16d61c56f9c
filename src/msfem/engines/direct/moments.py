"""Data reduced to weights at 2p + 1 Gauss points of each fine cell.

The weights of a datum integrate it against every polynomial of degree 2p, however it jumps or
oscillates inside the cell. So solvers see equally many points in every cell, and never the data.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msfem.arrays import Array, Vector, plus
from msfem.engines.direct.cell_points import CellPoints, Reduction
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Box, Cells, Side
from msfem.problem.loads import Directed, Load, Loads
from msfem.problem.medium import Medium, Tensor
from msfem.problem.resolution import Datum
from msfem.proof.quadrature import Integrands, Quadrature, Tile, doubt
from msfem.spaces.grid import Grid


@dataclass(frozen=True)
class LoadMoments:
    source: Array
    tractions: dict[Side, Array]
    """For the Neumann sides that the grid touches."""
    pre_flux: Vector | None
    """Of π + Aγ."""
    pre_gradient: Vector | None
    """Of A⁻¹π + γ."""


class Moments:
    """The medium, and on request any loads, on one grid."""

    def __init__(self, medium: Medium, grid: Grid, effort: int = 0) -> None:
        self.medium, self.grid, self.effort = medium, grid, effort
        self.x, self.y = CellPoints(grid.x), CellPoints(grid.y)

    @property
    def plain(self) -> Array:
        """The weights of the constant 1."""
        return np.outer(self.x.weights, self.y.weights)

    @cached_property
    def quadrature(self) -> Quadrature:
        return self.quadrature_of(self.medium, self.grid.box)

    def quadrature_of(self, datum: Datum, box: Box) -> Quadrature:
        return Quadrature(box, [self.grid], [datum], 2 * self.grid.degree, self.effort)

    @cached_property
    def tensors(self) -> list[Tensor]:
        """A and A⁻¹."""
        return self.weighted_tensors()

    @cached_property
    def tensor_errors(self) -> list[Tensor]:
        """The differences of two rules."""
        cruder = self.weighted_tensors(self.quadrature.counts[0])
        return [finer.minus(other) for finer, other in zip(self.tensors, cruder, strict=True)]

    @cached_property
    def cell_bounds(self) -> Vector:
        """On each cell, the largest `doubt` and a proved lower bound of A."""
        quadrature, bounds = self.quadrature, self.medium.bounds(self.quadrature.cells)
        doubts = quadrature.collect(self.grid, doubt(quadrature, bounds), np.maximum)
        return doubts, quadrature.collect(self.grid, bounds.least, np.minimum)

    @property
    def coefficient(self) -> Tensor:
        return self.tensors[0]

    @property
    def inverse(self) -> Tensor:
        return self.tensors[1]

    def weighted_tensors(
        self, count: int | None = None, factor: Field | None = None
    ) -> list[Tensor]:
        """A and A⁻¹ by a rule of `count` points, and times a field with no new jump."""
        medium, grid = self.medium, self.grid
        if not (factor or medium.has_formula) and self.quadrature.cells.shape == grid.areas.shape:
            tensor = medium.sample(Cells.between(grid.x.lines, grid.y.lines).centres)
            return [t.map(self._of_constants) for t in (tensor, tensor.inverse())]
        parts = 3 if medium.xy != ZERO else 1 if medium.yy is medium.xx else 2

        def integrands(tile: Tile) -> list[Any]:
            tensor = medium.sample(tile.points)
            values: list[Any] = [*tensor[:parts], *tensor.inverse()[:parts]]
            return [v * factor.sample(tile.points) for v in values] if factor else values

        sums = self._sums(grid.box, self.quadrature.tiles(count), integrands)
        return [
            Tensor(s[0], s[parts > 1], s[2] if parts == 3 else None) for s in (sums, sums[parts:])
        ]

    def values(self, field: Array, cells: slice | None = None) -> Array:
        """On all cells, or on a run of their columns."""
        left = self.x.evaluation[field.shape[0]]
        if cells:
            shared = left.block.shape[1] - left.step
            field = field[cells.start * left.step : cells.stop * left.step + shared]
            left = replace(left, cells=cells.stop - cells.start)
        return left @ (field @ self.y.evaluation[field.shape[1]].T)

    def vector(self, field: Vector) -> Vector:
        return self.values(field[0]), self.values(field[1])

    def project(self, weights: Array) -> Array:
        """The broken coefficients of a datum's L² projection."""
        return self.x.project(weights) @ self.y.projection

    def cell_sums(self, weighted: Array) -> Array:
        ones = np.ones(self.x.count)
        columns = ones @ weighted.reshape(-1, len(ones), weighted.shape[1])
        return (columns.reshape(-1, len(ones)) @ ones).reshape(len(columns), -1)

    def of(self, loads: Loads) -> LoadMoments:
        tractions = {
            side: self.scalar(load, self.grid.box.side(side)).ravel()
            for side, load in loads.tractions.items()
            if self.grid.touches(side, loads.domain)
        }
        pre_flux = pre_gradient = None
        for directed, is_flux in ((loads.pre_flux, True), (loads.pre_gradient, False)):
            if directed:
                flux, gradient = self._directed(directed, is_flux)
                pre_flux = plus(pre_flux, flux) if pre_flux else flux
                pre_gradient = plus(pre_gradient, gradient) if pre_gradient else gradient
        source = self.scalar(loads.source, self.grid.box)
        return LoadMoments(source, tractions, pre_flux, pre_gradient)

    def beside(self, other: Grid, integrands: Integrands) -> list[Array]:
        """The weights of products of the medium and fields on another grid."""
        grid, degree = self.grid, 2 * self.grid.degree + other.degree
        quadrature = Quadrature(grid.box, [grid, other], [self.medium], degree, self.effort)
        return self._sums(grid.box, quadrature.tiles(), integrands)

    def scalar(self, load: Load, box: Box, count: int | None = None) -> Array:
        if box == self.grid.box and self.grid.is_constant(load):
            return self._of_constants(self.grid.at_centres(load))
        tiles = self.quadrature_of(load, box).tiles(count)
        return self._sums(box, tiles, lambda tile: [load.sample(tile.points)])[0]

    def _of_constants(self, on_cells: Array) -> Array:
        if not on_cells.any():
            return np.zeros((len(self.x.weights), len(self.y.weights)))
        along_y = np.broadcast_to(on_cells, self.grid.areas.shape).repeat(self.y.count, axis=1)
        weights = self.x.weights.reshape(len(along_y), -1, 1) * (along_y * self.y.weights)[:, None]
        return weights.reshape(len(self.x.weights), -1)

    def _directed(self, directed: Directed, is_flux: bool) -> tuple[Vector, Vector]:
        def products(given: Vector, tensor: Tensor, inverse: Tensor, one: Any) -> Sequence[Array]:
            plain = given[0] * one, given[1] * one
            return (*plain, *inverse.times(given)) if is_flux else (*tensor.times(given), *plain)

        def integrands(tile: Tile) -> Sequence[Array]:
            tensor = self.medium.sample(tile.points)
            return products(directed.sample(tile.points), tensor, tensor.inverse(), 1.0)

        grid, count = self.grid, self.x.count
        if grid.is_constant(directed.load):
            values = grid.at_centres(directed.load).repeat(count, axis=1).repeat(count, axis=0)
            given = (np.array(0.0), values) if directed.axis else (values, np.array(0.0))
            a, b, c, d = products(given, self.coefficient, self.inverse, self.plain)
        else:
            data: list[Datum] = [self.medium, directed.load]
            quadrature = Quadrature(grid.box, [grid], data, 2 * grid.degree, self.effort)
            a, b, c, d = self._sums(grid.box, quadrature.tiles(), integrands)
        return (a, b), (c, d)

    def _sums(self, box: Box, tiles: Iterable[Tile], integrands: Integrands) -> list[Array]:
        shape = [len(p.weights) if box.length(a) else 1 for a, p in enumerate((self.x, self.y))]
        results: list[Array] = []
        one = slice(0, 1)
        on_side = Reduction(one, [(one, one, np.ones((1, 1)))])
        for tile in tiles:
            x = self.x.reduction(tile.x) if box.length(0) else on_side
            y = self.y.reduction(tile.y) if box.length(1) else on_side
            values = list(integrands(tile))
            results = results or [np.zeros(shape) for _ in values]
            for result, value in zip(results, values, strict=True):
                if value.any():
                    result[x.span, y.span] += y.of(x.of(tile.spread(value)))
        return results
