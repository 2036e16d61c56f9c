"""Composite Gauss rules for the cells on which a formula is rough, as along a kink.

Such a cell is halved into *parts*, again and again, but only near the kink. A tensor grid that
followed a curved kink as closely would have far too many cells.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells
from msfem.problem.smoothness import ApproximationError
from msfem.spaces.axis import legendre_values
from msfem.spaces.de_rham import Degrees
from msfem.spaces.gauss import gauss

_ELLIPSES = np.array([2.5, 8, 100])[:, None]
_BATCH = 2**12  # parts
_MOST_PARTS = 2**20
_MARKED = 0.25  # parts with this share of the largest error are halved together


class CompositeProjection(NamedTuple):
    """A function's orthonormal coefficients on each cell, as in `Expansion`."""

    coefficients: Array
    error: Array
    rest: Array


class _Parts(NamedTuple):
    """The parts into which some cells are cut. Each array has the part for its last index."""

    cell: Array
    ends: Array
    """Indexed [axis, start or stop, part]."""
    share: Array
    """The part's measure, over that of its cell."""
    error: Array
    """A bound on the interpolant's error there, in the root mean square. Infinite if unknown."""

    def at(self, chosen: Array | slice) -> "_Parts":
        return _Parts(*(array[..., chosen] for array in self))


