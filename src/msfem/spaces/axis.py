"""Piecewise polynomials of one variable. Every field is a tensor product of these.

An axis with n cells and degree p carries two spaces, told apart by their size:

- *continuous*, n·p + 1 coefficients: the value at each line, followed by the next cell's bubbles,
  which are the integrals of the Legendre polynomials L₁ … Lₚ₋₁;
- *broken*, n·p coefficients: those of L₀ … Lₚ₋₁ on each cell.

Differentiation maps the first onto the second by taking differences, so it loses no accuracy.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from msfem.arrays import Array, Sparse
from msfem.spaces.cell_map import CellMap


def legendre_values(t: Array, count: int) -> Array:
    """L₀ … on [0, 1], indexed [point, polynomial]."""
    return legendre.legvander(2 * t - 1, count - 1)


def local_values(t: Array, degree: int) -> Array:
    """A cell's *local* basis: 1, t and the bubbles.

    The constant has no gradient at all, so a cell that is far stiffer than its neighbours cannot
    bury them under its rounding errors.
    """
    values = legendre_values(t, degree + 1)
    bubbles = (values[:, 2:] - values[:, :-2]) / (4 * np.arange(1, degree) + 2)
    return np.column_stack([np.ones_like(t), t, bubbles])


def local_slopes(t: Array, degree: int) -> Array:
    """The derivatives of the local basis, indexed [point, function]."""
    return np.column_stack([np.zeros_like(t), legendre_values(t, degree)])


def local_from_continuous(degree: int) -> Array:
    """The matrix from one cell's continuous coefficients to its local ones."""
    block = np.eye(degree + 1)[[0, degree, *range(1, degree)]]
    block[1, 0] = -1.0
    return block


@cache
def bubble_mask(degree: int) -> Array:
    """The flat mask of a cell's local functions that vanish on its sides."""
    is_bubble = np.arange(degree + 1) >= 2
    return np.logical_and.outer(is_bubble, is_bubble).ravel()


def continuous_values(t: Array, degree: int) -> Array:
    """The continuous basis of one cell: 1 − t, the bubbles and t, indexed [point, function]."""
    return np.column_stack([1 - t, local_values(t, degree)[:, 2:], t])


@cache
def lobatto(degree: int) -> Array:
    """The Gauss-Lobatto points on [0, 1]."""
    inner = legendre.Legendre.basis(degree).deriv().roots()
    return np.concatenate([[0.0], (np.sort(inner.real) + 1) / 2, [1.0]])


