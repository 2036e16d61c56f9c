"""How fine a medium is, and whether it repeats, judged by its values.

These are guesses that shape grids. A wrong one costs time, never correctness.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from msfem.arrays import Array
from msfem.problem.fields import Field, all_jumps
from msfem.problem.geometry import Box, Points

if TYPE_CHECKING:
    from msfem.problem.datum import Datum
    from msfem.problem.medium import Medium

_PROBES = 32
_LAGS = 2.0 ** -np.arange(26, 1.9, -1 / 8)[:, None]  # as shares of the region's length
_FAINT = 1e-3
_SURVEYED_OSCILLATIONS = 100**2
_MOST_OSCILLATIONS = 2**17  # a side
_LONGEST_PERIOD = 16  # wavelengths
_SAME = 1e-8


def probes(region: Box, count: int = _PROBES) -> tuple[Array, Array]:
    """Points that fill the region evenly, in step with no period."""
    s, t = np.outer([0.7548776662466927, 0.5698402909980532], np.arange(1, count + 1)) % 1
    return region.x0 + s * region.length(0), region.y0 + t * region.length(1)


@lru_cache(maxsize=16)
def oscillation_counts(datum: "Medium | Datum") -> tuple[float, float]:
    """About how many times a datum's formulas oscillate along x, and along y."""
    formulas = [part for field in datum.fields for part in field.formulas]
    x, y = (max([1.0, *(_oscillations(f, datum.region, a) for f in formulas)]) for a in (0, 1))
    return x, y


def _oscillations(formula: Field, region: Box, axis: int) -> float:
    """How often a formula oscillates: a second difference grows with its lag up to half a wave."""
    points = list(probes(region, 2 * _PROBES))
    start, stop = region.extent(axis)
    lags = _LAGS * (stop - start)
    middles = start + lags + (points[axis] - start) * (1 - 2 * _LAGS)
    points[axis] = middles + np.multiply.outer([-1, 0, 1], lags)
    with np.errstate(all="ignore"):
        values = np.broadcast_to(formula.sample(Points.at(*points)), points[axis].shape)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        bends = np.sort(np.abs(values[0] - 2 * values[1] + values[2]))
        # The largest may come from single defects.
        bends = bends[:, : -_PROBES // 8].mean(axis=1)
        size = np.abs(values[1, 0]).mean()
    falls = np.flatnonzero((bends[4:] < 0.85 * bends[:-4]) & (bends[:-4] > _FAINT * size))
    if not falls.size:
        return 1.0
    # The first trough after that peak is at a whole period, and is far sharper.
    peak = bends[: falls[0] + 4].argmax()
    trough = peak + bends[peak : peak + 13].argmin()
    return float(1 / _LAGS[trough, 0] if bends[trough] < bends[peak] / 3 else 0.5 / _LAGS[peak, 0])


def is_fine(datum: "Medium | Datum") -> bool:
    """Whether the datum is best resolved a patch at a time. A still finer one is refused."""
    x, y = oscillation_counts(datum)
    return x * y > _SURVEYED_OSCILLATIONS and max(x, y) <= _MOST_OSCILLATIONS


def period(fields: set[Field], region: Box, axis: int, wavelength: float) -> float | None:
    """The least shift along an axis that leaves the fields as they are at most probes."""
    length, start = region.length(axis), region.extent(axis)[0]
    jumps = all_jumps(fields, axis)
    points = list(probes(region, 8 * _PROBES if jumps.size else _PROBES))
    points[axis] = (points[axis] + start) / 2

    def values(shifts: Array) -> list[Array]:
        moved = list(points)
        moved[axis] = points[axis] + shifts[..., None]
        x, y = np.broadcast_arrays(*moved)
        return [np.broadcast_to(field.sample(Points.at(x, y)), x.shape) for field in fields]

    unshifted = values(np.zeros(1))

    def mismatch(shifts: Array) -> Array:
        pairs = zip(values(shifts), unshifted, strict=True)
        changes = sum(np.abs(new - old) / (np.abs(old).max() or 1.0) for new, old in pairs)
        # A few probes may fall on defects.
        return np.sort(changes)[..., -1 - len(points[0]) // (64 if jumps.size else 16)]

    if jumps.size > _LONGEST_PERIOD:
        shifts = jumps[1:1024] - jumps[0]
        # A shift by one pixel changes little of any image. Many in a row would.
        shifts = shifts[shifts < length / 2]
        shifts = shifts[mismatch(shifts * np.floor(length / 2 / shifts)) < _SAME]
    else:
        shifts = _local_minima(
            mismatch, wavelength / 16, min(_LONGEST_PERIOD * wavelength, length / 2)
        )
    shifts = shifts[shifts < length / 2]
    exact = shifts[mismatch(shifts) < _SAME] if shifts.size else shifts
    if not exact.size:
        return None
    whole = length / round(length / exact[0])
    return float(whole if abs(whole - exact[0]) < _SAME * whole else exact[0])


def _local_minima(function: Callable[[Array], Array], step: float, stop: float) -> Array:
    """The local minima of a function that may be zeros, each to full precision."""
    places = np.arange(1, max(stop / step, 4)) * step
    values = function(places)
    lowest = (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])
    places = places[1:-1][lowest & (values[1:-1] < np.median(values) / 2)]
    for _ in range(24 if places.size else 0):
        step /= 4
        trials = places[:, None] + step * np.arange(-4, 5)
        places = trials[np.arange(len(places)), function(trials).argmin(axis=1)]
    return places
