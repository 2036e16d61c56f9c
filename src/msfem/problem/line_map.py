"""The map from the doubles on which the engines compute to the lines as they are stated.

It is affine between the lines, and keeps zero in its place. It stretches each gap, and so
multiplies each datum by a factor, which this module gives or bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ulp
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Box
from msfem.problem.lines import AxisLines, StatedLines

_SLIGHT = 1e-9  # a stretch that is only bounded, since no tolerance could see it
_THIN = 1e-7
_SLIVER = 1e-6
"""A gap that stretches by more than this is a *sliver*: its lines are very near for doubles."""


class Gaps(NamedTuple):
    """The gaps between one axis's lines. Each is its ratio times as wide as its doubles say."""

    lines: Array
    """The doubles of the lines, with the ends of the domain."""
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

    @property
    def shares(self) -> Array:
        """The width of each gap, over that of its wider neighbour. It is infinite with none."""
        widths = np.diff(self.lines)
        around = np.maximum(np.r_[0.0, widths[:-1]], np.r_[widths[1:], 0.0])
        return np.divide(widths, around, out=np.full(len(widths), np.inf), where=around > 0)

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
    missing: tuple[Array, ...] = (np.empty(0), np.empty(0))
    """Lines of loads that the map does not follow, since each is a hair from one that it does."""

    @classmethod
    def of(cls, stated: StatedLines, lines: Sequence[Array]) -> "LineMap":
        return cls(tuple(map(Gaps.of, stated, lines)))

    def same_as(self, other: "LineMap") -> bool:
        pairs = zip(self.gaps, other.gaps, strict=True)
        has_gaps = all(all(map(np.array_equal, ours, theirs)) for ours, theirs in pairs)
        return has_gaps and all(map(np.array_equal, self.missing, other.missing))

    def closing(
        self, stated: StatedLines, unwanted: Sequence[Array], firm: Sequence[Array]
    ) -> "LineMap":
        """The map less one end of each `unwanted` gap. The `firm` lines stay."""
        kept, missing = [], []
        for gaps, is_unwanted, own, before in zip(
            self.gaps, unwanted, firm, self.missing, strict=True
        ):
            # A gap loses its right end or, if that is firm, its left one.
            is_firm = np.isin(gaps.lines, own)
            is_lost = np.r_[False, is_unwanted] | np.r_[is_unwanted & is_firm[1:], False]
            kept.append(gaps.lines[is_firm | ~is_lost])
            missing.append(np.append(before, gaps.lines[is_lost & ~is_firm]))
        if all(len(now) == len(before) for now, before in zip(missing, self.missing, strict=True)):
            return self
        return LineMap(LineMap.of(stated, kept).gaps, tuple(missing))

    @cached_property
    def strips(self) -> list[list[tuple[float, float]]]:
        """On each axis, from each missing line to the nearest kept one. Loads are unknown there.

        A stated line is within 2 units of its double, and the map moves it by under 4 more.
        """
        strips: list[list[tuple[float, float]]] = [[] for _ in self.missing]
        for own, gaps, missing in zip(strips, self.gaps, self.missing, strict=False):
            for line in missing.tolist():
                nearest = float(gaps.lines[np.abs(gaps.lines - line).argmin()])
                margin = 8 * ulp(max(abs(line), abs(nearest)))
                own.append((min(line, nearest) - margin, max(line, nearest) + margin))
        return strips

    def share_in_strips(self, x: Array, y: Array) -> Array | None:
        """A bound on the share of each cell that lies in `strips`, or None if there are none.

        It is doubled, so that it is at least 1 for a cell whose centre lies in one.
        """
        if not any(self.strips):
            return None
        shares = []
        for lines, strips in zip((x, y), self.strips, strict=True):
            inside = np.zeros(len(lines) - 1)
            for start, stop in strips:
                inside += np.maximum(np.minimum(lines[1:], stop) - np.maximum(lines[:-1], start), 0)
            shares.append(2 * inside / np.diff(lines))
        # The map weighs a load by each axis's stretch, and a mean square by their squares.
        return np.add.outer(*shares) * (1 + self.relative_change(x, y)) ** 2

    def with_strips(self, box: Box) -> Box:
        """The box, grown over each strip that touches it."""
        ends = list(box)
        for axis, strips in enumerate(self.strips):
            first, last = box.extent(axis)
            for start, stop in (s for s in strips if s[0] <= last and first <= s[1]):
                ends[2 * axis] = min(ends[2 * axis], start)
                ends[2 * axis + 1] = max(ends[2 * axis + 1], stop)
        return Box(*ends)

    @property
    def largest_stretch(self) -> float:
        return float(max(gaps.stretches.max() for gaps in self.gaps))

    @property
    def has_thin_gap(self) -> bool:
        """Whether some gap is a sliver, or so much thinner than another that solvers may stall."""
        widths = [np.diff(gaps.lines) for gaps in self.gaps]
        return self.largest_stretch > _SLIVER or any(w.min() < _THIN * w.max() for w in widths)

    def jumps(self, axis: int) -> Array:
        """The ends of the slivers. With these lines, a quadrature keeps each stretch local."""
        gaps = self.gaps[axis]
        is_sliver = gaps.stretches > _SLIVER
        return np.union1d(gaps.lines[:-1][is_sliver], gaps.lines[1:][is_sliver])

    def stretch(self, axis: int, lines: Array) -> Array:
        """The largest of the gaps' `stretches` on each cell between these lines."""
        gaps = self.gaps[axis]
        first, stretches = gaps.holding(lines), gaps.stretches
        last = np.maximum(first, np.searchsorted(gaps.lines[1:-1], lines[1:]))
        return np.maximum(np.maximum.reduceat(stretches[: last[-1] + 1], first), stretches[last])

    def relative_change(self, x: Array, y: Array) -> Array:
        """η: on each cell, the map multiplies or divides a datum by at most 1 + η."""
        along_x, along_y = self.stretch(0, x)[:, None], self.stretch(1, y)
        return along_x + along_y + along_x * along_y


IDENTITY = LineMap()
