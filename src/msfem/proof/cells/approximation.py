"""Data as polynomials on each cell, with errors that their enclosures bound."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.formulas.enclosure import Enclosure, tail
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells
from msfem.problem.model import Place
from msfem.proof.cells.subdivision import CompositeRule
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.gauss import gauss
from msfem.spaces.layout import Layout

ELLIPSES = np.array([1.5, 2.1, 3.2, 6, 16, 1e3])[:, None]
_BATCH_ENTRIES = 2**17

Encloser = Callable[[Cells, Sequence[Array]], Sequence[Enclosure]]


def batches(count: int, entries: int) -> Iterator[slice]:
    """Runs of cells that stay in the cache, with so many entries each."""
    step = max(16, _BATCH_ENTRIES // entries)
    return (slice(k, k + step) for k in range(0, count, step))


def ellipses_along(axis: int, sizes: Array = ELLIPSES) -> list[Array]:
    return [sizes if other == axis else np.array(1.0) for other in range(3)]


class ApproximationError(NamedTuple):
    """Of some functions. Arrays are indexed [function, cell], and NaN where nothing is known."""

    lo: Array
    hi: Array
    rounding: Array
    distances: Array
    """δ: how close they are to polynomials along each axis, which is a further first index."""

    @classmethod
    def of(
        cls, enclose: Encloser, layout: Layout, cells: Array, place: Place, degree: int
    ) -> "ApproximationError":
        parts = []
        for batch in list(batches(len(cells), 8 * len(ELLIPSES))) or [slice(0)]:
            limits.checkpoint()
            blocks, distances = layout.geometry(cells[batch], place), []
            for axis in layout.axes:
                found = enclose(blocks, ellipses_along(axis if axis in layout.along(place) else -1))
                with np.errstate(all="ignore"):
                    each = (np.min(e.rest + tail(e.strip.imag, ELLIPSES, degree), 0) for e in found)
                    distances.append([np.broadcast_to(d, blocks.shape) for d in each])
            ranges = [
                [np.broadcast_to(a, blocks.shape) for a in (*e.range, e.rounding)] for e in found
            ]
            parts.append(np.concatenate([np.swapaxes(ranges, 0, 1), distances]))
        whole = np.concatenate(parts, axis=-1)
        return cls(whole[0], whole[1], whole[2], whole[3:])

    @classmethod
    def of_field(
        cls, field: Field, layout: Layout, cells: Array, place: Place, degree: int
    ) -> "ApproximationError":
        if field.formulas:
            return cls.of(lambda *given: [field.enclose(*given)], layout, cells, place, degree)
        found = field.enclose(layout.geometry(cells, place))
        lo, hi, rounding = (
            np.broadcast_to(a, (1, len(cells))) for a in (*found.range, found.rounding)
        )
        return cls(lo, hi, rounding, np.zeros((len(layout.axes), 1, 1)))

    @property
    def most(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    @property
    def error(self) -> Array:
        """Of the interpolant at Gauss points in the mean square, and of a Gauss rule likewise."""
        return 2 * (self.distances.sum(axis=0) + self.rounding)


def at_gauss_points(
    sample: Callable[..., Sequence[Array]],
    layout: Layout,
    cells: Array,
    place: Place,
    counts: Degrees,
) -> Array:
    """Indexed [function, point, cell]. There are `counts` points along the axes of the place."""
    shares = [gauss(count)[0] for count in counts]
    if place:
        shares.insert(place.axis, np.zeros(1))
    shape = (*map(len, shares), len(cells))
    with np.errstate(all="ignore"):
        found = sample(layout.geometry(cells, place).points_at(shares))
    return np.array([np.broadcast_to(v, shape).reshape(prod(counts), len(cells)) for v in found])


def norms(values: Array) -> Array:
    """Of each cell's column."""
    return np.sqrt(np.einsum("ic,ic->c", values, values))


class Expansion(NamedTuple):
    """A function's orthonormal coefficients on some cells, indexed [coefficient, cell]."""

    basis: Basis
    coefficients: Array
    error: Array
    """Their distance from the exact ones."""
    rest: Array
    """A bound on the root mean square of what the exact ones leave of the function."""

    @classmethod
    def constant(cls, values: Array, error: Array, dimension: int) -> "Expansion":
        return cls(
            Basis.of(Kind.LEGENDRE, dimension * (0,)), values[None], error, np.zeros(len(values))
        )

    @classmethod
    def of(
        cls, field: Field, layout: Layout, cells: Array, place: Place, degrees: Degrees, count: int
    ) -> "Expansion":
        """A formula is sampled at `count` points along each axis, which must exceed the degrees."""
        found = ApproximationError.of_field(field, layout, cells, place, count - 1)
        if not field.formulas:
            values = np.broadcast_to(
                field.sample(layout.geometry(cells, place).centres), cells.shape
            )
            return cls.constant(values, found.rounding[0], len(degrees))
        basis, counts = Basis.of(Kind.LEGENDRE, degrees), len(degrees) * (count,)
        matrix, rounding = sampling(basis, counts)
        roots = reduce(np.kron, [np.sqrt(gauss(count)[1])] * len(degrees))[:, None]
        coefficients, rest = np.empty((matrix.shape[1], len(cells))), np.empty(len(cells))
        for batch in batches(len(cells), len(roots)):
            limits.checkpoint()
            (values,) = roots * at_gauss_points(
                lambda s: [field.sample(s)], layout, cells[batch], place, counts
            )
            coefficients[:, batch] = matrix.T @ values
            rest[batch] = norms(values - matrix @ coefficients[:, batch])
        noise = (rounding + (len(roots) + 24) * EPS * np.linalg.norm(matrix)) * found.most[0]
        return cls(basis, coefficients, found.error[0] + noise, rest + found.error[0] + noise)

    def sharpened(
        self, field: Field, layout: Layout, cells: Array, place: Place, accuracy: float
    ) -> "Expansion":
        """With composite rules on its roughest cells, so that its mean error is near `accuracy`.

        That is relative to the mean size of the function.
        """
        if not field.formulas or accuracy == np.inf:
            return self
        measures = layout.measure(cells, place)
        masses = measures * np.where(np.isnan(self.error), np.inf, self.error)
        allowed = accuracy * (measures @ np.nan_to_num(norms(self.coefficients)))
        if masses.sum() <= allowed:
            return self
        order = np.argsort(masses)
        rough = order[np.cumsum(masses[order]) > allowed / 10]
        blocks = layout.geometry(cells[rough], place)
        rule = CompositeRule(field, blocks, layout.along(place), self.basis.degrees)
        found = rule.projection(measures[rough], 0.9 * allowed)
        is_better = ~(self.error[rough] <= found.error)
        parts = [array.copy() for array in self[1:]]
        for array, better in zip(parts, found, strict=True):
            array[..., rough[is_better]] = better[..., is_better]
        return Expansion(self.basis, *parts)

    def times(self, factors: Array, relative_error: Array) -> "Expansion":
        """By positive numbers with that relative error."""
        most = factors * (1 + relative_error)
        error = self.error * most + norms(self.coefficients) * factors * (relative_error + EPS)
        return Expansion(self.basis, self.coefficients * factors, error, self.rest * most)

    def plus(self, constants: Array | float, error: Array | float) -> "Expansion":
        coefficients = self.coefficients.copy()
        coefficients[0] += constants
        more = error + EPS * np.abs(coefficients[0])
        return self._replace(coefficients=coefficients, error=self.error + more)
