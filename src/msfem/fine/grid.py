"""A tensor-product grid. A field on it is an [x, y] array of coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import EPS, Array, Sparse, Vector
from msfem.fine.axis import Axis
from msfem.problem.geometry import Box, Side


@dataclass(frozen=True, eq=False)
class Grid:
    x: Axis
    y: Axis

    @classmethod
    def of(cls, x: Array, y: Array, degree: int) -> "Grid":
        return cls(Axis(x, degree), Axis(y, degree))

    def __iter__(self) -> Iterator[Axis]:
        return iter((self.x, self.y))

    def __getitem__(self, axis: int) -> Axis:
        return self.y if axis else self.x

    @property
    def degree(self) -> int:
        return self.x.degree

    @property
    def shape(self) -> tuple[int, int]:
        return self.x.size, self.y.size

    @property
    def size(self) -> int:
        return self.x.size * self.y.size

    @property
    def box(self) -> Box:
        return Box(*(float(axis.lines[end]) for axis in self for end in (0, -1)))

    @cached_property
    def on_boundary(self) -> Array:
        """A flat mask of the coefficients that make a continuous field's trace."""
        mask = np.ones(self.shape, dtype=bool)
        mask[1:-1, 1:-1] = False
        return mask.ravel()

    def touches(self, side: Side, domain: Box) -> bool:
        return self.box.extent(side.normal)[side.end] == domain.extent(side.normal)[side.end]

    def gradient(self, field: Array) -> Vector:
        return self.x.derivative(field), self.y.derivative(field.T).T

    def curl(self, field: Array) -> Vector:
        dx, dy = self.gradient(field)
        return dy, -dx

    def divergence(self, flux: Vector) -> Array:
        """For a Raviart-Thomas field: each component is continuous along its own axis."""
        return self.x.derivative(flux[0]) + self.y.derivative(flux[1].T).T

    def bilinear(self, at_lines: Array) -> Array:
        return self.y.linear(self.x.linear(at_lines).T).T

    @property
    def one(self) -> Array:
        """The coefficients of the constant 1."""
        return self.bilinear(np.ones((self.x.cells + 1, self.y.cells + 1)))

    def sample(self, field: Array, x: Array, y: Array) -> Array:
        """A field at the points x × y."""
        return self.x.at(x, field.shape[0]) @ field @ self.y.at(y, field.shape[1]).T

    def interpolant(self, at_nodes: Array) -> Array:
        """The continuous field with these values at the nodes."""
        return self.x.interpolation @ at_nodes @ self.y.interpolation.T

    def interpolation(self) -> Sparse:
        """The matrix from flat values at the nodes to flat coefficients."""
        return sparse.kron(self.x.interpolation, self.y.interpolation, format="csr")

    def gather(self) -> Sparse:
        """The matrix from flat coefficients to local ones, ordered by cell."""
        order = self.by_cell(np.arange(self.local_size).reshape(self.x.gather.shape[0], -1))
        return sparse.kron(self.x.gather, self.y.gather, format="csr")[order.ravel()]

    @property
    def local_size(self) -> int:
        return self.x.cells * self.y.cells * (self.degree + 1) ** 2

    def by_cell(self, array: Array) -> Array:
        """Regroup an [x, y] array with equally many entries in each cell as [cell, entry]."""
        nx, ny = self.x.cells, self.y.cells
        blocks = array.reshape(nx, array.shape[0] // nx, ny, -1)
        return blocks.transpose(0, 2, 1, 3).reshape(nx * ny, -1)


def distinct(lines: Array, start: float, stop: float) -> Array:
    """The ends and the lines between them, less those that differ by rounding alone."""
    lines = np.unique(lines)
    sliver = 8 * EPS * np.abs(lines)
    lines = lines[(np.diff(lines, prepend=-np.inf) > sliver) & (lines - sliver > start)]
    return np.concatenate([[start], lines[lines + 8 * EPS * np.abs(lines) < stop], [stop]])


def merged(firm: Array, optional: Array) -> Array:
    """The `firm` lines, and the `optional` ones that would not cut a sliver off beside them."""
    gaps = np.diff(optional)
    spacing, inner = np.minimum(gaps[:-1], gaps[1:]), optional[1:-1]
    above = np.searchsorted(firm, inner).clip(1, len(firm) - 1)
    distance = np.minimum(inner - firm[above - 1], firm[above] - inner)
    return np.union1d(firm, inner[distance > spacing / 4])
