"""The operations of formulas: on points, on constants, and on real and complex intervals."""

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.constants import Exact, elementary
from msfem.formulas.ranges import Range, Strip

LIBRARY_ULPS = 4
"""NumPy's elementary functions are assumed right to so many units in the last place."""
_LIBRARY = (LIBRARY_ULPS + 1) * EPS * 2  # an end of a range, and a value beside it, may both be off
_UNDERFLOW = -746.0
_ONE = Range(np.array(1.0), np.array(1.0))


class Operation(NamedTuple):
    """One step of a formula, in each arithmetic that formulas are run in."""

    name: str
    arity: int
    on_points: Callable[..., Array]
    on_constants: Callable[..., Exact]
    on_ranges: Callable[..., Range]
    slopes: Callable[..., tuple[Range, ...]]
    """The ranges of the operation's partial derivatives."""
    on_strips: Callable[..., Strip] | None
    """The operation on complex strips, or None if it is piecewise linear, as `abs` is."""
    rounding: float = 2 * EPS
    """A bound on the relative error that the operation itself adds."""
    period: float | None = None
    exponent: float = 1.0
    """The exponent, if the operation is a power."""
    is_root: bool = False
    """Whether the exponent is positive and not whole, so that the base may not be negative."""
    is_nonnegative: bool = False
    """Whether no argument gives a negative result."""
    exact_exponent: Exact | None = None

    def __reduce__(self) -> tuple[Callable[..., "Operation"], tuple[object]]:
        """Pickle it by its name or its exponent, since its functions are local ones."""
        if self.exact_exponent is None:
            return _named, (self.name,)
        return power, (self.exact_exponent,)

    @property
    def may_underflow(self) -> bool:
        """Whether a small result may lose digits. Sums, signs and choices lose none."""
        return self.rounding > 0 and self.name not in ("+", "-")


def _function(
    name: str,
    on_points: Callable[[Array], Array],
    steepest: Callable[[Range], Array],
    on_strips: Callable[[Strip], Strip],
    on_ranges: Callable[[Range], Range] | None = None,
    period: float | None = None,
) -> Operation:
    """One of NumPy's functions. It is increasing, unless `on_ranges` says otherwise."""
    return Operation(
        name,
        1,
        on_points,
        partial(elementary, name),
        on_ranges or (lambda a: a.rising(on_points)),
        lambda a: (Range.within(steepest(a)),),
        on_strips,
        _LIBRARY,
        period,
    )


def _exponential(a: Array) -> Array:
    # Most of the domain lies in the far tail of a narrow feature, where exp is slow to say 0.
    return np.zeros((1,) * a.ndim) if a.size > 1 and a.max() < _UNDERFLOW else np.exp(a)


def _choice(name: str, choose: np.ufunc, pick: Callable[..., object]) -> Operation:
    """`min` or `max`."""

    def slopes(a: Range, b: Range) -> tuple[Range, ...]:
        low, high = (a, b) if name == "min" else (b, a)
        is_always_first = low.hi <= high.lo
        is_never_first = ~is_always_first & (high.hi <= low.lo)
        first = Range(np.where(is_always_first, 1.0, 0.0), np.where(is_never_first, 0.0, 1.0))
        return first, _ONE.minus(first)

    def on_constants(a: Exact, b: Exact) -> Exact:
        return Exact(pick(a.lo, b.lo), pick(a.hi, b.hi))  # type: ignore[arg-type]

    def on_ranges(a: Range, b: Range) -> Range:
        return Range(choose(a.lo, b.lo), choose(a.hi, b.hi))

    return Operation(name, 2, choose, on_constants, on_ranges, slopes, None, 0.0)


def _signs(a: Range) -> tuple[Range, ...]:
    """The range of the slope of `abs`."""
    return (Range(np.where(a.lo >= 0, 1.0, -1.0), np.where((a.lo < 0) & (a.hi <= 0), -1.0, 1.0)),)


