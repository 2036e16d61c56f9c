"""How well polynomials follow a formula on each cell, in any dimension.

The one measure is δ, the distance in the maximum norm from the polynomials of some degree along an
axis. `polynomial_distance` bounds it from an `Enclosure` on Bernstein ellipses, and
`interpolation_error` turns it into the error of a Gauss rule. docs/proof.md derives both.

`ApproximationError` holds δ for one degree. `Smoothness` holds what gives δ for any degree, for
callers that have yet to choose one.
"""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from msfem.arrays import Array, Vector
from msfem.formulas.enclosure import Enclosure, tail
from msfem.problem.geometry import Box, Cells

ELLIPSES = np.tile([1.3, 1.45, 1.7, 2.1, 2.8, 4, 7, 16, 100, 1e4], (2, 1))
"""The sizes ρ of the Bernstein ellipses that are tried in a plane, indexed [axis, ellipse]."""

Encloser = Callable[[Cells, Sequence[Array]], Sequence[Enclosure]]
"""A function that encloses some data on cells, given the sizes of the ellipses along each axis."""


def ellipses_along(axes: Collection[int], sizes: Array) -> list[Array]:
    """The sizes of ellipses for x, y and z. Off these axes they are 1, which is the real line."""
    return [sizes if axis in axes else np.array(1.0) for axis in range(3)]


def polynomial_distance(rest: Array, imag: Array, rho: Array, degree: Array | int) -> Array:
    """δ, the distance of a function from the polynomials of a degree, as each ellipse bounds it.

    The function must be within `rest` of one that is analytic inside the ellipse of size `rho`,
    with an imaginary part of at most `imag`. Any ellipse gives a true bound, so take the least.
    """
    return rest + tail(imag, rho, degree)


def interpolation_error(distance: Array, rounding: Array) -> Array:
    """A bound on the error of the interpolant at Gauss points, in the root mean square.

    `distance` is the sum of δ over the axes, for degrees that the interpolant reproduces, and
    `rounding` bounds the error of the sampled values. Each counts twice: once between the function
    and the polynomial, and once between the polynomial and the interpolant. The second is no
    larger, since the rule has positive weights and is exact for the square of an interpolant.

    The same number bounds the error of a Gauss rule for the function times two polynomials of norm
    1, if δ is for the degree that the rule has to spare.
    """
    return 2 * (distance + rounding)


class ApproximationError(NamedTuple):
    """The ranges of some functions on a row of cells, and their distances from polynomials.

    Arrays are indexed [function, cell], and are NaN where nothing is known.
    """

    lo: Array
    hi: Array
    rounding: Array
    """A bound on the error of the computed values."""
    distances: Array
    """δ along each group of axes, which is a further first index."""

    @classmethod
    def of(
        cls,
        enclose: Encloser,
        cells: Cells,
        groups: Sequence[Collection[int]],
        degree: int,
        ellipses: Array,
    ) -> "ApproximationError":
        """Measure δ for a degree, with the best of a column of `ellipses`.

        The axes of a group share one enclosure. That is cheaper than one for each, and counts the
        part of a formula that is not analytic only once, but it does not say which axis is rough.
        An empty group stands for an axis along which the cells are flat.
        """
        distances = []
        for axes in groups:
            enclosures = enclose(cells, ellipses_along(axes, ellipses))
            of_group = []
            for each in enclosures:
                with np.errstate(all="ignore"):
                    # The series is cut off along each axis of the group, and the tails add up.
                    imag = each.strip.imag * len(axes) if len(axes) > 1 else each.strip.imag
                    bounds = polynomial_distance(each.rest, imag, ellipses, degree)
                of_group.append(np.broadcast_to(bounds.min(axis=0), cells.shape))
            distances.append(of_group)
        return cls(*_ranges(enclosures, cells.shape), np.array(distances))

    @classmethod
    def joined(cls, batches: Sequence["ApproximationError"]) -> "ApproximationError":
        """The errors on all the cells of some batches, in their order."""
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)))

    @property
    def most(self) -> Array:
        """A bound on each function's modulus."""
        return np.maximum(-self.lo, self.hi)

    @property
    def error(self) -> Array:
        """The `interpolation_error`. It is a bound if the groups cover each axis of the cells."""
        return interpolation_error(self.distances.sum(axis=0), self.rounding)


