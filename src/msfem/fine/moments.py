"""Data reduced to weights at 2p + 1 Gauss points of each fine cell.

The weights of a datum integrate it against every polynomial of degree 2p, however it jumps or
oscillates inside the cell. So solvers see equally many points in every cell, and never the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse, Vector, plus
from msfem.fine.axis import Axis, gauss, legendre_values, local_slopes, local_values
from msfem.fine.grid import Grid
from msfem.fine.quadrature import Integrands, Quadrature, Rule, Tile, dense
from msfem.problem.geometry import Box, Side
from msfem.problem.loads import Directed, Load, Loads
from msfem.problem.medium import Medium, Tensor
from msfem.problem.resolution import Datum


class CellPoints:
    """The Gauss points of one axis, and the matrices that evaluate polynomials there."""

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self.count = 2 * axis.degree + 1
        self.t, weights = gauss(self.count)
        self.weights = np.outer(axis.widths, weights).ravel()
        start, offset = np.repeat(axis.lines[:-1], self.count), np.outer(axis.widths, self.t)
        sizes = axis.size, axis.size - 1
        self.evaluation = {size: axis.evaluation(start, offset.ravel(), size) for size in sizes}

    @cached_property
    def values(self) -> Sparse:
        """Of each cell's local basis."""
        block = local_values(self.t, self.axis.degree)
        return sparse.kron(sparse.eye_array(self.axis.cells), block, format="csr")

    @cached_property
    def slopes(self) -> Sparse:
        block = local_slopes(self.t, self.axis.degree)
        return sparse.kron(sparse.diags_array(1 / self.axis.widths), block, format="csr")

    def reduction(self, rule: Rule) -> tuple[slice, Array]:
        """The rule's weights times the Lagrange polynomials of these points."""
        axis, n = self.axis, self.count
        cell = axis.cell_of(rule.start)
        t = (rule.start - axis.lines[cell] + rule.offset) / axis.widths[cell]
        dual = (legendre_values(self.t, n) * (2 * np.arange(n) + 1)).T * gauss(n)[1]
        lagrange = legendre_values(t, n) @ dual
        return dense(cell[:, None] * n + np.arange(n), lagrange * rule.weights[:, None])

    def project(self, weights: Array) -> Array:
        """The broken coefficients, along the first index, of a datum's L² projection."""
        axis = self.axis
        norms = np.outer(axis.widths, 1 / (2 * np.arange(axis.degree) + 1)).ravel()
        return ((self.evaluation[axis.size - 1].T @ weights).T / norms).T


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
    def coefficient(self) -> Tensor:
        return self._tensor(inverse=False)

    @cached_property
    def inverse(self) -> Tensor:
        return self._tensor(inverse=True)

    def values(self, field: Array) -> Array:
        return self.x.evaluation[field.shape[0]] @ field @ self.y.evaluation[field.shape[1]].T

    def vector(self, field: Vector) -> Vector:
        return self.values(field[0]), self.values(field[1])

    def project(self, weights: Array) -> Array:
        """The broken coefficients of a datum's L² projection."""
        return self.y.project(self.x.project(weights).T).T

    def cell_sums(self, weighted: Array) -> Array:
        shape = self.grid.x.cells, self.x.count, self.grid.y.cells, self.y.count
        return weighted.reshape(shape).sum(axis=(1, 3))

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
        return self._reduce(self.grid.box, [self.medium], integrands, other)

    def scalar(self, load: Load, box: Box) -> Array:
        return self._reduce(box, [load], lambda tile: [load.sample(tile.points)])[0]

    def _directed(self, directed: Directed, is_flux: bool) -> tuple[Vector, Vector]:
        def integrands(tile: Tile) -> Sequence[Array]:
            given, tensor = directed.sample(tile.points), self.medium.sample(tile.points)
            if is_flux:
                return *given, *tensor.inverse().times(given)
            return *tensor.times(given), *given

        a, b, c, d = self._reduce(self.grid.box, [self.medium, directed.load], integrands)
        return (a, b), (c, d)

    def _tensor(self, inverse: bool) -> Tensor:
        def integrands(tile: Tile) -> Sequence[Array]:
            tensor = self.medium.sample(tile.points)
            xx, yy, xy = tensor.inverse() if inverse else tensor
            return [xx, yy, xy] if xy is not None else [xx] if yy is xx else [xx, yy]

        xx, *rest = self._reduce(self.grid.box, [self.medium], integrands)
        return Tensor(xx, rest[0] if rest else xx, rest[1] if len(rest) == 2 else None)

    def _reduce(
        self, box: Box, data: Sequence[Datum], integrands: Integrands, *others: Grid
    ) -> list[Array]:
        degree = 2 * self.grid.degree + sum(grid.degree for grid in others)
        quadrature = Quadrature(box, [self.grid, *others], data, degree, self.effort)
        shape = [len(p.weights) if box.length(a) else 1 for a, p in enumerate((self.x, self.y))]
        results: list[Array] = []
        on_side = slice(0, 1), np.ones((1, 1))
        for tile in quadrature.tiles():
            rows, left = self.x.reduction(tile.x) if box.length(0) else on_side
            columns, right = self.y.reduction(tile.y) if box.length(1) else on_side
            values = list(integrands(tile))
            results = results or [np.zeros(shape) for _ in values]
            for result, value in zip(results, values, strict=True):
                if value.any():
                    result[rows, columns] += left.T @ tile.spread(value) @ right
        return results