class CompositeRule:
    """A composite Gauss rule that expands one field on a row of cells, in polynomials of `degrees`.

    The cells extend along `axes`, and are flat along the others.
    """

    def __init__(self, field: Field, cells: Cells, axes: Sequence[int], degrees: Degrees) -> None:
        self._field, self._axes, self._degrees = field, axes, degrees
        self._ends: Array = np.array(cells.extents)
        self._count = max(*degrees, 2) + 2
        self._halved_axes = [a for a in axes if any(f.varies_along(a) for f in field.formulas)]
        self._basis_size = prod(p + 1 for p in degrees)
        # Along one axis, the squares of the basis at any point add up to at most
        # Σ (2k + 1) = (p + 1)². So the basis, as a vector, is nowhere longer than its size.
        self._basis_norm = self._basis_size

    def projection(self, measures: Array, allowed: float) -> CompositeProjection:
        """The field's coefficients on each cell, with their errors.

        Parts are halved until the errors, times the cells' `measures`, add up to `allowed`. The
        errors are proved whether or not that is reached.
        """
        parts = self._measured(np.arange(len(measures)), self._ends)
        while measures @ self._errors(parts)[0] > allowed:
            room = (_MOST_PARTS - len(parts.cell)) // 2 ** len(self._halved_axes)
            marked = self._marked(parts, measures)[: max(room, 0)]
            if not (marked.size and self._halved_axes):
                break
            kept = parts.at(np.delete(np.arange(len(parts.cell)), marked))
            halves = self._halves(parts.at(marked))
            parts = _Parts(*(np.concatenate(both, -1) for both in zip(kept, halves, strict=True)))
        return self._integrated(parts)

    def _measured(self, cell: Array, ends: Array) -> _Parts:
        """The parts of these cells that have these ends, with the errors of their interpolants."""
        error = np.empty(len(cell))
        for batch in _batches(len(cell)):
            approximation = ApproximationError.of(
                lambda *arguments: [self._field.enclose(*arguments)],
                Cells.of_array(ends[..., batch]),
                [self._axes],
                self._count - 1,
                _ELLIPSES,
            )
            with np.errstate(all="ignore"):
                error[batch] = approximation.error[0]
        share = prod(np.diff(ends[a], axis=0)[0] / self._width(cell, a) for a in self._axes)
        return _Parts(cell, ends, np.asarray(share), np.where(np.isnan(error), np.inf, error))

    def _width(self, cell: Array, axis: int) -> Array:
        return self._ends[axis, 1, cell] - self._ends[axis, 0, cell]

    def _errors(self, parts: _Parts) -> tuple[Array, Array]:
        """Bounds on each cell for the coefficients' error, and for the interpolants' L² error.

        The first is at most the second, by Bessel's inequality. It is also at most the mean error
        times the largest norm of the basis, which is less where the rough parts are few.
        """
        count = self._ends.shape[-1]
        in_the_square = np.sqrt(np.bincount(parts.cell, parts.share * parts.error**2, count))
        in_the_mean = np.bincount(parts.cell, parts.share * parts.error, count)
        return np.minimum(in_the_square, self._basis_norm * in_the_mean), in_the_square

    def _marked(self, parts: _Parts, measures: Array) -> Array:
        """The parts to halve next, the worst first."""
        contributions = measures[parts.cell] * parts.share * parts.error
        for start, stop in parts.ends[self._halved_axes]:
            # A part that is only a few doubles wide gains nothing from another cut.
            contributions[stop - start <= 16 * np.spacing(np.abs(start))] = 0.0
        marked = np.flatnonzero(
            (contributions >= _MARKED * contributions.max()) & (contributions > 0)
        )
        return marked[np.argsort(-contributions[marked])]

    def _halves(self, parts: _Parts) -> _Parts:
        """The pieces of the parts, each halved along every axis on which the field varies."""
        middles = parts.ends.mean(axis=1)
        halves = []
        for moved_ends in product((0, 1), repeat=len(self._halved_axes)):
            ends = parts.ends.copy()
            ends[self._halved_axes, moved_ends] = middles[self._halved_axes]
            halves.append(ends)
        return self._measured(np.tile(parts.cell, len(halves)), np.concatenate(halves, axis=-1))

    def _integrated(self, parts: _Parts) -> CompositeProjection:
        """The projection of the piecewise interpolant, with its errors as that of the field."""
        coefficients, squares = self._moments(parts)
        # Along an axis, Markov's inequality bounds the effect of a rounded point on the basis by
        # 4p(p + 1) units, and Legendre's recurrence adds under 2p(p + 1). The sum over the points
        # adds their number, and 8 cover the weights, the shares and the products. Then the parts
        # of a cell are summed.
        chain = sum(6 * p * (p + 1) + self._count + 8 for p in self._degrees)
        rounding = EPS * (chain + np.bincount(parts.cell, minlength=len(squares)))
        noise = rounding * self._basis_norm * np.sqrt(squares)
        # By Pythagoras, what the projection leaves of the interpolant is a difference of squares.
        projected = np.maximum(np.linalg.norm(coefficients, axis=1) - noise, 0.0)
        rest = np.sqrt(np.maximum(squares * (1 + 2 * rounding) - projected**2, 0.0))
        error, in_the_square = self._errors(parts)
        return CompositeProjection(coefficients.T, error + noise, rest + in_the_square)

    def _moments(self, parts: _Parts) -> tuple[Array, Array]:
        """On each cell, the means of the piecewise interpolant times the basis, and of its square.

        The rule on each part is exact for both.
        """
        points, weights = gauss(self._count)
        shares = [points if a in self._axes else np.zeros(1) for a in range(len(self._ends))]
        cell_count = self._ends.shape[-1]
        coefficients = np.zeros((cell_count, self._basis_size))
        squares = np.zeros(cell_count)
        for batch in _batches(len(parts.cell)):
            some = parts.at(batch)
            count = len(some.cell)
            with np.errstate(all="ignore"):
                values = self._field.sample(Cells.of_array(some.ends).points_at(shares))
            values = np.broadcast_to(values, (*map(len, shares), count))
            moments = values.reshape(-1, count).T
            square = moments**2
            # Each pass sums over the first axis that is left, and puts its degrees last.
            for axis, degree in zip(self._axes, self._degrees, strict=True):
                basis = self._basis(some, axis, degree) * weights[:, None]
                moments = moments.reshape(count, self._count, -1).mT @ basis
                square = square.reshape(count, self._count, -1).mT @ weights
            np.add.at(coefficients, some.cell, some.share[:, None] * moments.reshape(count, -1))
            np.add.at(squares, some.cell, some.share * square.ravel())
        return coefficients, squares

    def _basis(self, parts: _Parts, axis: int, degree: int) -> Array:
        """The cell's orthonormal polynomials, indexed [part, Gauss point, degree]."""
        start, stop = parts.ends[axis]
        width = self._width(parts.cell, axis)
        first = (start - self._ends[axis, 0, parts.cell]) / width
        t = first[:, None] + np.outer((stop - start) / width, gauss(self._count)[0])
        values = legendre_values(t.ravel(), degree + 1).reshape(*t.shape, -1)
        return values * np.sqrt(2 * np.arange(degree + 1) + 1)


def _batches(count: int) -> Iterator[slice]:
    """Slices of `count` parts, with a check of the time and the memory before each."""
    for start in range(0, count, _BATCH):
        limits.checkpoint()
        yield slice(start, start + _BATCH)
