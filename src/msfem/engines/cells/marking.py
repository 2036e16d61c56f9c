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
    price: float
    """The work on a cell, over the share of its error that is expected to go."""


def levels(degrees: Degrees) -> list[Level]:
    found, last = [], 1.0
    for more in range(1, MAX_DEGREE[len(degrees)] - max(degrees) + 1):
        raised = tuple(p + more for p in degrees)
        growth = (prod(raised) / prod(degrees)) ** (1 / len(degrees))
        found.append(Level(raised, growth, prod(raised) ** _COST / (1 - (last / growth) ** RATE)))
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

    @classmethod
    def of(cls, degrees: Degrees, errors: Array, spreads: Array) -> "Forecast":
        largest = float(spreads.max()) or 1.0
        ratios = np.maximum(spreads / largest, _BIN_RATIO ** (1 - _BINS))
        bins = (np.log(ratios) / -np.log(_BIN_RATIO)).astype(np.intp)
        shares = np.bincount(bins, errors, _BINS)
        edges = largest * _BIN_RATIO ** -(np.arange(_BINS) + 0.5)
        return cls(levels(degrees), edges, shares / (shares.sum() or 1.0))

    def left(self, worth: float, rate: float) -> float:
        left = np.ones(_BINS)
        for level in self.levels:
            left[self.edges * left > worth * level.price] = level.growth**-rate
        return float(left @ self.shares)

    def worth(self, wanted: float, rate: float) -> float | None:
        """The largest that leaves no more than is wanted, if any does."""
        worths = (edge / self.levels[0].price for edge in self.edges)
        return next((w for w in worths if self.left(w, rate) <= wanted), None)

    def rate_for(self, worth: float, left: float) -> float:
        """That with which it would have been right."""
        rates = np.linspace(0.05, 2 * RATE, 80)
        return float(rates[np.argmin([abs(self.left(worth, rate) - left) for rate in rates])])
