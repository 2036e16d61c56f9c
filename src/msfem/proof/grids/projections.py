"""Fields of another grid, as the polynomials of this grid see them.

A handbook meets many solutions on the same patch. It is integrated once, into these projections.
"""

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
    """Of a function F. It has F's products with the grid's polynomials, to within its error."""

    polynomial: Polynomial
    most: Array
    """A bound on the root mean square of F, on each cell."""

    def product(self, g: Sampled) -> Ball:
        """The mean of F·g. The part of g that is no polynomial meets F itself."""
        tile = g.tile
        return product(g, self.polynomial.on(tile)).widened(self.most[tile.cells] * g.error)


class Projections(NamedTuple):
    """Of the two components of each of h = ∇ẑ − γ, Ah, r = r̂ − Aγ and A⁻¹r."""

    gradient: list[Projection]
    stress: list[Projection]
    flux: list[Projection]
    strain: list[Projection]

    @classmethod
    def of(cls, medium: Medium, z: Fields, grid: Grid, quadrature_level: int) -> "Projections":
        identity, found = z.known.get(grid.box, (None, None))
        if identity != (grid.identity, quadrature_level):
            found = _projected(medium, z, grid, quadrature_level)
            z.known[grid.box] = (grid.identity, quadrature_level), found
        return found

    def products(self, u: Fields) -> list[Ball]:
        """The stiffness and the mismatch on each cell, for fields on this grid with no steps."""

        def inner(g: SampledVector, field: list[Projection]) -> Ball:
            return field[0].product(g[0]) + field[1].product(g[1])

        def means(tile: Tile) -> tuple[Ball, Ball]:
            g, q = u.gradient(tile), u.flux(tile)
            stiffness, work = inner(g, self.stress), inner(g, self.flux) + inner(q, self.gradient)
            return stiffness, stiffness + inner(q, self.strain) - work

        quadrature = Quadrature(u.grid.x.lines, u.grid.y.lines, u.grid.degree + 1)
        return quadrature.integrals((tile, means(tile)) for tile in quadrature.tiles())


def _projected(medium: Medium, z: Fields, grid: Grid, quadrature_level: int) -> Projections:
    p, steps = grid.degree, [step.load for step in z.steps]
    quadrature = MediumQuadrature.of(
        medium, [grid, z.grid], (p, z.grid.degree), quadrature_level, steps
    )
    broken = Grid.of(grid.x.lines, grid.y.lines, p + 1)
    moments = np.zeros((8, broken.x.size - 1, broken.y.size - 1))
    errors, sizes = np.zeros((2, 8, *quadrature.cells.shape))
    for tile, coefficient, inverse in quadrature.weighted(z.loads.line_map):
        h, r = z.gradient(tile), z.flux(tile)
        x, y = tile.bases(broken, moments)
        left, right = x.matrix.T * tile.x.weights, y.matrix * tile.y.weights[:, None]
        fields = (IDENTITY, h), (coefficient, h), (IDENTITY, r), (inverse, r)
        for k, (a, field, axis) in enumerate((*f, axis) for f in fields for axis in (0, 1)):
            for weight, v in [(a[axis], field[axis]), (a.xy, field[1 - axis])][: 1 + bool(a.xy)]:
                values = v.values if weight.values is None else weight.values * v.values
                moments[k, x.span, y.span] += left @ tile.spread(values) @ right
                errors[k][tile.cells] += weight.error * v.most + weight.size * v.error
                sizes[k][tile.cells] += weight.size * v.most
    # Each of the (p + 1)² moments rounds two values of the basis, and a sum along each axis.
    longest = quadrature.most_in_a_cell(grid)
    rounding = (p + 1) ** 2 * (12 * p * (p + 1) + (quadrature.count + 2) * longest + 16) * EPS
    in_x, in_y = (np.outer(1 / axis.widths, 2 * np.arange(p + 1) + 1).ravel() for axis in grid)

    def root_mean_square(values: Array) -> Array:
        return np.sqrt(quadrature.collect(grid, values**2 * quadrature.measures) / grid.areas)

    found = []
    for moment, error, size in zip(moments, errors, sizes, strict=True):
        most = root_mean_square(size)
        polynomial = Polynomial.of(
            broken, moment * np.outer(in_x, in_y), root_mean_square(error) + rounding * most
        )
        found.append(Projection(polynomial, most))
    return Projections(*(found[k : k + 2] for k in range(0, 8, 2)))
