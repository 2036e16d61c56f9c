"""Data as polynomials on each cell, with errors that their enclosures bound."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.problem.fields import Field
from msfem.problem.model import Place
from msfem.problem.smoothness import ApproximationError, Encloser
from msfem.proof.cells.subdivision import CompositeRule
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.gauss import gauss
from msfem.spaces.layout import Layout

_ELLIPSES = np.array([1.5, 2.1, 3.2, 6, 16, 1e3])[:, None]
_BATCH_ENTRIES = 2**17


def batches(count: int, entries: int) -> Iterator[slice]:
    """Slices of `count` cells that stay in the cache, if each cell has so many `entries`."""
    step = max(16, _BATCH_ENTRIES // entries)
    return (slice(k, k + step) for k in range(0, count, step))


def approximation_error(
    enclose: Encloser, layout: Layout, cells: Array, place: Place, degree: int
) -> ApproximationError:
    """How well polynomials follow some data along each axis, on cells or their faces at a side."""
    groups = [[axis] if axis in layout.along(place) else [] for axis in layout.axes]
    parts = []
    for batch in list(batches(len(cells), 8 * len(_ELLIPSES))) or [slice(0)]:
        limits.checkpoint()
        geometry = layout.geometry(cells[batch], place)
        parts.append(ApproximationError.of(enclose, geometry, groups, degree, _ELLIPSES))
    return ApproximationError.joined(parts)


def field_approximation_error(
    field: Field, layout: Layout, cells: Array, place: Place, degree: int
) -> ApproximationError:
    """The `approximation_error` of one field. The grid must have a line at each of its jumps."""
    if field.formulas:
        return approximation_error(
            lambda *arguments: [field.enclose(*arguments)], layout, cells, place, degree
        )
    enclosure = field.enclose(layout.geometry(cells, place))
    lo, hi, rounding = (
        np.broadcast_to(a, (1, len(cells))) for a in (*enclosure.range, enclosure.rounding)
    )
    # It is constant on each cell, and one zero for each axis stands for all the distances.
    return ApproximationError(lo, hi, rounding, np.zeros((len(layout.axes), 1, 1)))


def at_gauss_points(
    sample: Callable[..., Sequence[Array]],
    layout: Layout,
    cells: Array,
    place: Place,
    counts: Degrees,
) -> Array:
    """The values of some functions at Gauss points, indexed [function, point, cell].

    There are `counts` points along the axes of the place.
    """
    points = [gauss(count)[0] for count in counts]
    if place:
        points.insert(place.axis, np.zeros(1))
    shape = (*map(len, points), len(cells))
    with np.errstate(all="ignore"):
        functions = sample(layout.geometry(cells, place).points_at(points))
    return np.array(
        [np.broadcast_to(v, shape).reshape(prod(counts), len(cells)) for v in functions]
    )


def norms(values: Array) -> Array:
    """The Euclidean norm of each column."""
    return np.sqrt(np.einsum("ic,ic->c", values, values))


class Expansion(NamedTuple):
    """A function's orthonormal coefficients on some cells, indexed [coefficient, cell]."""

    basis: Basis
    coefficients: Array
    error: Array
    """A bound on their Euclidean distance from the exact ones, on each cell."""
    rest: Array
    """A bound on the root mean square of what the exact ones leave of the function."""

    @classmethod
    def constant(cls, values: Array, error: Array, dimension: int) -> "Expansion":
        """The expansion of a function that is within `error` of one value on each cell."""
        return cls(
            Basis.of(Kind.LEGENDRE, dimension * (0,)), values[None], error, np.zeros(len(values))
        )

    @classmethod
    def of(
        cls, field: Field, layout: Layout, cells: Array, place: Place, degrees: Degrees, count: int
    ) -> "Expansion":
        """Expand a field, from its interpolant at `count` Gauss points along each axis.

        `count` must exceed the degrees. By Bessel's inequality, the error of the interpolant then
        bounds that of the coefficients.
        """
        approximation = field_approximation_error(field, layout, cells, place, count - 1)
        if not field.formulas:
            values = np.broadcast_to(
                field.sample(layout.geometry(cells, place).centres), cells.shape
            )
            return cls.constant(values, approximation.rounding[0], len(degrees))
        basis = Basis.of(Kind.LEGENDRE, degrees)
        counts = len(degrees) * (count,)
        matrix, rounding = sampling(basis, counts)
        root_weights = reduce(np.kron, [np.sqrt(gauss(count)[1])] * len(degrees))[:, None]
        coefficients = np.empty((matrix.shape[1], len(cells)))
        rest = np.empty(len(cells))
        for batch in batches(len(cells), len(root_weights)):
            limits.checkpoint()
            (values,) = root_weights * at_gauss_points(
                lambda points: [field.sample(points)], layout, cells[batch], place, counts
            )
            coefficients[:, batch] = matrix.T @ values
            rest[batch] = norms(values - matrix @ coefficients[:, batch])
        # The weights add up to 1, so `most` bounds the norm of a cell's values. The transposed
        # matrix takes one rounding for each point, and 24 more cover the 8 of its entries, the 3
        # for each axis of the weights' roots, and the product with those. `rounding` is for the
        # way back, from the coefficients to the rest.
        forward = (len(root_weights) + 24) * EPS * np.linalg.norm(matrix)
        noise = (rounding + forward) * approximation.most[0]
        error = approximation.error[0]
        return cls(basis, coefficients, error + noise, rest + error + noise)

    def sharpened(
        self, field: Field, layout: Layout, cells: Array, place: Place, accuracy: float
    ) -> "Expansion":
        """This expansion of the field, with composite rules on its roughest cells.

        They aim at a mean error of `accuracy` times the function's mean size. Each cell keeps
        whichever of its two expansions has the smaller error.
        """
        if not field.formulas or accuracy == np.inf:
            return self
        measures = layout.measure(cells, place)
        contributions = measures * np.where(np.isnan(self.error), np.inf, self.error)
        allowed = accuracy * (measures @ np.nan_to_num(norms(self.coefficients)))
        if contributions.sum() <= allowed:
            return self
        order = np.argsort(contributions)
        rough = order[np.cumsum(contributions[order]) > allowed / 10]
        geometry = layout.geometry(cells[rough], place)
        rule = CompositeRule(field, geometry, layout.along(place), self.basis.degrees)
        projection = rule.projection(measures[rough], 0.9 * allowed)
        is_better = ~(self.error[rough] <= projection.error)
        parts = [array.copy() for array in self[1:]]
        for array, better in zip(parts, projection, strict=True):
            array[..., rough[is_better]] = better[..., is_better]
        return Expansion(self.basis, *parts)

    def times(self, factors: Array, relative_error: Array) -> "Expansion":
        """The expansion times a positive factor on each cell, which has that relative error."""
        most = factors * (1 + relative_error)
        error = self.error * most + norms(self.coefficients) * factors * (relative_error + EPS)
        return Expansion(self.basis, self.coefficients * factors, error, self.rest * most)

    def plus(self, constants: Array | float, error: Array | float) -> "Expansion":
        """The expansion plus a constant on each cell, which has that absolute error."""
        coefficients = self.coefficients.copy()
        coefficients[0] += constants
        more = error + EPS * np.abs(coefficients[0])
        return self._replace(coefficients=coefficients, error=self.error + more)