@cache
def power(exact: Exact) -> Operation:
    """A fixed power. Only one with a whole exponent takes a negative base."""
    p, is_whole = exact.value, exact.integer is not None
    is_even = is_whole and p % 2 == 0

    def on_points(a: Array) -> Array:
        # An exponent that is not whole may still round to a whole double.
        return (a if is_whole else np.where(a < 0, np.nan, a)) ** p

    def on_ranges(a: Range) -> Range:
        base = a.modulus() if is_even else a
        result = Range.between(on_points(base.lo), on_points(base.hi))
        return result.defined_where(a.least > 0) if p < 0 else result

    def slopes(a: Range) -> tuple[Range, ...]:
        return (Range.within(abs(p) * (a.most if p > 1 else a.least) ** (p - 1)),)

    def on_strips(a: Strip) -> Strip:
        if not is_whole or not 0 < abs(p) <= 64:
            sign = np.sign(a.real.lo) if is_whole else 1.0
            return a.scaled(sign).log().outwards().scaled(p).outwards().exp().scaled(sign**p)
        # By repeated squaring.
        result = base = a if p > 0 else a.inverse().outwards()
        for bit in f"{abs(int(p)):b}"[1:]:
            result = result.square().outwards()
            result = result.times(base).outwards() if bit == "1" else result
        return result

    # A rounded exponent moves the result by its logarithm, which is under 746, times the rounding.
    rounding = _LIBRARY + (0 if exact.is_double else 746 * EPS)
    operation = Operation("^", 1, on_points, lambda a: a**exact, on_ranges, slopes, on_strips)
    return operation._replace(
        rounding=rounding,
        exact_exponent=exact,
        exponent=p,
        is_root=p > 0 and not is_whole,
        is_nonnegative=is_even,
    )


NEGATE = Operation(
    "negate",
    1,
    np.negative,
    operator.neg,
    Range.negated,
    lambda a: (_ONE.negated(),),
    lambda a: Strip(a.real.negated(), a.imag),
    0.0,
)

OPERATORS = {
    "+": Operation("+", 2, np.add, operator.add, Range.plus, lambda a, b: (_ONE, _ONE), Strip.plus),
    "-": Operation(
        "-",
        2,
        np.subtract,
        operator.sub,
        Range.minus,
        lambda a, b: (_ONE, _ONE.negated()),
        Strip.minus,
    ),
    "*": Operation(
        "*", 2, np.multiply, operator.mul, Range.times, lambda a, b: (b, a), Strip.times
    ),
    "/": Operation(
        "/",
        2,
        np.divide,
        operator.truediv,
        lambda a, b: a.times(b.inverse().outwards(0.0)),
        lambda a, b: (inverse := b.inverse(), a.times(inverse).times(inverse.negated())),
        lambda a, b: a.times(b.inverse().outwards()),
        3 * EPS,
    ),
}

_EXP = _function("exp", _exponential, lambda a: _exponential(a.hi), Strip.exp)
_UNARY = (
    _function("sin", np.sin, lambda a: np.array(1.0), Strip.sin, Range.sin, 2 * np.pi),
    _function("cos", np.cos, lambda a: np.array(1.0), Strip.cos, Range.cos, 2 * np.pi),
    _function(
        "tan",
        np.tan,
        lambda a: 1 / a.cos().least ** 2,
        lambda a: a.sin().outwards().times(a.cos().outwards().inverse().outwards()),
        lambda a: a.rising(np.tan).defined_where(a.cos().least > 0),
    ),
    _function("atan", np.arctan, lambda a: 1 / (1 + a.least**2), Strip.atan),
    _function("sinh", np.sinh, lambda a: np.cosh(a.most), Strip.sinh),
    _function(
        "cosh",
        np.cosh,
        lambda a: np.sinh(a.most),
        Strip.cosh,
        lambda a: a.modulus().rising(np.cosh),
    ),
    _function("tanh", np.tanh, lambda a: 1 / np.cosh(a.least) ** 2, Strip.tanh),
    _EXP._replace(is_nonnegative=True),
    _function("log", np.log, lambda a: 1 / a.least, Strip.log),
    _function("log10", np.log10, lambda a: 1 / a.least, lambda a: a.log().scaled(1 / np.log(10))),
)

FUNCTIONS = {operation.name: operation for operation in _UNARY} | {
    "sqrt": power(Exact.of(0.5)),
    "abs": Operation("abs", 1, np.abs, abs, Range.modulus, _signs, None, 0.0),
    "min": _choice("min", np.minimum, min),
    "max": _choice("max", np.maximum, max),
}


def _named(name: str) -> Operation:
    return {NEGATE.name: NEGATE, **OPERATORS, **FUNCTIONS}[name]
