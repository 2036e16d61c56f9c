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
from msfem.formulas.enclosure import tail
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells
from msfem.spaces.axis import legendre_values
from msfem.spaces.de_rham import Degrees
from msfem.spaces.gauss import gauss

_ELLIPSES = np.array([2.5, 8, 100])[:, None]
_BATCH = 2**12
_MOST_PARTS = 2**20
_MARKED = 0.25  # parts with this share of the largest error are halved together


class CompositeProjection(NamedTuple):
    """A function's orthonormal coefficients on each cell, as in `Expansion`."""

    coefficients: Array
    error: Array
    rest: Array


class _Parts(NamedTuple):
    """Each array has the part for its last index."""

    cell: Array
    ends: Array
    """Indexed [axis, start or stop, part]."""
    share: Array
    """Of its cell's measure."""
    error: Array
    """Of the formula's interpolant on it, in the root mean square. Infinite if it is unknown."""

    def at(self, chosen: Array | slice) -> "_Parts":
        return _Parts(*(array[..., chosen] for array in self))


class CompositeRule:
    """For one field on a row of cells, which extend along `axes` and are flat along the others."""

    def __init__(self, field: Field, cells: Cells, axes: Sequence[int], degrees: Degrees) -> None:
        self._field, self._axes, self._degrees = field, axes, degrees
        self._ends: Array = np.array(cells.extents)
        self._count = max(*degrees, 2) + 2
        self._halved_axes = [a for a in axes if any(f.varies_along(a) for f in field.formulas)]
        # Σ (2k + 1) = (p + 1)² bounds the sum of the squares of the basis along one axis.
        self._basis_norm = prod(p + 1 for p in degrees)

    def projection(self, measures: Array, allowed: float) -> CompositeProjection:
        """Parts are halved until the errors, times the cells' `measures`, add up to `allowed`.

        The errors are proved whether or not that is reached.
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
        """The formula is within `rest` of one that is analytic along all axes at once.

        So its interpolant is off by 2(rest + rounding + Σ tail), with the rest counted only once.
        """
        ellipses = [_ELLIPSES if axis in self._axes else np.array(1.0) for axis in range(3)]
        error = np.empty(len(cell))
        for batch in _batches(len(cell)):
            found = self._field.enclose(Cells.of_array(ends[..., batch]), ellipses)
            with np.errstate(all="ignore"):
                tails = len(self._axes) * tail(found.strip.imag, _ELLIPSES, self._count - 1)
                error[batch] = 2 * (np.min(found.rest + tails, axis=0) + found.rounding)
        share = prod(np.diff(ends[a], axis=0)[0] / self._width(cell, a) for a in self._axes)
        return _Parts(cell, ends, np.asarray(share), np.where(np.isnan(error), np.inf, error))

    def _width(self, cell: Array, axis: int) -> Array:
        return self._ends[axis, 1, cell] - self._ends[axis, 0, cell]

    def _errors(self, parts: _Parts) -> tuple[Array, Array]:
        """On each cell: that of the coefficients, and that of the function in the mean square.

        The first is at most the second, by Bessel's inequality. It is also at most the mean error
        times the largest norm of the basis, which is less where the rough parts are few.
        """
        count = self._ends.shape[-1]
        in_the_square = np.sqrt(np.bincount(parts.cell, parts.share * parts.error**2, count))
        in_the_mean = np.bincount(parts.cell, parts.share * parts.error, count)
        return np.minimum(in_the_square, self._basis_norm * in_the_mean), in_the_square

    def _marked(self, parts: _Parts, measures: Array) -> Array:
        """The parts to halve next, the worst first."""
        masses = measures[parts.cell] * parts.share * parts.error
        for start, stop in parts.ends[self._halved_axes]:
            masses[stop - start <= 16 * np.spacing(np.abs(start))] = 0.0
        marked = np.flatnonzero((masses >= _MARKED * masses.max()) & (masses > 0))
        return marked[np.argsort(-masses[marked])]

    def _halves(self, parts: _Parts) -> _Parts:
        middles, halves = parts.ends.mean(axis=1), []
        for moved_ends in product((0, 1), repeat=len(self._halved_axes)):
            ends = parts.ends.copy()
            ends[self._halved_axes, moved_ends] = middles[self._halved_axes]
            halves.append(ends)
        return self._measured(np.tile(parts.cell, len(halves)), np.concatenate(halves, axis=-1))

    def _integrated(self, parts: _Parts) -> CompositeProjection:
        """The rule on each part is exact for its interpolant, times the basis or times itself."""
        points, weights = gauss(self._count)
        shares = [points if a in self._axes else np.zeros(1) for a in range(len(self._ends))]
        cells = self._ends.shape[-1]
        coefficients, squares = np.zeros((cells, self._basis_norm)), np.zeros(cells)
        for batch in _batches(len(parts.cell)):
            some = parts.at(batch)
            with np.errstate(all="ignore"):
                values = self._field.sample(Cells.of_array(some.ends).points_at(shares))
            values = np.broadcast_to(values, (*map(len, shares), len(some.cell)))
            moments = values.reshape(-1, len(some.cell)).T
            square = moments**2
            # Each pass sums over the first axis that is left, and puts its degrees last.
            for axis, degree in zip(self._axes, self._degrees, strict=True):
                basis = self._basis(some, axis, degree) * weights[:, None]
                moments = moments.reshape(len(basis), self._count, -1).mT @ basis
                square = square.reshape(len(basis), self._count, -1).mT @ weights
            np.add.at(
                coefficients, some.cell, some.share[:, None] * moments.reshape(len(basis), -1)
            )
            np.add.at(squares, some.cell, some.share * square.ravel())
        # An axis rounds the basis by 6p(p + 1) units, as in `sampled.py`, and then sums its points.
        chain = sum(6 * p * (p + 1) + self._count + 8 for p in self._degrees)
        rounding = EPS * (chain + np.bincount(parts.cell, minlength=cells))
        noise = rounding * self._basis_norm * np.sqrt(squares)
        projected = np.maximum(np.linalg.norm(coefficients, axis=1) - noise, 0.0)
        rest = np.sqrt(np.maximum(squares * (1 + 2 * rounding) - projected**2, 0.0))
        error, in_the_square = self._errors(parts)
        return CompositeProjection(coefficients.T, error + noise, rest + in_the_square)

    def _basis(self, parts: _Parts, axis: int, degree: int) -> Array:
        """The cell's orthonormal polynomials, indexed [part, Gauss point, degree]."""
        start, stop = parts.ends[axis]
        width = self._width(parts.cell, axis)
        first = (start - self._ends[axis, 0, parts.cell]) / width
        t = first[:, None] + np.outer((stop - start) / width, gauss(self._count)[0])
        values = legendre_values(t.ravel(), degree + 1).reshape(*t.shape, -1)
        return values * np.sqrt(2 * np.arange(degree + 1) + 1)


def _batches(count: int) -> Iterator[slice]:
    for start in range(0, count, _BATCH):
        limits.checkpoint()
        yield slice(start, start + _BATCH)
