"""Functions on many cells at once, by their Legendre coefficients, with proved errors.

The *modes* of a cell are the products of Legendre polynomials up to some degree along each axis,
scaled to a mean square of 1. So the mean of a product of two polynomials is a dot product. All
norms are root mean squares on a cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from msfem.arrays import EPS, Array
from msfem.proof.ball import Ball
from msfem.spaces.axis import legendre_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Expansion:
    """A function F, or a stack of them, by its L² projection ΠF onto the modes of each cell."""

    coefficients: Array
    """The computed coefficients of ΠF, indexed […, mode, cell]."""
    error: Array
    """A bound on their distance from the exact ones, indexed […, cell]."""
    rest: Array
    """A bound on the norm of F − ΠF."""

    @classmethod
    def of_blocks(cls, blocks: Array, degree: int, distance: Array | float = 0.0) -> "Expansion":
        """A function within `distance` of a field, whose `cell_blocks` may carry three roundings.

        A column of the change of basis has a norm of at most 1, as its shape function is within
        ±1. Its entries have seven roundings, and each sum has one for each column.
        """
        nx, ny, cells = blocks.shape
        flat = blocks.reshape(-1, cells)
        rounding = (len(flat) + 8) * EPS * np.abs(flat).sum(axis=0)
        coefficients = _to_modes(degree, nx, ny) @ flat
        return cls(coefficients, distance + rounding, np.broadcast_to(distance, cells))

    @classmethod
    def zero(cls, degree: int, cells: int, stack: tuple[int, ...] = ()) -> "Expansion":
        nothing = np.broadcast_to(0.0, (*stack, (degree + 1) ** 2, cells))
        return cls(nothing, nothing[..., 0, :], nothing[..., 0, :])

    @classmethod
    def joined(cls, parts: Sequence["Expansion"]) -> "Expansion":
        """The function on the cells of all the parts, in their order."""
        arrays = zip(*((part.coefficients, part.error, part.rest) for part in parts), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in arrays))

    @cached_property
    def norm(self) -> Array:
        """The norm of the coefficients."""
        return np.sqrt(np.einsum("...mc,...mc->...c", self.coefficients, self.coefficients))

    @property
    def size(self) -> Array:
        """A bound on the norm of F, by Pythagoras' theorem."""
        return np.sqrt((self.norm + self.error) ** 2 + self.rest**2)

    def __getitem__(self, index: int) -> "Expansion":
        return Expansion(self.coefficients[index], self.error[index], self.rest[index])

    def __neg__(self) -> "Expansion":
        return Expansion(-self.coefficients, self.error, self.rest)

    def __add__(self, other: "Expansion") -> "Expansion":
        error = self.error + other.error + EPS * (self.norm + other.norm)
        return Expansion(self.coefficients + other.coefficients, error, self.rest + other.rest)

    def mean(self) -> Ball:
        """An enclosure of the mean of F on each cell."""
        return Ball(self.coefficients[0], self.error)

    def dot(self, other: "Expansion") -> Array:
        """The computed mean of ΠF·ΠG on each cell."""
        return np.einsum("mc,mc->c", self.coefficients, other.coefficients)

    def product(self, other: "Expansion") -> Ball:
        """An enclosure of the mean of F·G on each cell. It is that of ΠF·ΠG, plus the rests'."""
        rounding = len(self.coefficients) * EPS * self.norm * other.norm
        of_errors = self.error * (other.norm + other.error) + self.norm * other.error
        return Ball(self.dot(other), rounding + of_errors + self.rest * other.rest)


def inner(g: Sequence[Expansion], h: Sequence[Expansion]) -> Ball:
    """An enclosure of the mean of g·h on each cell, for two vector fields."""
    return g[0].product(h[0]) + g[1].product(h[1])


def cell_blocks(grids: Sequence[Grid], fields: Sequence[Array]) -> Array:
    """The coefficients that live on each cell, indexed [along x, along y, cell].

    The grids must have one degree, and the fields must be continuous along the same axes.
    """
    blocks = []
    for grid, field in zip(grids, fields, strict=True):
        p, cells = grid.degree, grid.areas.shape
        own = [size - p * (count - 1) for size, count in zip(field.shape, cells, strict=True)]
        if not all(size in (p, p + 1) for size in own):
            raise ValueError("a field does not fit its grid")
        strides = *field.strides, *(p * stride for stride in field.strides)
        blocks.append(as_strided(field, (*own, *cells), strides).reshape(*own, -1))
    return np.concatenate(blocks, axis=-1)


def block_slopes(blocks: Array, axis: int, widths: Array) -> Array:
    """The `cell_blocks` of the derivative along an axis, as `Grid.slope` takes it."""
    along = blocks.swapaxes(0, axis)
    slopes = along[:-1] / widths
    slopes[0] = (along[-1] - along[0]) / widths
    return slopes.swapaxes(0, axis)


def mode_scales(degree: int) -> Array:
    """The factor √((2a + 1)(2b + 1)) that makes each mode of L_a L_b. It bounds the mode."""
    odd = 2 * np.arange(degree + 1) + 1
    return np.sqrt(np.outer(odd, odd).ravel())


@cache
def modes_at_points(degree: int, count: int) -> Array:
    """The modes at the Gauss points of a cell, `count` a side, indexed [point, mode]."""
    along = legendre_values(gauss(count)[0], degree + 1)
    return np.kron(along, along) * mode_scales(degree)


@cache
def _to_modes(degree: int, nx: int, ny: int) -> Array:
    """The matrix from a block of nx × ny coefficients to those of the modes."""
    continuous = np.zeros((degree + 1, degree + 1))
    continuous[:2, [0, -1]] = [[0.5, 0.5], [-0.5, 0.5]]  # 1 − t and t
    for k in range(1, degree):  # the integral of L_k
        continuous[[k - 1, k + 1], k] = np.array([-1, 1]) / (4 * k + 2)
    along = {degree + 1: continuous, degree: np.eye(degree + 1, degree)}
    return np.kron(along[nx], along[ny]) / mode_scales(degree)[:, None]
