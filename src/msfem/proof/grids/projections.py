"""L² projections onto the modes of a grid's cells, of what is no polynomial there.

A load or a handbook function meets many solutions on the same patch. It is integrated once, into
these, and each later product is a dot product.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.datum import Datum
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium
from msfem.proof.grids.expansions import Expansion, mode_scales
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature, Quadrature
from msfem.proof.grids.sampled import IDENTITY, ONE, Polynomial, Sampled, Weight
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile

FIELDS = 9
"""The count of the functions in `Projections`."""


class Projections(NamedTuple):
    """ẑ, and both components of h = ∇ẑ − γ, of Ah, of r = r̂ − Aγ and of A⁻¹r."""

    potential: Expansion
    gradient: Sequence[Expansion]
    weighted_gradient: Sequence[Expansion]
    flux: Sequence[Expansion]
    weighted_flux: Sequence[Expansion]

    @classmethod
    def of(cls, stack: Expansion) -> "Projections":
        """The names of the stack that `project_fields` gives."""
        return cls(stack[0], *((stack[k], stack[k + 1]) for k in range(1, FIELDS, 2)))


class Projector:
    """The projections of `count` functions onto the modes of a degree, summed tile by tile.

    The quadrature's cells must subdivide the grid's.
    """

    def __init__(self, quadrature: Quadrature, grid: Grid, degree: int, count: int) -> None:
        self._quadrature = quadrature
        self._degree = degree
        self._broken = Grid.of(grid.x.lines, grid.y.lines, degree + 1)
        self._moments = np.zeros((count, self._broken.x.size - 1, self._broken.y.size - 1))

    def add(self, tile: Tile, functions: Sequence[Array]) -> None:
        """Add a tile's part of the integrals, from each function's values at its points."""
        x, y = tile.bases(self._broken, self._moments)
        left, right = x.matrix.T * tile.x.weights, y.matrix * tile.y.weights[:, None]
        for moments, values in zip(self._moments, functions, strict=True):
            moments[x.span, y.span] += left @ tile.spread(values) @ right

    @property
    def coefficients(self) -> Array:
        """The coefficients of the modes, indexed [function, mode, cell]."""
        n, areas = self._degree + 1, self._broken.areas
        by_cell = self._moments.reshape(-1, len(areas), n, areas.shape[1], n)
        moments = by_cell.transpose(0, 2, 4, 1, 3).reshape(len(by_cell), n * n, -1)
        return moments * (mode_scales(self._degree)[:, None] / areas.ravel())

    def polynomial(self, k: int) -> Polynomial:
        """The computed projection of one function, as a field."""
        odd = 2 * np.arange(self._degree + 1) + 1
        in_x, in_y = (np.outer(1 / axis.widths, odd).ravel() for axis in self._broken)
        return Polynomial.of(self._broken, self._moments[k] * np.outer(in_x, in_y))

    @property
    def rounding(self) -> float:
        """A bound on the rounding of a projection, relative to the norm of the given values.

        At degree p, a mean of F·L_a·L_b rounds two Legendre values, by 6p(p + 1) units of ε each
        (`sampled.rounding_units`). Its sums run over the quadrature's cells of both axes, at 2
        units more than their points, and the weights, products and scales add under 24. If each
        mean is off by δ, the projection is off by δ √Σ(2a + 1)(2b + 1) = δ (p + 1)².
        """
        p, quadrature = self._degree, self._quadrature
        sums = (quadrature.count + 2) * quadrature.most_in_a_cell(self._broken)
        return (p + 1) ** 2 * (12 * p * (p + 1) + sums + 24) * EPS

    def expansion(self, errors: Array, sizes: Array) -> Expansion:
        """The projections of functions whose norms are within `sizes` on the quadrature's cells.

        There the rule must give their products with polynomials of norm 1 to within `errors`.
        """
        size = self.root_mean_squares(sizes)
        error = self.root_mean_squares(errors) + self.rounding * size
        return Expansion(self.coefficients, error, size)

    def root_mean_squares(self, norms: Array) -> Array:
        """Norms on the grid's cells, from a stack of norms on the quadrature's."""
        quadrature, grid = self._quadrature, self._broken
        squares = [quadrature.collect(grid, each**2 * quadrature.measures) for each in norms]
        return np.sqrt(squares / grid.areas).reshape(len(norms), -1)


def project_fields(medium: Medium, z: Fields, grid: Grid, quadrature_level: int) -> Expansion:
    """The stack of the `Projections` of fields on another grid, which must cover this one."""
    jumping = [given.load for given in z.vector_loads]
    degrees = grid.degree, z.grid.degree
    quadrature = MediumQuadrature.of(medium, [grid, z.grid], degrees, quadrature_level, jumping)
    projector = Projector(quadrature, grid, grid.degree, FIELDS)
    errors, sizes = np.zeros((2, FIELDS, *quadrature.shape))
    for tile, coefficient, inverse in quadrature.sampled(z.loads.line_map):
        h, r = z.gradient(tile), z.flux(tile)
        functions: list[list[tuple[Weight, Sampled]]] = [[(ONE, z.potential.on(tile))]]
        fields = (IDENTITY, h), (coefficient, h), (IDENTITY, r), (inverse, r)
        for (a, field), axis in itertools.product(fields, (0, 1)):
            mixed = [(a.xy, field[1 - axis])] if a.xy else []
            functions.append([(a[axis], field[axis]), *mixed])
        for k, terms in enumerate(functions):
            for weight, v in terms:
                errors[k][tile.cells] += weight.error * v.size_bound + weight.size * v.error
                sizes[k][tile.cells] += weight.size * v.size_bound
        projector.add(tile, [_values(terms) for terms in functions])
    return projector.expansion(errors, sizes)


def _values(terms: Sequence[tuple[Weight, Sampled]]) -> Array:
    first, *others = (v.values if a.values is None else a.values * v.values for a, v in terms)
    return sum(others, first)


def project_load(
    load: Datum, line_map: LineMap, grid: Grid, quadrature_level: int, flux: Fields | None = None
) -> Expansion:
    """The expansion of a scalar load, plus the divergence of a `flux` on another grid.

    Its rest is measured, as the distance to the computed projection. No polynomial is nearer to a
    function than the exact projection is.
    """
    if not flux and load.is_zero_on(line_map.with_strips(grid.box)):
        return Expansion.zero(grid.degree, grid.areas.size)
    grids = [grid, flux.grid] if flux else [grid]
    quadrature = LoadQuadrature.of(load, grid.box, grids, quadrature_level, line_map)
    on_tiles = [f + flux.divergence.on(f.tile) if flux else f for f in quadrature.sampled()]
    projector = Projector(quadrature, grid, grid.degree, 1)
    errors, sizes, rests = np.zeros((3, 1, *quadrature.shape))
    for f in on_tiles:
        projector.add(f.tile, [f.values])
        errors[0][f.tile.cells], sizes[0][f.tile.cells] = f.error, f.size_bound
    projection = projector.polynomial(0)
    for f in on_tiles:
        rests[0][f.tile.cells] = (f - projection.on(f.tile)).size_bound
    whole = projector.expansion(errors, sizes)
    return Expansion(whole.coefficients, whole.error, projector.root_mean_squares(rests))[0]