def _ranges(enclosures: Sequence[Enclosure], shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The lower ends, the upper ends and the roundings of enclosures, indexed [function, cell…]."""
    return (
        _stacked([each.range.lo for each in enclosures], shape),
        _stacked([each.range.hi for each in enclosures], shape),
        _stacked([each.rounding for each in enclosures], shape),
    )


def _stacked(arrays: Sequence[Array], shape: tuple[int, ...]) -> Array:
    return np.array([np.broadcast_to(array, shape) for array in arrays])


class Integrand(Hashable, Protocol):
    """What a quadrature must follow: a `Medium`, or a `Datum`."""

    @property
    def label(self) -> str: ...

    @property
    def region(self) -> Box: ...

    @property
    def has_formula(self) -> bool: ...

    @property
    def most_degree(self) -> int:
        """The degree past which smaller cells are the cheaper way to a closer polynomial."""

    def jumps(self, axis: int) -> Array:
        """The coordinates of the lines across which it may jump."""

    def entries(self, cells: Cells, ellipses: Vector) -> list[tuple[Enclosure, Array]]:
        """Each function that is integrated, and the size that it is judged on: NaN if invalid."""

    def check(self, cells: Cells) -> None:
        """Raise a ProblemError if the value at some cell's centre is invalid."""


@dataclass(frozen=True, eq=False)
class Smoothness:
    """What bounds δ for any degree, for the worst entry of an integrand.

    `rho`, `imag` and `rest` are the arguments of `polynomial_distance`. They are indexed [axis,
    ellipse, cell…], and the last two are relative to each entry's `scale`. Where nothing is known,
    `rest` is infinite. The other arrays are indexed [entry, cell…]. See `Enclosure`.
    """

    rho: Array
    imag: Array
    rest: Array
    lo: Array
    hi: Array
    rounding: Array
    scale: Array

    @classmethod
    def of(cls, datum: Integrand, cells: Cells, ellipses: Array = ELLIPSES) -> "Smoothness":
        """Enclose a plane datum on the `ellipses`, which are indexed [axis, ellipse]."""
        rho = ellipses.reshape(*ellipses.shape, *(1 for _ in cells.shape))
        # One enclosure serves both axes: its first row has ellipses along x, its second along y.
        flat = np.ones_like(rho[0])
        entries = datum.entries(cells, (np.array([rho[0], flat]), np.array([flat, rho[1]])))
        with np.errstate(all="ignore"):
            imag = reduce(np.maximum, (entry.strip.imag / scale for entry, scale in entries))
            rest = reduce(np.maximum, (entry.rest / scale for entry, scale in entries))
            is_valid = np.isfinite(imag + rest)
        shape = (*ellipses.shape, *cells.shape)
        return cls(
            np.broadcast_to(rho, shape),
            np.broadcast_to(np.where(is_valid, imag, 0.0), shape),
            np.broadcast_to(np.where(is_valid, rest, np.inf), shape),
            *_ranges([entry for entry, _ in entries], cells.shape),
            _stacked([scale for _, scale in entries], cells.shape),
        )

    @property
    def most(self) -> Array:
        """A bound on each entry's modulus."""
        return np.maximum(-self.lo, self.hi)

    def distance(self, degrees: Sequence[int] | Array) -> Array:
        """A bound on the sum of δ over the axes, for a degree along each, relative to `scale`."""
        degree = np.reshape(degrees, (-1, *(1 for _ in self.rho.shape[1:])))
        return polynomial_distance(self.rest, self.imag, self.rho, degree).min(axis=1).sum(axis=0)

    def needs(self, accuracy: float, strictly: bool = False) -> Array:
        """For each axis and ellipse, the degree at which δ is the accuracy, or else infinity.

        No degree lowers `rest`. Unless `strictly`, an accuracy below the least `rest` is raised to
        it. With a single ellipse, that index is dropped.
        """
        floor: Array | float = accuracy / 2  # half for the tail of the series, and half for `rest`
        if not strictly:
            floor = np.maximum(floor, self.rest.min(axis=1, keepdims=True))
        with np.errstate(all="ignore"):
            degrees = np.log(tail(self.imag, self.rho, 0) / floor) / np.log(self.rho)
        needs = np.where(self.rest <= floor, np.ceil(np.fmax(degrees, 0)), np.inf)
        return needs[:, 0] if needs.shape[1] == 1 else needs

    def best(self, accuracy: float) -> "Smoothness":
        """A copy with only the ellipse that needs the lowest degree, on each cell and axis."""
        if self.rho.shape[1] == 1:
            return self
        choice = self.needs(accuracy).argmin(axis=1)[:, None]
        rho, imag, rest = (
            np.take_along_axis(a, choice, 1) for a in (self.rho, self.imag, self.rest)
        )
        return Smoothness(rho, imag, rest, self.lo, self.hi, self.rounding, self.scale)

    @classmethod
    def joined(cls, strips: Sequence["Smoothness"]) -> "Smoothness":
        """The smoothness on a plane grid, from that on its strips of columns."""
        columns = zip(*(vars(strip).values() for strip in strips), strict=True)
        return cls(*(np.concatenate(arrays, axis=-2) for arrays in columns))

    def put(self, cells: Vector, better: "Smoothness") -> None:
        """Overwrite the cells of a plane grid that have these indices."""
        for name, array in vars(self).items():
            array[..., cells[0], cells[1]] = vars(better)[name]
