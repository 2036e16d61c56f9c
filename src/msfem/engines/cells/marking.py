"""Which cells deserve which degree, on tiles. Nothing here is a bound."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.refinement import MAX_DEGREE, RATE
from msfem.spaces.de_rham import Degrees

_COST = 2  # the work on a cell grows as this power of its unknowns
_BINS, _BIN_RATIO = 400, 2**0.25


class Level(NamedTuple):
    degrees: Degrees
    growth: float
    """Of the mean degree, from the pair's."""
    work: float
    cost: float
    """The work on a cell, over the share of its error that is expected to go."""


def levels(degrees: Degrees) -> list[Level]:
    found, last = [], 1.0
    for more in range(1, MAX_DEGREE[len(degrees)] - max(degrees) + 1):
        raised = tuple(p + more for p in degrees)
        growth = (prod(raised) / prod(degrees)) ** (1 / len(degrees))
        work = prod(raised) ** _COST
        found.append(Level(raised, growth, work, work / (1 - (last / growth) ** RATE)))
        last = growth
    return found


def spread(errors: Array) -> Array:
    """A correction vanishes on all other cells, so a cell's error calls for its neighbours too."""
    from scipy.ndimage import uniform_filter

    return errors + (1.5**errors.ndim) * uniform_filter(errors, 3, mode="constant")


@dataclass(frozen=True, eq=False)
class Forecast:
    """The share of the error that layers would leave, from its histogram by `spread`."""

    levels: list[Level]
    edges: Array
    shares: Array
    counts: Array

    @classmethod
    def of(cls, degrees: Degrees, errors: Array, spreads: Array) -> "Forecast":
        largest = float(spreads.max()) or 1.0
        ratios = np.maximum(spreads / largest, _BIN_RATIO ** (1 - _BINS))
        bins = (np.log(ratios) / -np.log(_BIN_RATIO)).astype(np.intp)
        shares, counts = np.bincount(bins, errors, _BINS), np.bincount(bins, None, _BINS)
        edges = largest * _BIN_RATIO ** -(np.arange(_BINS) + 0.5)
        return cls(levels(degrees), edges, shares / (shares.sum() or 1.0), counts)

    def outcome(self, threshold: float, rate: float) -> tuple[float, float]:
        """That share, and the work, if the error falls as the degree to that power."""
        left, work = np.ones(_BINS), 0.0
        for level in self.levels:
            is_marked = self.edges * left > threshold * level.cost
            left[is_marked] = level.growth**-rate
            work += level.work * self.counts[is_marked].sum()
        return float(left @ self.shares), work

    def threshold(self, wanted: float, rate: float, most_work: float) -> tuple[float, bool]:
        """The largest that leaves no more than is wanted, or else the least that is affordable."""
        threshold = self.edges[0] / self.levels[0].cost
        for lower in self.edges / self.levels[0].cost:
            left, work = self.outcome(lower, rate)
            if work > most_work:
                break
            threshold = lower
            if left <= wanted:
                return float(threshold), True
        return float(threshold), False

    def rate_for(self, threshold: float, left: float) -> float:
        """That with which it would have been right."""
        rates = np.linspace(0.05, 2 * RATE, 80)
        misses = [abs(self.outcome(threshold, rate)[0] - left) for rate in rates]
        return float(rates[np.argmin(misses)])
