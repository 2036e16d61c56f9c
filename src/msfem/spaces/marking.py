"""Marking and cutting: which cells to refine, and the lines that refine them.

A tensor grid is refined by slabs. A slab is all the cells between two neighbouring lines of one
axis: a row or a column in a plane. Nothing here is a bound.
"""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array

_SLAB_TIE = 1e-3


def mark_bulk(
    errors: Array, fraction: float, costs: Array | float = 1.0, tie: float = 0.0
) -> Array:
    """Dörfler's marking: a mask of entries that hold at least `fraction` of the summed `errors`.

    Entries are taken in order of their error per unit of cost, and never one without error. Those
    within the relative margin `tie` of the last one taken are marked with it. That keeps symmetric
    entries together, so that rounding cannot change the grid.
    """
    gains = errors / costs
    order = np.argsort(-gains, kind="stable")
    running_sums = np.cumsum(errors[order])
    last = min(int(np.searchsorted(running_sums, fraction * errors.sum())), len(order) - 1)
    return (errors > 0) & (gains >= gains[order[last]] * (1 - tie))


def mark_slabs(
    errors: Sequence[Array], fraction: float, costs: Sequence[float] | None = None
) -> list[Array]:
    """Dörfler's marking of the slabs of all axes at once: a mask for each axis.

    `errors[axis]` has an entry for each slab, and `costs[axis]` is the cost of cutting one.
    """
    counts = [len(along) for along in errors]
    slab_costs = 1.0 if costs is None else np.repeat(costs, counts)
    marked = mark_bulk(np.concatenate(errors), fraction, slab_costs, _SLAB_TIE)
    return np.split(marked, np.cumsum(counts[:-1]))


def halve(lines: Array, marked: Array) -> Array:
    """The sorted `lines` of one axis, with one more in the middle of each marked slab."""
    return np.union1d(lines, _cuts(lines, marked, 0.5))


def grade(lines: Array, marked: Array, is_singular: Array, ratio: float) -> Array:
    """The sorted `lines` of one axis, with each marked slab cut towards its singular ends.

    `is_singular` is a mask of the lines. The share `ratio` of a slab is cut off beside each such
    end, so that repeated cuts make a geometric mesh. A marked slab with no such end is halved.
    """
    at_start = marked & is_singular[:-1]
    at_stop = marked & is_singular[1:]
    cuts = [
        _cuts(lines, at_start, ratio),
        _cuts(lines, at_stop, 1 - ratio),
        _cuts(lines, marked & ~at_start & ~at_stop, 0.5),
    ]
    return np.union1d(lines, np.concatenate(cuts))


def grade_repeatedly(lines: Array, depths: Array, ratio: float) -> Array:
    """The sorted `lines` of one axis, with `depths[i]` geometric layers on both sides of line i.

    Layer k ends at `ratio`**k times the wider of the two slabs beside the line. A slab takes only
    the layers that end in its nearer half.
    """
    widths = np.diff(lines)
    wider = np.maximum(np.append(widths, 0), np.append(0, widths))
    layers = np.arange(1, depths.max() + 1)[:, None]
    distances = np.where(layers <= depths, ratio**layers * wider, np.inf)
    after = (lines + distances)[:, :-1][distances[:, :-1] < widths / 2]
    before = (lines - distances)[:, 1:][distances[:, 1:] < widths / 2]
    return np.union1d(lines, np.append(after, before))


def _cuts(lines: Array, marked: Array, share: float) -> Array:
    """The points at `share` of the way across each marked slab."""
    return (lines[:-1] + np.diff(lines) * share)[marked]
