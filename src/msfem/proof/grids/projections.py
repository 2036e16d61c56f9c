"""L² projections of fields of another grid onto the broken polynomials of this one.

A handbook function meets many solutions on the same patch. It is integrated once, into these.
"""

import itertools
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.medium import Medium
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.quadrature import MediumQuadrature, Quadrature
from msfem.proof.grids.sampled import IDENTITY, Polynomial, Sampled, SampledVector, product
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile


class Projection(NamedTuple):
    """The projection of a function F, which has F's products with the grid's polynomials."""

    polynomial: Polynomial
    size_bound: Array
    """A bound on the root mean square of F, on each cell."""

    def product(self, g: Sampled) -> Ball:
        """An enclosure of the mean of F·g. The part of g that is no polynomial meets F itself."""
        tile = g.tile
        return product(g, self.polynomial.on(tile)).widened(self.size_bound[tile.cells] * g.error)


class Projections(NamedTuple):
    """The projections of both components of h = ∇ẑ − γ, of Ah, of r = r̂ − Aγ and of A⁻¹r."""

    gradient: list[Projection]
    weighted_gradient: list[Projection]
    flux: list[Projection]
    weighted_flux: list[Projection]

    @classmethod
    def of(cls, medium: Medium, z: Fields, grid: Grid, quadrature_level: int) -> "Projections":
        """The projections of z onto a grid. For each box, those onto the last grid are kept."""
        wanted = grid.identity, quadrature_level
        kept, projections = z.cache.get(grid.box, (None, None))
        if kept != wanted:
            projections = _projected(medium, z, grid, quadrature_level)
            z.cache[grid.box] = wanted, projections
        return projections

    def products(self, u: Fields) -> list[Ball]:
        """The stiffness and the mismatch on each cell. u must be on this grid, without π or γ."""

        def inner(g: SampledVector, field: list[Projection]) -> Ball:
            return field[0].product(g[0]) + field[1].product(g[1])

        def means(tile: Tile) -> tuple[Ball, Ball]:
            g, q = u.gradient(tile), u.flux(tile)
            stiffness = inner(g, self.weighted_gradient)
            work = inner(g, self.flux) + inner(q, self.gradient)
            return stiffness, stiffness + inner(q, self.weighted_flux) - work

        quadrature = Quadrature(u.grid.x.lines, u.grid.y.lines, u.grid.degree + 1)
        return quadrature.integrals((tile, means(tile)) for tile in quadrature.tiles())


def _projected(medium: Medium, z: Fields, grid: Grid, quadrature_level: int) -> Projections:
    p = grid.degree
    jumping = [given.load for given in z.vector_loads]
    quadrature = MediumQuadrature.of(
        medium, [grid, z.grid], (p, z.grid.degree), quadrature_level, jumping
    )
    broken = Grid.of(grid.x.lines, grid.y.lines, p + 1)
    # The first index runs over the two components of each of the four fields.
    moments = np.zeros((8, broken.x.size - 1, broken.y.size - 1))
    errors, sizes = np.zeros((2, 8, *quadrature.cells.shape))
    for tile, coefficient, inverse in quadrature.sampled(z.loads.line_map):
        h, r = z.gradient(tile), z.flux(tile)
        x, y = tile.bases(broken, moments)
        left, right = x.matrix.T * tile.x.weights, y.matrix * tile.y.weights[:, None]
        fields = (IDENTITY, h), (coefficient, h), (IDENTITY, r), (inverse, r)
        for k, ((a, field), axis) in enumerate(itertools.product(fields, (0, 1))):
            terms = [(a[axis], field[axis])]
            if a.xy:
                terms.append((a.xy, field[1 - axis]))
            for weight, v in terms:
                values = v.values if weight.values is None else weight.values * v.values
                moments[k, x.span, y.span] += left @ tile.spread(values) @ right
                errors[k][tile.cells] += weight.error * v.size_bound + weight.size * v.error
                sizes[k][tile.cells] += weight.size * v.size_bound
    rounding = _rounding(p, quadrature.count, quadrature.most_in_a_cell(grid))
    # These are the inverses of the squared norms of the Legendre polynomials.
    in_x, in_y = (np.outer(1 / axis.widths, 2 * np.arange(p + 1) + 1).ravel() for axis in grid)

    def root_mean_square(values: Array) -> Array:
        return np.sqrt(quadrature.collect(grid, values**2 * quadrature.measures) / grid.areas)

    components = []
    for moment, error, size in zip(moments, errors, sizes, strict=True):
        size_bound = root_mean_square(size)
        distance = root_mean_square(error) + rounding * size_bound
        polynomial = Polynomial.of(broken, moment * np.outer(in_x, in_y), distance)
        components.append(Projection(polynomial, size_bound))
    return Projections(*(components[k : k + 2] for k in range(0, 8, 2)))


def _rounding(p: int, count: int, cells: int) -> float:
    """A bound on the rounding of a projection of degree p, relative to the size of its function.

    A mean of F·L_a·L_b rounds two Legendre values, by 6p(p + 1) units of ε each (`sampled._units`).
    Its sums run over `cells` quadrature cells of both axes together, at `count` + 2 units each,
    and the weights and products add under 16. If each mean is off by δ, the projection is off by
    δ √Σ(2a + 1)(2b + 1) = δ (p + 1)² in the root mean square.
    """
    return (p + 1) ** 2 * (12 * p * (p + 1) + (count + 2) * cells + 16) * EPS
