"""Numbers with a proved error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from msfem.arrays import EPS

UPWARDS = 1 + 2.0**-20
"""The factor that covers the rounding of the errors themselves.

They are sums, products and roots of positive numbers, in chains of under 2³¹ operations.
"""


@dataclass(frozen=True)
class Ball:
    """The exact number, or each of an array of them, is within `radius` of `middle`."""

    middle: Any = 0.0
    radius: Any = 0.0

    def __post_init__(self) -> None:
        radius = self.radius
        least = radius.min(initial=0.0) if isinstance(radius, np.ndarray) else radius
        if not least >= 0:
            raise FloatingPointError("the radius of an enclosure is negative or unknown")

    @property
    def upper(self) -> Any:
        """An upper bound of the exact number. The 2ε covers the rounding of this sum."""
        return self.middle + (UPWARDS * self.radius + 2 * EPS * np.abs(self.middle))

    @property
    def lower(self) -> Any:
        return self.middle - (UPWARDS * self.radius + 2 * EPS * np.abs(self.middle))

    def __add__(self, other: "Ball") -> "Ball":
        middle = self.middle + other.middle
        return Ball(middle, self.radius + other.radius + EPS * np.abs(middle))

    def __sub__(self, other: "Ball") -> "Ball":
        return self + Ball(-other.middle, other.radius)

    def __mul__(self, factor: Any) -> "Ball":
        """The product with a number that is right to three roundings. 2ε covers a fourth too."""
        middle = self.middle * factor
        return Ball(middle, self.radius * np.abs(factor) + 2 * EPS * np.abs(middle))

    def times(self, other: "Ball") -> "Ball":
        """The product with another ball."""
        return (self * other.middle).widened((np.abs(self.middle) + self.radius) * other.radius)

    def widened(self, by: Any) -> "Ball":
        return Ball(self.middle, self.radius + by)

    def total(self) -> "Ball":
        """The sum of all entries. It goes an axis at a time, so each is in few additions."""
        middle = np.asarray(self.middle)
        radius = np.sum(self.radius + EPS * sum(middle.shape) * np.abs(middle))
        for _ in middle.shape:
            middle = middle.sum(axis=-1)
        return Ball(float(middle), float(radius))
