"""What is proved of a formula on cells: its range, its rounding, and how smooth it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.constants import ROUNDED_ZERO, Exact
from msfem.problem.operations import NEGATE, OPERATORS, Operation, power
from msfem.problem.ranges import Range, Strip

_NONE = np.array(0.0)
_UNDERFLOW = float(np.finfo(float).tiny)
_WILD = 1e8  # a strip this much larger than the range is of no use


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Of a function g, along one axis, at each fixed place on the other.

    On the cell, g is within `rest` of a function that is analytic inside an ellipse around the
    cell, and lies in `strip` there. Its computed values are within `rounding` of it, and so are
    its exact ones one rounding of the coordinates away. On the cell, all of these lie in `range`.
    """

    range: Range
    rounding: Array
    strip: Strip
    rest: Array

    @classmethod
    def constant(cls, values: Array, share: float) -> "Enclosure":
        """Values that are right to that share of themselves."""
        ends = Range(values, values).outwards(share)
        return cls(ends, share * np.abs(values), Strip(ends, _NONE), _NONE)

    @classmethod
    def exact(cls, number: Exact) -> "Enclosure":
        ends = Range(*map(np.array, number.ends))
        return cls(ends, ends.width, Strip(ends, _NONE), _NONE)

    @classmethod
    def coordinate(cls, start: Array, stop: Array, rho: Array) -> "Enclosure":
        """The ellipse has its foci at the ends, and semi-axes that add up to ρ half-widths."""
        ends, half = Range(start, stop).outwards(4 * EPS), (stop - start) / 2 * (1 + 8 * EPS)
        beyond = Range.within(half * (rho - 1) ** 2 / (2 * rho))
        strip = Strip(ends.plus(beyond), half * (rho - 1) * (rho + 1) / (2 * rho))
        return cls(ends, 6 * EPS * ends.most, strip, _NONE)

    @property
    def parts(self) -> tuple[Array, ...]:
        return *self.range, self.rounding, *self.strip.real, self.strip.imag, self.rest

    def where(self, condition: Array, other: "Enclosure") -> "Enclosure":
        lo, hi, rounding, left, right, imag, rest = (
            np.where(condition, a, b) for a, b in zip(self.parts, other.parts, strict=True)
        )
        return Enclosure(Range(lo, hi), rounding, Strip(Range(left, right), imag), rest)

    def __neg__(self) -> "Enclosure":
        return applied(NEGATE, [self])

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        return applied(OPERATORS["-"], [self, other])

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        return applied(OPERATORS["*"], [self, other])

    def __truediv__(self, other: "Enclosure") -> "Enclosure":
        return applied(OPERATORS["/"], [self, other])

    def __pow__(self, exponent: int) -> "Enclosure":
        return applied(power(Exact.of(exponent)), [self])


def tail(imag: Array, rho: Array, degree: Array | int) -> Array:
    """How far a polynomial of this degree can be kept from an analytic function, on the cell.

    On the ellipse the imaginary part of Σ aₖTₖ is Σ aₖ ½(ρᵏ − ρ⁻ᵏ) sin kθ. If that is within
    `imag`, then |aₖ| ≤ (8/π) imag ρ⁻ᵏ/(1 − ρ⁻²). This is the sum over all k above the degree.
    """
    return imag * (8 / np.pi / ((rho - 1) * (1 - rho**-2.0)) * rho ** (-1.0 * degree))


def applied(operation: Operation, arguments: Sequence[Enclosure]) -> Enclosure:
    with np.errstate(all="ignore"):
        ranges = [a.range for a in arguments]
        if operation.is_root:  # sqrt(1 - x**2) must be defined at x = 1, where rounding passes 0
            (lo, hi), doubt = ranges[0], np.maximum(ROUNDED_ZERO, 4 * arguments[0].rounding)
            ranges = [Range(np.where(lo >= -doubt, np.maximum(lo, 0.0), lo), np.maximum(hi, 0.0))]
        result = operation.on_ranges(*ranges).outwards(operation.rounding)
        slopes = operation.slopes(*ranges)

        def spread(errors: Sequence[Array]) -> Array:
            """By the mean value theorem, or by the range if that says more."""
            terms = [
                np.where(error == 0, 0.0, slope.most * error)
                for slope, error in zip(slopes, errors, strict=True)
                if error.ndim or error
            ]
            if not terms:
                return _NONE
            total = reduce(np.add, terms)
            if 0 < operation.exponent < 1:
                total = np.fmin(total, errors[0] ** operation.exponent)
            return np.fmin(total, result.width)

        rounding = spread([a.rounding for a in arguments]) + operation.rounding * result.most
        rest = spread([a.rest for a in arguments])
        strip = _continued(operation, [a.strip for a in arguments], slopes).outwards()
        is_tight = (strip.imag <= _WILD * result.width) & np.isfinite(strip.real.width)
        if not is_tight.all():
            # The middle of the range stands in, at no cost if no argument moves along this axis.
            moves = reduce(np.logical_or, (a.strip.imag != 0 for a in arguments))
            rest = np.where(moves & ~is_tight, result.width / 2 + EPS * result.most, rest)
            real = Range(
                *(np.where(is_tight, *ends) for ends in zip(strip.real, result, strict=True))
            )
            strip = Strip(real, np.where(is_tight, strip.imag, 0.0))
        return Enclosure(result, rounding + _UNDERFLOW, strip, rest)


def _continued(operation: Operation, strips: Sequence[Strip], slopes: Sequence[Range]) -> Strip:
    if operation.on_strips:
        return operation.on_strips(*strips)
    factors = (np.where(slope.lo == slope.hi, slope.lo, np.nan) for slope in slopes)
    return reduce(Strip.plus, map(Strip.scaled, strips, factors))
