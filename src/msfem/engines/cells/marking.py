"""Which cells deserve which degree, on tiles. Nothing here is a bound."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.refinement import MAX_DEGREE, RATE
from msfem.spaces.de_rham import Degrees

_COST = 2  # the work on a cell grows as this power of its unknowns
_BINS = 400  # of the histogram of the errors
_BIN_RATIO = 2**0.25  # of the errors in one bin to those in the next


class DegreeLevel(NamedTuple):
    """The degrees of one layer of corrections, and what it costs to raise a cell to them."""

    degrees: Degrees
    growth: float
    """The geometric mean of the degrees, over that of the pair's."""
    work: float
    """The work on one cell."""
    cost: float
    """The work on a cell, over the share of its error that is expected to go."""


def degree_levels(degrees: Degrees) -> list[DegreeLevel]:
    """The levels above a pair's degrees. Each is one degree higher than the last, on all axes."""
    levels = []
    last_growth = 1.0
    for more in range(1, MAX_DEGREE[len(degrees)] - max(degrees) + 1):
        raised = tuple(p + more for p in degrees)
        growth = (prod(raised) / prod(degrees)) ** (1 / len(degrees))
        work = prod(raised) ** _COST
        removed = 1 - (last_growth / growth) ** RATE
        levels.append(DegreeLevel(raised, growth, work, work / removed))
        last_growth = growth
    return levels


def neighbourhood_errors(errors: Array) -> Array:
    """Each cell's error, plus a share of those around it. Cells are marked by this.

    A correction vanishes on all unmarked cells, so a cell's error calls for its neighbours too.
    """
    from scipy.ndimage import uniform_filter

    return errors + (1.5**errors.ndim) * uniform_filter(errors, 3, mode="constant")


@dataclass(frozen=True, eq=False)
class Forecast:
    """Predicts the share of the error that layers would leave, for any marking threshold.

    It is a histogram of the cells by their `neighbourhood_errors`, the largest first. For each bin,
    `centres` has that error, `shares` its cells' share of the whole error, and `counts` their
    number.
    """

    levels: list[DegreeLevel]
    centres: Array
    shares: Array
    counts: Array

    @classmethod
    def of(cls, degrees: Degrees, errors: Array, nearby: Array) -> "Forecast":
        """The forecast from each cell's error, and from its `neighbourhood_errors`."""
        largest = float(nearby.max()) or 1.0
        ratios = np.maximum(nearby / largest, _BIN_RATIO ** (1 - _BINS))
        bins = (np.log(ratios) / -np.log(_BIN_RATIO)).astype(np.intp)
        shares, counts = np.bincount(bins, errors, _BINS), np.bincount(bins, None, _BINS)
        centres = largest * _BIN_RATIO ** -(np.arange(_BINS) + 0.5)
        return cls(degree_levels(degrees), centres, shares / (shares.sum() or 1.0), counts)

    def outcome(self, threshold: float, rate: float) -> tuple[float, float]:
        """The share that a threshold leaves, and its work, if errors fall as degree**`rate`."""
        left = np.ones(_BINS)
        work = 0.0
        for level in self.levels:
            is_marked = self.centres * left > threshold * level.cost
            left[is_marked] = level.growth**-rate
            work += level.work * self.counts[is_marked].sum()
        return float(left @ self.shares), work

    def threshold(self, wanted: float, rate: float, most_work: float) -> tuple[float, bool]:
        """The largest threshold that leaves no more than the `wanted` share, and True.

        If that takes more than `most_work`, it is the least threshold that does not, and False.
        """
        threshold = self.centres[0] / self.levels[0].cost
        for lower in self.centres / self.levels[0].cost:
            left, work = self.outcome(lower, rate)
            if work > most_work:
                break
            threshold = lower
            if left <= wanted:
                return float(threshold), True
        return float(threshold), False

    def rate_for(self, threshold: float, left: float) -> float:
        """The rate that would have forecast the share that a threshold has `left`."""
        rates = np.linspace(0.05, 2 * RATE, 80)
        misses = [abs(self.outcome(threshold, rate)[0] - left) for rate in rates]
        return float(rates[np.argmin(misses)])