@dataclass(frozen=True, eq=False)
class Axis:
    """The cells between sorted `lines`, with the two spaces of a degree on them."""

    lines: Array
    degree: int

    @classmethod
    def with_identity(cls, identity: bytes) -> "Axis":
        numbers = np.frombuffer(identity)
        return cls(numbers[:-1], int(numbers[-1]))

    @property
    def cells(self) -> int:
        return len(self.lines) - 1

    @cached_property
    def size(self) -> int:
        """The count of continuous coefficients. There is one broken coefficient fewer."""
        return self.cells * self.degree + 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.lines)

    @cached_property
    def identity(self) -> bytes:
        """A key that is equal for axes with the same lines and degree."""
        return np.append(self.lines, self.degree).tobytes()

    @cached_property
    def nodes(self) -> Array:
        """One Gauss-Lobatto point for each continuous coefficient."""
        inside = self.lines[:-1, None] + self.widths[:, None] * lobatto(self.degree)[:-1]
        return np.append(inside, self.lines[-1])

    def cell_of(self, points: Array) -> Array:
        return np.searchsorted(self.lines[1:-1], points, side="right")

    def basis(self, start: Array, offset: Array, size: int) -> tuple[Array, Array]:
        """The columns and values of the functions that live at start + offset, in start's cell."""
        cell = self.cell_of(start)
        t = (start - self.lines[cell] + offset) / self.widths[cell]
        values = (continuous_values if size == self.size else legendre_values)(t, self.degree)
        return cell[:, None] * self.degree + np.arange(values.shape[1]), values

    def evaluation(self, start: Array, offset: Array, size: int) -> Sparse:
        """The matrix from `size` coefficients to values at the points start + offset."""
        from scipy import sparse

        columns, values = self.basis(start, offset, size)
        rows = np.arange(0, values.size + 1, values.shape[1])
        return sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(start), size))

    def at(self, points: Array, size: int | None = None) -> Sparse:
        """The matrix from coefficients, which are continuous by default, to values at points."""
        return self.evaluation(points, np.zeros(len(points)), size or self.size)

    @cached_property
    def at_nodes(self) -> Array:
        """The matrix of `at`, dense, for the few nodes of a patch."""
        return self.at(self.nodes).toarray()

    @cached_property
    def from_nodes(self) -> Array:
        """The inverse of `at_nodes`."""
        return self.interpolant(np.eye(self.size))

    @cached_property
    def at_middles(self) -> CellMap:
        """The matrix from continuous coefficients to the value at each cell's centre."""
        return CellMap(continuous_values(np.array([0.5]), self.degree), self.cells, self.degree)

    def interpolant(self, at_nodes: Array) -> Array:
        """The continuous coefficients for these values, along the first index."""
        return np.concatenate([_interpolation(self) @ at_nodes, at_nodes[-1:]])

    @cached_property
    def interpolation(self) -> Sparse:
        """The matrix of `interpolant`."""
        from scipy import sparse

        last = sparse.eye_array(1, self.size, k=self.size - 1)
        return sparse.vstack([_interpolation(self).sparse(), last], "csr")

    @cached_property
    def gather(self) -> CellMap:
        """The matrix from continuous coefficients to each cell's local ones."""
        return CellMap(local_from_continuous(self.degree), self.cells, self.degree)

    @cached_property
    def sharing(self) -> CellMap:
        """The matrix that divides a value on each cell evenly among the cell's nodes."""
        block = np.full((1, self.degree + 1), 1 / (self.degree + 1))
        return CellMap(block, self.cells, self.degree).T

    def linear(self, at_lines: Array) -> Array:
        """The continuous coefficients, along the first index, of a piecewise linear function."""
        coefficients = np.zeros((self.size, *at_lines.shape[1:]))
        coefficients[:: self.degree] = at_lines
        return coefficients

    def derivative(self, continuous: Array) -> Array:
        """The broken coefficients of a continuous function's derivative, along the first index."""
        p = self.degree
        broken = continuous[:-1].copy()
        broken[::p] = np.diff(continuous[::p], axis=0)
        return (broken.T / np.repeat(self.widths, p)).T

    def antiderivative(self, broken: Array) -> Array:
        """The continuous coefficients, along the first index, of the integral from the start."""
        p = self.degree
        continuous = np.zeros((self.size, *broken.shape[1:]))
        continuous[:-1] = (broken.T * np.repeat(self.widths, p)).T
        continuous[p::p] = np.cumsum(continuous[:-1:p], axis=0)
        continuous[0] = 0.0
        return continuous

    @cached_property
    def one(self) -> Array:
        """The broken coefficients of the constant 1."""
        return np.tile(np.eye(self.degree)[0], self.cells)

    def same_as(self, other: "Axis") -> bool:
        return self.identity == other.identity

    def shared_with(self, other: "Axis") -> "Axis":
        """The largest continuous space that both axes hold exactly."""
        if self.same_as(other):
            return self
        return Axis(np.intersect1d(self.lines, other.lines), min(self.degree, other.degree))

    def interpolant_of(self, other: "Axis") -> Sparse:
        """The matrix that interpolates the other axis's functions; exact if this one holds them."""
        from scipy import sparse

        if self.same_as(other):
            return sparse.eye_array(self.size, format="csr")
        return _interpolant(self.identity, other.identity)


@lru_cache(maxsize=256)
def _interpolant(target: bytes, source: bytes) -> Sparse:
    """`Axis.interpolant_of`, cached by the axes' identities, which a row of patches shares."""
    ours, theirs = map(Axis.with_identity, (target, source))
    return ours.interpolation @ theirs.at(ours.nodes)


def _interpolation(axis: Axis) -> CellMap:
    """The matrix from values at the nodes to all continuous coefficients but the last."""
    block = np.linalg.inv(continuous_values(lobatto(axis.degree), axis.degree))[:-1]
    block[0] = np.eye(axis.degree + 1)[0]
    return CellMap(block, axis.cells, axis.degree)
