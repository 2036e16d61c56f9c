"""The operations of formulas: on points, and on intervals.

An interval version returns a range that holds every value, NaN where it cannot, and says whether
the operation is *tame* there: its argument moves so little, on the operation's own scale, that it
can hide no spike, kink or oscillation between a few Gauss points.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from msfem.arrays import Array


class Range(NamedTuple):
    lo: Array
    hi: Array

    @property
    def width(self) -> Array:
        return self.hi - self.lo

    @property
    def least(self) -> Array:
        """The distance from zero."""
        return np.maximum(0.0, np.maximum(self.lo, -self.hi))

    @property
    def most(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    def defined_where(self, condition: Array) -> "Range":
        return Range(np.where(condition, self.lo, np.nan), np.where(condition, self.hi, np.nan))


Ranged = tuple[Range, Any]
"""A range, and where the operation was tame."""


class Operation(NamedTuple):
    arity: int
    on_points: Callable[..., Array]
    on_ranges: Callable[..., Ranged]
    degree: float = 1.0
    """Of a power, multiplied by the powers inside its base."""


_TAME_ANGLE = 4.8  # three quarters of a period
_TAME_EXPONENT = 3.0
_TAME_RATIO = 2.0
_UNDERFLOW = -746.0
_ROUNDED_ZERO = 1e-14  # sqrt(1 - x**2) must be defined at x = 1, where outward rounding passes 0


def _hull(a: Array, b: Array) -> Range:
    return Range(np.minimum(a, b), np.maximum(a, b))


def _far_from_zero(a: Range) -> Array:
    return a.most <= _TAME_RATIO * a.least


def _multiply(a: Range, b: Range) -> Ranged:
    first, second = _hull(a.lo * b.lo, a.lo * b.hi), _hull(a.hi * b.lo, a.hi * b.hi)
    return Range(np.minimum(first.lo, second.lo), np.maximum(first.hi, second.hi)), True


def _divide(a: Range, b: Range) -> Ranged:
    inverse = Range(1 / b.hi, 1 / b.lo).defined_where(b.least > 0)
    return _multiply(a, inverse)[0], _far_from_zero(b)


def _cosine(a: Range, peak: float = 0.0) -> Ranged:
    start, stop = (a.lo - peak) / (2 * np.pi), (a.hi - peak) / (2 * np.pi)
    function = np.sin if peak else np.cos
    ends = _hull(function(a.lo), function(a.hi))
    hi = np.where(np.floor(stop) >= start, 1.0, ends.hi)
    lo = np.where(np.floor(stop - 0.5) >= start - 0.5, -1.0, ends.lo)
    return Range(lo, hi), a.width <= _TAME_ANGLE


def _tangent(a: Range) -> Ranged:
    cosine = _cosine(a)[0]
    ends = Range(np.tan(a.lo), np.tan(a.hi))
    return ends.defined_where(cosine.least > 0), _far_from_zero(cosine)


def _increasing(function: Callable[[Array], Array], tame: Callable[[Range], Array]) -> Operation:
    return Operation(1, function, lambda a: (Range(function(a.lo), function(a.hi)), tame(a)))


def _exponential(a: Array) -> Array:
    # Most of the domain lies in the far tail of a narrow feature, where exp is slow to say 0.
    return np.zeros((1,) * a.ndim) if a.size > 1 and a.max() < _UNDERFLOW else np.exp(a)


def _short(a: Range) -> Array:
    return a.width <= _TAME_EXPONENT


def _saturated(a: Range) -> Array:
    return a.width <= np.maximum(1.0, a.least)


def _choice(choose: Callable[[Array, Array], Array]) -> Operation:
    def on_ranges(a: Range, b: Range) -> Ranged:
        return Range(choose(a.lo, b.lo), choose(a.hi, b.hi)), (a.hi <= b.lo) | (b.hi <= a.lo)

    return Operation(2, choose, on_ranges)


def power(exponent: float, inner_degree: float = 1.0) -> Operation:
    """A fixed power. A low whole one is always tame, unless it is stacked on others."""
    whole, degree = exponent == round(exponent), max(1.0, abs(exponent)) * inner_degree
    low = whole and 0 <= exponent <= 4 and degree <= 16

    def on_points(a: Array) -> Array:
        return (a if whole else np.where((a < 0) & (a >= -_ROUNDED_ZERO), 0.0, a)) ** exponent

    def on_ranges(a: Range) -> Ranged:
        base = Range(a.least, a.most) if exponent % 2 == 0 else a
        result = _hull(on_points(base.lo), on_points(base.hi))
        if exponent < 0:
            result = result.defined_where(a.least > 0)
        gentle = abs(exponent) * np.log(a.most / a.least) <= _TAME_EXPONENT
        return result, low | (gentle & _far_from_zero(a))

    return Operation(1, on_points, on_ranges, degree)


NEGATE = Operation(1, np.negative, lambda a: (Range(-a.hi, -a.lo), True))

OPERATORS = {
    "+": Operation(2, np.add, lambda a, b: (Range(a.lo + b.lo, a.hi + b.hi), True)),
    "-": Operation(2, np.subtract, lambda a, b: (Range(a.lo - b.hi, a.hi - b.lo), True)),
    "*": Operation(2, np.multiply, _multiply),
    "/": Operation(2, np.divide, _divide),
}

FUNCTIONS = {
    "sin": Operation(1, np.sin, lambda a: _cosine(a, peak=np.pi / 2)),
    "cos": Operation(1, np.cos, _cosine),
    "tan": Operation(1, np.tan, _tangent),
    "atan": _increasing(np.arctan, _saturated),
    "sinh": _increasing(np.sinh, _short),
    "cosh": Operation(1, np.cosh, lambda a: (Range(np.cosh(a.least), np.cosh(a.most)), _short(a))),
    "tanh": _increasing(np.tanh, _saturated),
    "exp": _increasing(_exponential, _short),
    "log": _increasing(np.log, _far_from_zero),
    "log10": _increasing(np.log10, _far_from_zero),
    "sqrt": power(0.5),
    "abs": Operation(1, np.abs, lambda a: (Range(a.least, a.most), (a.lo >= 0) | (a.hi <= 0))),
    "min": _choice(np.minimum),
    "max": _choice(np.maximum),
}
