"""A tensor-product grid. A field on it is an [x, y] array of coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Cells, Side
from msfem.spaces.axis import Axis


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of two axes of one degree. A field's shape tells along which it is continuous."""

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

    @cached_property
    def box(self) -> Box:
        return Box(*(float(axis.lines[end]) for axis in self for end in (0, -1)))

    @cached_property
    def on_boundary(self) -> Array:
        """A flat mask of the coefficients that make a continuous field's trace."""
        mask = np.ones(self.shape, dtype=bool)
        mask[1:-1, 1:-1] = False
        return mask.ravel()

    @property
    def identity(self) -> tuple[bytes, bytes]:
        return self.x.identity, self.y.identity

    def same_as(self, other: "Grid") -> bool:
        return self.identity == other.identity

    def touches(self, side: Side, domain: Box) -> bool:
        """Whether the grid's box reaches a side of the domain."""
        return self.box.extent(side.axis)[-side.end] == domain.extent(side.axis)[-side.end]

    def follows_jumps(self, load: Datum) -> bool:
        """Whether each jump of a load inside the grid lies on one of its lines."""
        for axis, lines in enumerate((self.x.lines, self.y.lines)):
            jumps = load.jumps(axis)
            jumps = jumps[(jumps > lines[0]) & (jumps < lines[-1])]
            if np.any(lines[np.searchsorted(lines, jumps)] != jumps):
                return False
        return True

    def is_constant(self, load: Datum) -> bool:
        """Whether a load is constant on each cell."""
        return not load.has_formula and self.follows_jumps(load)

    def at_centres(self, load: Datum) -> Array:
        """A load's value at the centre of each cell."""
        # The centre of a cell that is one unit of rounding wide must not be its far end.
        x, y = (
            np.minimum(a.lines[:-1] + a.widths / 2, np.nextafter(a.lines[1:], -np.inf))
            for a in self
        )
        x = x[:, None]
        return np.broadcast_to(load.sample(Cells.of(x, x, y, y).centres), self.areas.shape)

    def slope(self, field: Array, axis: int) -> Array:
        """The derivative along an axis of a field, or a stack, that is continuous along it."""
        p = self.degree
        widths = np.repeat(self[axis].widths, p)
        if axis:
            slopes = field[..., :-1] / widths
            slopes[..., ::p] = np.diff(field[..., ::p]) / widths[::p]
        else:
            slopes = field[..., :-1, :] / widths[:, None]
            slopes[..., ::p, :] = np.diff(field[..., ::p, :], axis=-2) / widths[::p, None]
        return slopes

    def gradient(self, field: Array) -> Vector:
        return self.slope(field, 0), self.slope(field, 1)

    def curl(self, field: Array) -> Vector:
        """(∂ψ/∂y, −∂ψ/∂x) for a continuous ψ: a Raviart-Thomas field with no divergence."""
        dx, dy = self.gradient(field)
        return dy, -dx

    def divergence(self, flux: Vector) -> Array:
        """The divergence of a Raviart-Thomas field, continuous along each component's axis."""
        return self.slope(flux[0], 0) + self.slope(flux[1], 1)

    def bilinear(self, at_lines: Array) -> Array:
        """The continuous field that is bilinear on each cell, with these values at the vertices."""
        return self.y.linear(self.x.linear(at_lines).T).T

    @cached_property
    def one(self) -> Array:
        """The coefficients of the constant 1."""
        return self.bilinear(np.ones((self.x.cells + 1, self.y.cells + 1)))

    def sample(self, field: Array, x: Array, y: Array) -> Array:
        """A field at the points x × y."""
        return self.x.at(x, field.shape[0]) @ field @ self.y.at(y, field.shape[1]).T

    def at_nodes(self, field: Array) -> Array:
        """The values of a continuous field at the Gauss-Lobatto nodes."""
        return field if self.degree == 1 else self.x.at_nodes @ field @ self.y.at_nodes.T

    def at_middles(self, field: Array) -> Array:
        """The value of a continuous field at each cell's centre."""
        return self.x.at_middles @ field @ self.y.at_middles.T

    def interpolant(self, at_nodes: Array) -> Array:
        """The continuous field with these values at the nodes."""
        if self.degree == 1:
            return at_nodes
        return self.y.interpolant(self.x.interpolant(at_nodes).T).T

    def local(self, field: Array) -> Array:
        """A continuous field's coefficients, indexed [cell, local function]."""
        return self.by_cell(self.x.gather @ field @ self.y.gather.T)

    @cached_property
    def areas(self) -> Array:
        return np.outer(self.x.widths, self.y.widths)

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


def spike_lines(resolved: Array, width: float) -> Array:
    """Some of the lines that a formula needs, where they are far closer than a cell is wide.

    No error indicator leads quickly to such a spike.
    """
    return resolved[1:][np.diff(resolved) < width / 16][::2]
