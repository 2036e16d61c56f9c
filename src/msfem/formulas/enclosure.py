"""What is proved of a formula on cells: its range, its rounding, and how smooth it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import VANISHING
from msfem.formulas.constants import Exact
from msfem.formulas.operations import NEGATE, OPERATORS, Operation, power
from msfem.formulas.ranges import UNDERFLOW, Range, Strip

_NONE = np.array(0.0)
_WILD = 1e8  # a strip this much larger than the range is of no use


@dataclass(frozen=True, eq=False)
class Enclosure:
    """What is proved of a function g on each of some cells, and on Bernstein ellipses around them.

    On the cell, g is within `rest` of a function that is analytic inside the ellipses of the
    cell, and lies in `strip` there. Its computed values are within `rounding` of it, and so are
    its exact ones two roundings of the coordinates away. On the cell, all of these lie in `range`.
    """

    range: Range
    rounding: Array
    strip: Strip
    rest: Array

    @classmethod
    def constant(cls, values: Array, share: float) -> "Enclosure":
        """The enclosure of constants that are right to that share of themselves."""
        ends = Range(values, values).outwards(share, 0.0)
        return cls(ends, share * np.abs(values), Strip(ends, _NONE), _NONE)

    @classmethod
    def exact(cls, number: Exact) -> "Enclosure":
        ends = Range(*map(np.array, number.ends))
        return cls(ends, ends.width, Strip(ends, _NONE), _NONE)

    @classmethod
    def coordinate(cls, start: Array, stop: Array, rho: Array) -> "Enclosure":
        """The enclosure of a coordinate, on the ellipse with foci at the cell's ends and that ρ.

        A computed point is off by up to 2ε of the larger end, and a stated line by 2ε. The range
        has room for both, and so has `rounding`.
        """
        ends = Range(start, stop).outwards(4 * EPS, 0.0)
        half = (stop - start) / 2 * (1 + 8 * EPS)  # for the roundings of the two semi-axes
        beyond = Range.within(half * (rho - 1) ** 2 / (2 * rho))
        strip = Strip(ends.plus(beyond), half * (rho - 1) * (rho + 1) / (2 * rho))
        return cls(ends, 6 * EPS * ends.most, strip, _NONE)

    @property
    def parts(self) -> tuple[Array, ...]:
        return *self.range, self.rounding, *self.strip.real, self.strip.imag, self.rest

    @property
    def is_lost(self) -> Array:
        """Where underflow or rounding leaves not even the size of the value known."""
        return (self.rounding > VANISHING) & (self.rounding >= self.range.most / 2)

    def where(self, condition: Array, other: "Enclosure") -> "Enclosure":
        """This enclosure where the condition holds, and the other elsewhere."""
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
    """The enclosure of an operation's result, from those of its arguments."""
    with np.errstate(all="ignore"):
        ranges = [_base_of_root(a) if operation.is_root else a.range for a in arguments]
        result = _rounded_outwards(operation, ranges)
        slopes = operation.slopes(*ranges)
        lost = UNDERFLOW if operation.may_underflow else 0.0

        def spread(errors: Sequence[Array]) -> Array:
            """The result's error from the arguments': by the mean value theorem, or its range."""
            terms = [
                np.where(error == 0, 0.0, (slope.most + lost) * error + lost)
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
        moves = reduce(np.logical_or, (a.strip.imag != 0 for a in arguments))
        strip = _continued(operation, [a.strip for a in arguments], slopes)
        strip = Strip(strip.real, np.where(moves, strip.imag, 0.0))
        is_tight = (strip.imag <= _WILD * result.width) & np.isfinite(strip.real.width)
        if not is_tight.all():
            # The middle of the range stands in, at no cost if no argument moves along this axis.
            rest = np.where(moves & ~is_tight, result.width / 2 + EPS * result.most, rest)
            real = Range(
                *(np.where(is_tight, *ends) for ends in zip(strip.real, result, strict=True))
            )
            strip = Strip(real, np.where(is_tight, strip.imag, 0.0))
        return Enclosure(result, rounding + UNDERFLOW, strip, rest)


def _base_of_root(base: Enclosure) -> Range:
    """The base's range, cut off at 0 where only rounding takes it below: sqrt(1 - x^2) at 1."""
    lo, hi = base.range
    is_rounded_zero = (lo < 0) & (lo >= -4 * base.rounding)
    return Range(np.where(is_rounded_zero, 0.0, lo), np.maximum(hi, 0.0))


def _rounded_outwards(operation: Operation, arguments: Sequence[Range]) -> Range:
    """The result's range. Underflow widens it too, but keeps exact zeros and known signs."""
    result = operation.on_ranges(*arguments)
    if not operation.may_underflow:
        return result.outwards(operation.rounding, 0.0)
    lo, hi = result.outwards(operation.rounding)
    if np.all(result.least > 0):
        return Range(lo, hi)
    # Only a negative argument can give a negative result that is too small to show its sign.
    are_nonnegative = reduce(np.logical_and, (argument.lo >= 0 for argument in arguments))
    is_nonnegative = (result.lo >= 0) & (are_nonnegative | operation.is_nonnegative)
    is_zero = result.is_zero & reduce(np.logical_or, (argument.is_zero for argument in arguments))
    lo = np.where(is_nonnegative | is_zero, np.maximum(lo, 0.0), lo)
    return Range(lo, np.where(is_zero, 0.0, hi))


def _continued(operation: Operation, strips: Sequence[Strip], slopes: Sequence[Range]) -> Strip:
    """The result's values on the ellipse."""
    if operation.on_strips:
        return operation.on_strips(*strips).outwards()
    # Each factor is 0 or ±1, and only one is not 0, so nothing is rounded.
    factors = (np.where(slope.lo == slope.hi, slope.lo, np.nan) for slope in slopes)
    return reduce(Strip.plus, map(Strip.scaled, strips, factors))
