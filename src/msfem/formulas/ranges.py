"""Interval arithmetic, real and complex. NaN means that nothing is known.

A comparison with NaN is false. So ask for what is proved, as `is_zero` does, and never for its
opposite: then the unknown takes the cautious branch.

Results are not yet rounded outwards: `enclosure.py` does that once for each operation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array

_HUGE = float(np.finfo(float).max)
UNDERFLOW = float(np.finfo(float).tiny)
"""A bound on what one operation loses where its result is too small for a full double."""


class Range(NamedTuple):
    """Real intervals, one for each entry of two arrays that broadcast."""

    lo: Array
    hi: Array

    @classmethod
    def between(cls, a: Array, b: Array) -> "Range":
        return cls(np.minimum(a, b), np.maximum(a, b))

    @classmethod
    def within(cls, size: Array) -> "Range":
        return cls(-size, size)

    @property
    def width(self) -> Array:
        return self.hi - self.lo

    @property
    def least(self) -> Array:
        """The distance from zero."""
        return np.maximum(0.0, np.maximum(self.lo, -self.hi))

    @property
    def most(self) -> Array:
        """The largest modulus."""
        return np.maximum(-self.lo, self.hi)

    @property
    def is_zero(self) -> Array:
        """Where the range is proved to be exactly zero."""
        return (self.lo == 0) & (self.hi == 0)

    def defined_where(self, condition: Array) -> "Range":
        """This range, but unknown wherever the condition fails."""
        return Range(np.where(condition, self.lo, np.nan), np.where(condition, self.hi, np.nan))

    def outwards(self, share: float, underflow: Array | float = UNDERFLOW) -> "Range":
        """This range, wider by that share of each end, and by what underflow may have lost."""
        # An overflow means "at least huge": 1/cosh(1000*x) is a fine formula.
        lo, hi = np.minimum(self.lo, _HUGE), np.maximum(self.hi, -_HUGE)
        return Range(lo - (share * np.abs(lo) + underflow), hi + (share * np.abs(hi) + underflow))

    def hull(self, other: "Range") -> "Range":
        return Range(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def negated(self) -> "Range":
        return Range(-self.hi, -self.lo)

    def plus(self, other: "Range") -> "Range":
        return Range(self.lo + other.lo, self.hi + other.hi)

    def minus(self, other: "Range") -> "Range":
        return Range(self.lo - other.hi, self.hi - other.lo)

    def times(self, other: "Range") -> "Range":
        first = Range.between(self.lo * other.lo, self.lo * other.hi)
        return first.hull(Range.between(self.hi * other.lo, self.hi * other.hi))

    def inverse(self) -> "Range":
        return Range(1 / self.hi, 1 / self.lo).defined_where(self.least > 0)

    def modulus(self) -> "Range":
        return Range(self.least, self.most)

    def rising(self, function: Callable[[Array], Array]) -> "Range":
        """The image of this range under an increasing function."""
        return Range(function(self.lo), function(self.hi))

    def cos(self) -> "Range":
        return self._wave(np.cos, 0.0)

    def sin(self) -> "Range":
        return self._wave(np.sin, 0.25)

    def _wave(self, function: np.ufunc, peak: float) -> "Range":
        """The range of a sine or cosine, whose maxima lie at `peak` plus whole periods."""
        # In periods: 2π, the quotient and two sums are rounded, each by ε of at most 1 + |x|.
        error = 4 * EPS * (1 + self.most)
        start = self.lo / (2 * np.pi) - peak - error
        stop = self.hi / (2 * np.pi) - peak + error
        ends = Range.between(function(self.lo), function(self.hi))
        lo = np.where(np.floor(stop - 0.5) >= start - 0.5, -1.0, ends.lo)
        return Range(lo, np.where(np.floor(stop) >= start, 1.0, ends.hi))


class Strip(NamedTuple):
    """The complex numbers whose real part is in `real`, and whose imaginary part is within `imag`.

    Each function here is NaN unless it is analytic on all of its argument.
    """

    real: Range
    imag: Array

    def outwards(self) -> "Strip":
        """This strip, wider by the rounding of any one method below.

        None chains over 3 library calls of 5 units and 8 roundings, or cancels larger terms.
        """
        share = 32 * EPS
        real = self.real.plus(Range.within(share * self.real.most + UNDERFLOW))
        return Strip(real, self.imag * (1 + share) + UNDERFLOW)

    def plus(self, other: "Strip") -> "Strip":
        return Strip(self.real.plus(other.real), self.imag + other.imag)

    def minus(self, other: "Strip") -> "Strip":
        return Strip(self.real.minus(other.real), self.imag + other.imag)

    def scaled(self, factor: Array | float) -> "Strip":
        real = Range.between(factor * self.real.lo, factor * self.real.hi)
        return Strip(real, np.abs(factor) * self.imag)

    def times(self, other: "Strip") -> "Strip":
        real = self.real.times(other.real).plus(Range.within(self.imag * other.imag))
        return Strip(real, self.real.most * other.imag + other.real.most * self.imag)

    def square(self) -> "Strip":
        least, most = self.real.modulus()
        return Strip(Range(least**2 - self.imag**2, most**2), 2 * most * self.imag)

    def inverse(self) -> "Strip":
        least, most = self.real.modulus().defined_where(self.real.least > 0)
        lowest = 1 / np.maximum(*(x + self.imag * (self.imag / x) for x in (least, most)))
        imag = np.minimum(self.imag / least, 0.5) / least
        return Strip(Range(lowest, 1 / least), imag).scaled(np.sign(self.real.lo))

    def exp(self) -> "Strip":
        return self._turned(self.real.rising(np.exp), np.exp(self.real.hi))

    def sinh(self) -> "Strip":
        return self._turned(self.real.rising(np.sinh), np.cosh(self.real.most))

    def cosh(self) -> "Strip":
        return self._turned(self.real.modulus().rising(np.cosh), np.sinh(self.real.most))

    def _turned(self, along: Range, across: Array) -> "Strip":
        """`along` times cos y, plus i `across` times sin y."""
        cosine = Range(np.cos(np.minimum(self.imag, np.pi)), np.array(1.0))
        return Strip(along.times(cosine), across * np.sin(np.minimum(self.imag, np.pi / 2)))

    def sin(self) -> "Strip":
        return self._swollen(self.real.sin(), self.real.cos())

    def cos(self) -> "Strip":
        return self._swollen(self.real.cos(), self.real.sin())

    def _swollen(self, along: Range, across: Range) -> "Strip":
        """`along` times cosh y, plus i `across` times sinh y."""
        real = along.times(Range(np.array(1.0), np.cosh(self.imag)))
        return Strip(real, across.most * np.sinh(self.imag))

    def log(self) -> "Strip":
        lo, hi = self.real.defined_where(self.real.lo > 0)
        top = np.log(np.hypot(hi, self.imag) * (1 + 8 * EPS))
        return Strip(Range(np.log(lo), top), np.arctan(self.imag / lo))

    def tanh(self) -> "Strip":
        """±(2/(1 + exp(∓2z)) − 1), with the sign that makes the exponential small."""
        sign = np.where(self.real.lo + self.real.hi < 0, -1.0, 1.0)
        divisor = self.scaled(-2 * sign).exp().outwards().plus(_ONE).outwards()
        return divisor.inverse().outwards().scaled(2.0).minus(_ONE).scaled(sign)

    def atan(self) -> "Strip":
        """arctan, by its slope 1/((z − i)(z + i)) on the way up from the real axis."""
        least = self.real.least
        gaps = np.hypot(least, np.maximum(1 - self.imag, 0.0)) * np.hypot(least, 1.0)
        change = self.imag / gaps
        return Strip(self.real.rising(np.arctan).plus(Range.within(change)), change)


_ONE = Strip(Range(np.array(1.0), np.array(1.0)), np.array(0.0))
