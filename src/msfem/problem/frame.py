"""The stated lines of a problem are decimals. We compute on their nearest doubles.

The piecewise affine map from the one geometry to the other stretches the gaps between the lines.
That multiplies each datum by a factor near 1, which this module bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.geometry import Box
from msfem.problem.smoothness import Datum

# A gap that could stretch by more than this is taken as its doubles have it.
_MOST_STRETCH = 0.25
_MOST_BETWEEN_DATA = 1e-6


@dataclass(frozen=True, eq=False)
class Frame:
    """For each axis, the inner lines, and the relative stretch of each gap around them."""

    lines: Vector = (np.empty(0), np.empty(0))
    stretches: Vector = (np.zeros(1), np.zeros(1))

    @classmethod
    def of(cls, domain: Box, data: Sequence[Datum]) -> "Frame":
        (x, in_x), (y, in_y) = (
            stretches_along(domain.extent(a), [d.jumps(a) for d in data]) for a in (0, 1)
        )
        return cls((x, y), (in_x, in_y))

    def same_as(self, other: "Frame") -> bool:
        ours, theirs = (self.lines + self.stretches, other.lines + other.stretches)
        return all(map(np.array_equal, ours, theirs))

    def stretch(self, axis: int, lines: Array) -> Array:
        """The largest on each cell between these lines."""
        inner, stretches = self.lines[axis], self.stretches[axis]
        first = np.searchsorted(inner, lines[:-1], side="right")
        last = np.maximum(first, np.searchsorted(inner, lines[1:]))
        return np.maximum(np.maximum.reduceat(stretches[: last[-1] + 1], first), stretches[last])

    def doubt(self, x: Array, y: Array, twice: bool = False) -> Array:
        """η: on each cell, the map changes a datum by at most this share of itself.

        A goal's load is changed `twice`, since it is divided by the size of its region.
        """
        both = np.add.outer(self.stretch(0, x), self.stretch(1, y))
        share = both / (1 - both)
        return share * (2 + share) if twice else share


def stretches_along(ends: tuple[float, float], jumps: Sequence[Array]) -> Vector:
    """The inner lines of all data on one axis, and the stretch of each gap."""

    def stretches(inner: Array, most: float) -> Array:
        lines = np.unique(np.append(inner, ends))
        shares = 2 * EPS * np.maximum(np.abs(lines[:-1]), np.abs(lines[1:])) / np.diff(lines)
        return np.where(shares <= most, shares, 0.0)[
            np.searchsorted(lines, every[:-1], "right") - 1
        ]

    every = np.unique(np.concatenate([ends, *jumps]))
    own = [stretches(inner, _MOST_STRETCH) for inner in jumps]
    return every[1:-1], np.max([stretches(every, _MOST_BETWEEN_DATA), *own], axis=0)
