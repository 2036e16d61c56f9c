"""The map from the doubles on which the engines compute to the lines as they are stated.

It is affine between the lines, and keeps zero in its place. It stretches each gap, and so
multiplies each datum by a factor, which this module gives or bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.lines import AxisLines, StatedLines

_SLIGHT = 1e-9  # a stretch that is only bounded, since no tolerance could see it
SLIVER = 1e-6
"""A gap that stretches by more than this is a *sliver*: its lines are very near for doubles."""


class Gaps(NamedTuple):
    """Between the lines on one axis. A gap is its `ratio` times as wide as its doubles say."""

    lines: Array
    """With the ends of the domain."""
    ratios: Array
    errors: Array
    """The relative error of each ratio."""

    @classmethod
    def of(cls, stated: AxisLines, lines: Array) -> "Gaps":
        # The nearest double is off by ε/2 of a line. The error allows twice that at each end.
        widths = np.diff(lines)
        errors = 2 * EPS * np.maximum(np.abs(lines[:-1]), np.abs(lines[1:])) / widths
        is_displaced = np.isin(lines, stated.displaced)
        ratios = np.ones(len(widths))
        for k in np.flatnonzero((errors > _SLIGHT) | is_displaced[:-1] | is_displaced[1:]):
            ratios[k] = stated.widths(lines[k : k + 2])[0] / widths[k]
            # Three roundings. Around zero, each side's ratio and their mean are within 2ε of 1.
            errors[k] = 6 * EPS
        return cls(lines, ratios, errors)

    @property
    def stretches(self) -> Array:
        """s for each gap: its exact ratio, and the inverse of that, are at most 1 + s."""
        excess = np.maximum(self.ratios - 1, 1 / self.ratios - 1)
        return excess + self.errors * (1 + excess)

    def holding(self, lines: Array) -> Array:
        """The gap in which each cell between these lines starts."""
        return self.lines[1:-1].searchsorted(lines[:-1], "right")

    def widths(self, lines: Array) -> tuple[Array, Array]:
        """The stated widths of cells that lie in one gap each, and their relative errors."""
        gaps = self.holding(lines)
        return np.diff(lines) * self.ratios[gaps], self.errors[gaps] + 2 * EPS


_ONE_GAP = Gaps(np.array([-np.inf, np.inf]), np.ones(1), np.zeros(1))


@dataclass(frozen=True, eq=False)
class LineMap:
    """The gaps along each axis. By default, the doubles are the stated lines."""

    gaps: tuple[Gaps, ...] = (_ONE_GAP, _ONE_GAP)

    @classmethod
    def of(cls, stated: StatedLines, lines: Sequence[Array]) -> "LineMap":
        return cls(tuple(map(Gaps.of, stated, lines)))

    def same_as(self, other: "LineMap") -> bool:
        pairs = zip(self.gaps, other.gaps, strict=True)
        return all(all(map(np.array_equal, ours, theirs)) for ours, theirs in pairs)

    @property
    def largest_stretch(self) -> float:
        return float(max(gaps.stretches.max() for gaps in self.gaps))

    def jumps(self, axis: int) -> Array:
        """The ends of the slivers. With these lines, a quadrature keeps each stretch local."""
        gaps = self.gaps[axis]
        is_sliver = gaps.stretches > SLIVER
        return np.union1d(gaps.lines[:-1][is_sliver], gaps.lines[1:][is_sliver])

    def stretch(self, axis: int, lines: Array) -> Array:
        """The largest on each cell between these lines, which may hold several gaps."""
        gaps = self.gaps[axis]
        first, stretches = gaps.holding(lines), gaps.stretches
        last = np.maximum(first, np.searchsorted(gaps.lines[1:-1], lines[1:]))
        return np.maximum(np.maximum.reduceat(stretches[: last[-1] + 1], first), stretches[last])

    def relative_change(self, x: Array, y: Array) -> Array:
        """η: on each cell, the map multiplies or divides a datum by at most 1 + η."""
        along_x, along_y = self.stretch(0, x)[:, None], self.stretch(1, y)
        return along_x + along_y + along_x * along_y


IDENTITY = LineMap()
