"""Where to cut the rows and columns of pixels, when a higher degree would not help."""

import numpy as np

from msfem.arrays import Array
from msfem.proof.corners.pixels import Pixels
from msfem.spaces.grid import distinct
from msfem.spaces.rings import neighbours

_LONG = 3.0  # a pixel is long beyond this ratio of its sides, once A is made isotropic
_GRADING = 0.2
_BULK = 0.9


def lengths(pixels: Pixels) -> Array:
    """How many times longer than wide the pixels at each vertex are, indexed [axis, x, y]."""
    along_x, along_y = np.where(pixels.live, pixels.conductance, 1.0).reshape(2, *pixels.shape)
    found = []
    for ratio in (along_y / along_x, along_x / along_y):
        ratio = np.maximum(*neighbours(ratio)[0])
        found.append(np.sqrt(np.maximum(*neighbours(ratio)[1])))
    return np.array(found)


def graded(pixels: Pixels, errors: Array) -> list[Array] | None:
    """Lines that shorten long pixels beside a vertex, if most of the `errors` are at such."""
    ratios = lengths(pixels)
    long = errors * (ratios > _LONG)
    if long.sum() <= errors.sum() / 2:
        return None
    found = []
    for axis, marked in enumerate(_marked([long[0].sum(axis=1), long[1].sum(axis=0)])):
        lines, widths = pixels.grid[axis].lines, pixels.grid[axis].widths
        ratio = np.max(ratios[axis] * (long[axis] > 0), axis=1 - axis)
        # Cut down to about a square at once, each piece a few times shorter than the last.
        steps = _GRADING ** np.arange(1, 8)[:, None]
        steps = steps * (marked & (steps * ratio > _LONG * _GRADING))
        longest = np.maximum(np.append(widths, 0), np.append(0, widths))
        cuts = steps * longest
        after = (lines + cuts)[:, :-1][cuts[:, :-1] < widths / 2]
        before = (lines - cuts)[:, 1:][cuts[:, 1:] < widths / 2]
        found.append(_with(lines, np.append(after, before)))
    return found


def halved(pixels: Pixels, errors: Array) -> list[Array]:
    """Lines that halve the rows and columns with the most of the `errors` on the pixels."""
    found = []
    for axis, marked in zip(
        pixels.grid, _marked([errors.sum(axis=1), errors.sum(axis=0)]), strict=True
    ):
        found.append(_with(axis.lines, (axis.lines[:-1] + axis.widths / 2)[marked]))
    return found


def on_pixels(at_vertices: Array) -> Array:
    return np.add(*neighbours(np.add(*neighbours(at_vertices)[0]))[1])


def _marked(errors: list[Array]) -> list[Array]:
    ordered = np.sort(np.concatenate(errors))[::-1]
    last = ordered[np.searchsorted(np.cumsum(ordered), _BULK * ordered.sum())]
    # The margin keeps symmetric rows together, so that rounding cannot change the grid.
    return [(along >= last * (1 - 1e-3)) & (along > 0) for along in errors]


def _with(lines: Array, cuts: Array) -> Array:
    """No line of the data is ever dropped, however near it is to another."""
    return np.union1d(lines, distinct(np.append(lines, cuts), lines[0], lines[-1]))
