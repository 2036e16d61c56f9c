"""Data reduced to weights at 2p + 1 Gauss points of each fine cell.

The weights of a datum integrate it against every polynomial of degree 2p, however it jumps or
oscillates inside the cell. So solvers see equally many points in every cell, and never the data.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from msfem.arrays import Array, Vector, plus
from msfem.engines.direct.cell_points import CellPoints, Reduction
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Side
from msfem.problem.line_map import IDENTITY, LineMap
from msfem.problem.medium import Medium, Tensor
from msfem.problem.plane.loads import Directed, Loads
from msfem.proof.grids.expansions import Expansion, modes_at_points
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile

Integrands = Callable[[Tile], Iterable[Array]]
Weighing = Callable[[Tile, Tensor, Tensor], Iterable[Array]]
"""A function that gives integrands that are linear in the values of A and of A⁻¹."""


def _tensor_and_inverse(entries: Sequence[Array]) -> list[Tensor]:
    return [Tensor.of(entries[: len(entries) // 2]), Tensor.of(entries[len(entries) // 2 :])]


@dataclass(frozen=True)
class LoadMoments:
    """The weights of one set of loads on a grid."""

    source: Array
    tractions: dict[Side, Array]
    """The weights of g, for the Neumann sides that the grid touches."""
    pre_flux: Vector | None
    """The weights of π + Aγ."""
    pre_gradient: Vector | None
    """The weights of A⁻¹π + γ."""


class Moments:
    """The weights of the medium, and on request of any loads, on one grid."""

    def __init__(self, medium: Medium, grid: Grid, quadrature_level: int) -> None:
        self.medium = medium
        self.grid = grid
        self.quadrature_level = quadrature_level
        self.x, self.y = CellPoints(grid.x), CellPoints(grid.y)

    @property
    def plain(self) -> Array:
        """The weights of the constant 1."""
        return np.outer(self.x.weights, self.y.weights)

    @cached_property
    def quadrature(self) -> MediumQuadrature:
        """The medium's quadrature. While it is kept here, the certificate shares its samples."""
        degree = self.grid.degree
        return MediumQuadrature.of(
            self.medium, [self.grid], (degree, degree), self.quadrature_level
        )

    @cached_property
    def tensors(self) -> list[Tensor]:
        """The weights of A and of A⁻¹."""
        medium, grid, quadrature = self.medium, self.grid, self.quadrature
        if not medium.has_formula and quadrature.cells.shape == grid.areas.shape:
            tensor = medium.sample(quadrature.cells.centres)
            return [t.map(self._of_constants) for t in (tensor, tensor.inverse())]
        return _tensor_and_inverse(self._sums(grid.box, quadrature.tiles(), quadrature.values))

    @property
    def coefficient(self) -> Tensor:
        return self.tensors[0]

    @property
    def inverse(self) -> Tensor:
        return self.tensors[1]

    def values(self, field: Array) -> Array:
        """A field of this grid at the points of the weights."""
        return self.x.evaluation[field.shape[0]] @ (field @ self.y.evaluation[field.shape[1]].T)

    def vector(self, field: Vector) -> Vector:
        return self.values(field[0]), self.values(field[1])

    def of_values(self, at_points: Array) -> Array:
        """The weights of a polynomial of degree 2p, from its values indexed [point, cell]."""
        count, (nx, ny) = self.x.count, self.grid.areas.shape
        values = at_points.reshape(count, count, nx, ny).transpose(2, 0, 3, 1)
        return values.reshape(nx * count, ny * count) * self.plain

    def projected(self, field: Sequence[Expansion]) -> Vector:
        """Weights of a vector field of another grid, for the polynomials of this one."""
        modes = modes_at_points(self.grid.degree, self.x.count)
        x, y = (self.of_values(modes @ component.coefficients) for component in field)
        return x, y

    def project(self, weights: Array) -> Array:
        """The broken coefficients of a datum's L² projection."""
        return self.x.project(weights) @ self.y.projection

    def cell_sums(self, weighted: Array) -> Array:
        """The sum over each cell of values times weights: their integrals."""
        ones = np.ones(self.x.count)
        columns = ones @ weighted.reshape(-1, len(ones), weighted.shape[1])
        return (columns.reshape(-1, len(ones)) @ ones).reshape(len(columns), -1)

    def of(self, loads: Loads) -> LoadMoments:
        """The weights of a set of loads."""
        tractions = {
            side: self.scalar(load, self.grid.box.side(side), loads.line_map).ravel()
            for side, load in loads.tractions.items()
            if self.grid.touches(side, loads.domain)
        }
        pre_flux = pre_gradient = None
        for directed, is_flux in ((loads.pre_flux, True), (loads.pre_gradient, False)):
            if directed and not directed.load.is_zero_on(self.grid.box):
                flux, gradient = self._directed(directed, is_flux)
                pre_flux = plus(pre_flux, flux) if pre_flux else flux
                pre_gradient = plus(pre_gradient, gradient) if pre_gradient else gradient
        source = self.scalar(loads.source, self.grid.box, loads.line_map)
        return LoadMoments(source, tractions, pre_flux, pre_gradient)

    def beside(
        self, other: Grid, integrands: Weighing, jumping: Sequence[Datum] = ()
    ) -> list[Array]:
        """The weights of products of the medium and fields on another grid.

        They serve for fields of this grid's degree, and so may be squares of the other's. The
        quadrature also follows the jumps of any `jumping` data.
        """
        degrees = max(self.grid.degree, other.degree), other.degree
        quadrature = MediumQuadrature.of(
            self.medium, [self.grid, other], degrees, self.quadrature_level, jumping
        )

        def weighed(tile: Tile) -> Iterable[Array]:
            return integrands(tile, *_tensor_and_inverse(quadrature.values(tile)))

        return self._sums(self.grid.box, quadrature.tiles(), weighed)

    def scalar(self, load: Datum, box: Box, line_map: LineMap = IDENTITY) -> Array:
        """The weights of a scalar load, on the grid's box or on one of its sides."""
        if box == self.grid.box and self.grid.is_constant(load):
            return self._of_constants(self.grid.at_centres(load))
        tiles = LoadQuadrature.of(load, box, [self.grid], self.quadrature_level, line_map).tiles()
        return self._sums(box, tiles, lambda tile: [load.sample(tile.points)])[0]

    def _of_constants(self, on_cells: Array) -> Array:
        """The weights of a datum that is constant on each cell. Zeros take no memory."""
        if not on_cells.any():
            return np.broadcast_to(0.0, (len(self.x.weights), len(self.y.weights)))
        along_y = np.broadcast_to(on_cells, self.grid.areas.shape).repeat(self.y.count, axis=1)
        weights = self.x.weights.reshape(len(along_y), -1, 1) * (along_y * self.y.weights)[:, None]
        return weights.reshape(len(self.x.weights), -1)

    def _directed(self, directed: Directed, is_flux: bool) -> tuple[Vector, Vector]:
        """The weights of π and A⁻¹π if the load `is_flux`, and otherwise those of Aγ and γ."""

        def products(given: Vector, tensor: Tensor, inverse: Tensor, one: Any) -> Sequence[Array]:
            plain = given[0] * one, given[1] * one
            if is_flux:
                return *plain, *inverse.times(given)
            return *tensor.times(given), *plain

        def integrands(tile: Tile, tensor: Tensor, inverse: Tensor) -> Sequence[Array]:
            return products(directed.sample(tile.points), tensor, inverse, 1.0)

        grid, count = self.grid, self.x.count
        if grid.is_constant(directed.load):
            values = grid.at_centres(directed.load).repeat(count, axis=1).repeat(count, axis=0)
            given = (np.array(0.0), values) if directed.axis else (values, np.array(0.0))
            weights = products(given, self.coefficient, self.inverse, self.plain)
        else:
            weights = self.beside(grid, integrands, [directed.load])
        flux_x, flux_y, gradient_x, gradient_y = weights
        return (flux_x, flux_y), (gradient_x, gradient_y)

    def _sums(self, box: Box, tiles: Iterable[Tile], integrands: Integrands) -> list[Array]:
        """The weights of each of some integrands, from their values on a quadrature's tiles."""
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
