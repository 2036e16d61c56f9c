"""The constants of a formula, worked out exactly or to some 360 digits.

So a constant's double is off by one rounding, however much cancels on the way to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache, cached_property
from math import ceil, floor, inf, nextafter
from typing import Any

_BITS = 1200
_SCALE = 1 << 2 * _BITS
_NOTHING = Fraction(1, 10**150)  # numbers that are this near cannot be told apart
_LEAST_EXPONENT = -700  # a smaller decimal is not written out


@dataclass(frozen=True)
class Exact:
    """A real number between two fractions. What is not finite raises an `ArithmeticError`."""

    lo: Fraction
    hi: Fraction

    @classmethod
    def of(cls, number: str | float) -> "Exact":
        """A double, or the decimal that a text writes."""
        if abs(float(number)) == inf:
            raise OverflowError
        if float(number) == 0:
            digits, _, exponent = str(number).lower().partition("e")
            if not digits.strip("-0."):
                return cls(Fraction(0), Fraction(0))
            if float(exponent or 0) < _LEAST_EXPONENT:
                return cls(Fraction(0), Fraction(1, 10**323))
        return _between(Fraction(Decimal(number)))

    @cached_property
    def value(self) -> float:
        """The nearest double. It is zero only if the number cannot be told from zero."""
        if self.lo <= 0 <= self.hi:
            return 0.0
        return float((self.lo + self.hi) / 2) or nextafter(0.0, 1.0 if self.lo > 0 else -1.0)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The nearest doubles below and above the constant."""
        lo, hi = float(self.lo), float(self.hi)
        return (
            lo if lo <= self.lo else nextafter(lo, -inf),
            hi if hi >= self.hi else nextafter(hi, inf),
        )

    @property
    def is_double(self) -> bool:
        return self.lo == self.hi == self.value

    @property
    def is_sharp(self) -> bool:
        """Whether `value` is right to one rounding."""
        return self.hi - self.lo <= max(abs(Fraction(self.value)) / 2**64, _NOTHING)

    @cached_property
    def integer(self) -> int | None:
        """The whole number that it cannot be told from, as sqrt(4) from 2, if that is a double.

        A negative base has a power only if the exponent is that number.
        """
        nearest = round(self.value)
        is_whole = self.lo <= nearest <= self.hi and self.hi - self.lo <= _NOTHING
        return nearest if is_whole else None

    def __neg__(self) -> "Exact":
        return Exact(-self.hi, -self.lo)

    def __add__(self, other: "Exact") -> "Exact":
        return _between(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + -other

    def __mul__(self, other: "Exact") -> "Exact":
        return _between(*(a * b for a in {self.lo, self.hi} for b in {other.lo, other.hi}))

    def __truediv__(self, other: "Exact") -> "Exact":
        if other.lo <= 0 <= other.hi:
            raise ZeroDivisionError
        return self * Exact(1 / other.hi, 1 / other.lo)

    def __abs__(self) -> "Exact":
        return Exact(max(self.lo, -self.hi, Fraction(0)), max(-self.lo, self.hi))

    def __pow__(self, exponent: "Exact") -> "Exact":
        if exponent.integer is not None and (exponent.is_double or self.lo < 0):
            result = Exact.of(1)
            for bit in f"{abs(exponent.integer):b}":
                result = result * result * self if bit == "1" else result * result
            return result if exponent.integer >= 0 else Exact.of(1) / result
        if self.lo > 0:
            return elementary("exp", exponent * elementary("log", self))
        if self.hi < 0 or exponent.lo <= 0:
            raise ArithmeticError
        top = (Exact(self.hi, self.hi) ** exponent).hi if self.hi > 0 else Fraction(0)
        return Exact(Fraction(0), top)


def _between(*numbers: Fraction) -> Exact:
    """The hull of some fractions. Long ones are rounded outwards, so that none grows for ever."""
    lo, hi = min(numbers), max(numbers)
    if max(-lo, hi) >= 2**1024 - 2**971:
        raise OverflowError
    if max(lo.denominator, hi.denominator) > _SCALE:
        lo, hi = Fraction(floor(lo * _SCALE), _SCALE), Fraction(ceil(hi * _SCALE), _SCALE)
    return Exact(lo, hi)


def _arctangent(n: int) -> Exact:
    """arctan(1/n), by its series. Each term is cut by under one unit, and the tail is under one."""
    unit, count = 1 << _BITS, _BITS // (n.bit_length() - 1) // 2 + 1
    total = sum((-1) ** k * (unit // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(count))
    return Exact(Fraction(total - count - 1, unit), Fraction(total + count + 1, unit))


PI = Exact.of(16) * _arctangent(5) - Exact.of(4) * _arctangent(239)  # Machin's formula

_COMPOSED: dict[str, Callable[[Any, Any], Any]] = {
    "atan": lambda iv, a: iv.atan2(a, 1),
    "sinh": lambda iv, a: (iv.exp(a) - iv.exp(-a)) / 2,
    "cosh": lambda iv, a: (iv.exp(a) + iv.exp(-a)) / 2,
    "tanh": lambda iv, a: 1 - 2 / (1 + iv.exp(2 * a)),
    "log10": lambda iv, a: iv.log(a) / iv.log(10),
}


def elementary(name: str, argument: Exact) -> Exact:
    """A function of a constant, in mpmath's interval arithmetic."""
    if name.startswith("log") and argument.lo <= 0:
        raise ArithmeticError
    iv = _intervals()
    lo, hi = (iv.mpf(end.numerator) / end.denominator for end in (argument.lo, argument.hi))
    a = iv.mpf([lo.a, hi.b])
    result = _COMPOSED[name](iv, a) if name in _COMPOSED else getattr(iv, name)(a)
    if not abs(result).b < 2**1024:
        raise OverflowError
    lo, hi = (int(end * _SCALE) for end in (result.a, result.b))  # towards zero
    is_whole = result.a == result.b and result.a * _SCALE == lo
    return _between(Fraction(lo - (not is_whole), _SCALE), Fraction(hi + (not is_whole), _SCALE))


@cache
def _intervals() -> Any:
    from mpmath.ctx_iv import MPIntervalContext  # slow to import, and few formulas need it

    context = MPIntervalContext()
    context.prec = _BITS
    return context
