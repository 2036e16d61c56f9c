"""Functions at the Gauss points of a tile, and the means of their products, with proved errors.

Errors and sizes are given for each cell.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.medium import Tensor
from msfem.proof.ball import Ball
from msfem.spaces.axis import Axis
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile


@dataclass(frozen=True, eq=False)
class Sampled:
    """A function, within `error` of a polynomial whose values are within `error` of these.

    The two distances are root mean squares, and together at most `error`. The polynomial's degree
    is below the tile's count of points. Each error leaves room for the rounding of two sums.
    """

    tile: Tile
    values: Array
    error: Array

    @cached_property
    def size(self) -> Array:
        """The root mean square of the values."""
        return np.sqrt(self.tile.means(self.values**2))

    @cached_property
    def size_bound(self) -> Array:
        """A bound on the root mean square of the function, and on that of the polynomial."""
        return self.size + self.error

    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.tile, self.values + other.values, self.error + other.error)

    def __sub__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.tile, self.values - other.values, self.error + other.error)

    def mean(self) -> Ball:
        """An enclosure of the function's mean on each cell."""
        return Ball(
            self.tile.means(self.values), self.error + _mean_rounding(self.tile) * self.size
        )


SampledVector: TypeAlias = tuple[Sampled, Sampled]


def values_of(vector: SampledVector) -> Vector:
    return vector[0].values, vector[1].values


class Weight(NamedTuple):
    """An entry a of A or of A⁻¹. `size` bounds both it and the values.

    For polynomials g and h of the quadrature's degrees, the rule with these values gives the mean
    of a·g·h to within `error` times the root mean squares of g and h.
    """

    values: Array | None
    size: Array | float
    error: Array | float

    def times(self, g: Sampled) -> Sampled:
        """The function a·g. This holds only if a is constant on each cell, up to `error`.

        The 2ε are for the rounding of the product, and the room that `Sampled` leaves for two sums.
        """
        error = self.size * g.error + (self.error + 2 * EPS * self.size) * g.size_bound
        return Sampled(g.tile, self.values * g.values, error)


ONE = Weight(None, 1.0, 0.0)
IDENTITY = Tensor.of([ONE])


def _mean_rounding(tile: Tile) -> float:
    """The relative rounding of a mean: two weights, four products, and a sum along each axis."""
    return (len(tile.x.shares) + len(tile.y.shares) + 6) * EPS


def product(g: Sampled, h: Sampled, a: Weight = ONE) -> Ball:
    """An enclosure of the mean of a·g·h on each cell, if the rule was made for their degrees.

    Its radius is the error of the rule and of its rounding, plus that of the two functions.
    """
    values = g.values * h.values if a.values is None else a.values * g.values * h.values
    error = (a.error + _mean_rounding(g.tile) * a.size) * g.size_bound * h.size_bound
    return Ball(g.tile.means(values), error + a.size * (g.error * h.size_bound + g.size * h.error))


def terms(g: SampledVector, h: SampledVector, a: Tensor) -> list[tuple[Sampled, Sampled, Weight]]:
    """The factors of each term of (a g)·h, for a tensor a."""
    mixed = [(g[0], h[1], a.xy), (g[1], h[0], a.xy)] if a.xy else []
    return [(g[0], h[0], a.xx), (g[1], h[1], a.yy), *mixed]


def inner(g: SampledVector, h: SampledVector, a: Tensor = IDENTITY) -> Ball:
    """An enclosure of the mean of (a g)·h on each cell."""
    first, *others = (product(*term) for term in terms(g, h, a))
    return sum(others, first)


def gram(g: Sampled, h: Sampled, a: Weight = ONE) -> Ball:
    """Enclosures of ∫ a·g·h over the tile, for each of a stack of g and each of a stack of h.

    The errors are those of `product`, but that one sum runs over all the tile's points. Eight more
    units of ε cover the weights and the products.
    """
    tile = g.tile

    def outer(left: Array, right: Array) -> Array:
        return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T

    areas = np.outer(tile.x.widths, tile.y.widths)
    weights = np.outer(tile.x.weights, tile.y.weights)
    middle = outer(g.values * (weights if a.values is None else weights * a.values), h.values)
    g_error = (a.error + (weights.size + 8) * EPS * a.size) * g.size_bound + a.size * g.error
    return Ball(
        middle, outer(areas * g_error, h.size_bound) + outer(areas * a.size * g.size, h.error)
    )


class Polynomial(NamedTuple):
    """A field on a grid, or a stack of them, and how far off its values may be on each cell."""

    grid: Grid
    coefficients: Array
    error: Array

    @classmethod
    def of(cls, grid: Grid, coefficients: Array, error: Array | float = 0.0) -> "Polynomial":
        """The field, with the rounding of its values added to `error`.

        The coefficients may carry three roundings. Each shape function is within ±1.
        """
        nx, ny = coefficients.shape[-2:]
        x = rounding_units(grid.degree, nx, is_continuous=nx == grid.x.size)
        y = rounding_units(grid.degree, ny, is_continuous=ny == grid.y.size)
        sizes = np.abs(coefficients) * (EPS * np.add.outer(x, y))
        return cls(grid, coefficients, error + cell_sums(cell_sums(sizes, grid.x, -2), grid.y, -1))

    def on(self, tile: Tile) -> Sampled:
        """The field at a tile's points. Each cell of the tile must lie in one of the grid's."""
        x, y = tile.bases(self.grid, self.coefficients)
        error = self.error.take(x.owners, -2).take(y.owners, -1)
        return Sampled(tile, tile.values(self.grid, self.coefficients), error)


@lru_cache
def rounding_units(degree: int, size: int, is_continuous: bool) -> Array:
    """The rounding that one axis adds to each term of a value, in units of EPS.

    At degree d, a point that is off by 4 units costs 4d(d + 1) by Markov's inequality, and
    Legendre's recurrence under 2d(d + 1). The sum over a cell and the coefficient cost p + 4.
    """
    degrees = np.arange(size) % degree
    if is_continuous:
        degrees += 1
    return 6 * degrees * (degrees + 1) + degree + 4


def cell_sums(values: Array, axis: Axis, index: int) -> Array:
    """The sums, along one index, over the coefficients whose shape functions live on each cell."""
    p = axis.degree
    values = values.swapaxes(index, 0)
    # A continuous field also has the coefficient at the end of each cell.
    sums = values[p::p] if len(values) == axis.size else np.array(0.0)
    for k in range(p):
        sums = sums + values[k : axis.size - 1 : p]
    return sums.swapaxes(index, 0)
