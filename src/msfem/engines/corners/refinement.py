"""Where to cut the rows and columns of pixels, when a higher degree would not help."""

import numpy as np

from msfem.arrays import Array
from msfem.proof.corners.pixels import Pixels
from msfem.spaces.grid import distinct
from msfem.spaces.marking import grade_repeatedly, halve, mark_slabs
from msfem.spaces.rings import neighbours

_LONG = 3.0  # a pixel is long beyond this ratio of its sides, once A is made isotropic
_GRADING = 0.2
_MOST_LAYERS = 7
_BULK = 0.9


def lengths(pixels: Pixels) -> Array:
    """How many times longer than wide the pixels at each vertex are, indexed [axis, x, y]."""
    along_x, along_y = np.where(pixels.live, pixels.conductance, 1.0).reshape(2, *pixels.shape)
    aspect_ratios = []
    for ratio in (along_y / along_x, along_x / along_y):
        ratio = np.maximum(*neighbours(ratio)[0])
        aspect_ratios.append(np.sqrt(np.maximum(*neighbours(ratio)[1])))
    return np.array(aspect_ratios)


def graded(pixels: Pixels, errors: Array) -> list[Array] | None:
    """Lines that shorten long pixels beside a vertex, if most of the `errors` are at such."""
    ratios = lengths(pixels)
    long = errors * (ratios > _LONG)
    if long.sum() <= errors.sum() / 2:
        return None
    finer = []
    for axis, marked in enumerate(mark_slabs([long[0].sum(axis=1), long[1].sum(axis=0)], _BULK)):
        lines = pixels.grid[axis].lines
        ratio = np.max(ratios[axis] * (long[axis] > 0), axis=1 - axis)
        # Cut down to about a square at once, each piece a few times shorter than the last.
        shares = _GRADING ** np.arange(1, _MOST_LAYERS + 1)[:, None]
        depths = np.sum(marked & (shares * ratio > _LONG * _GRADING), axis=0)
        finer.append(_without_slivers(lines, grade_repeatedly(lines, depths, _GRADING)))
    return finer


def halved(pixels: Pixels, errors: Array) -> list[Array]:
    """Lines that halve the rows and columns with the most of the `errors` on the pixels."""
    marked = mark_slabs([errors.sum(axis=1), errors.sum(axis=0)], _BULK)
    return [
        _without_slivers(axis.lines, halve(axis.lines, along))
        for axis, along in zip(pixels.grid, marked, strict=True)
    ]


def on_pixels(at_vertices: Array) -> Array:
    """The sum of values over the four vertices of each pixel."""
    return np.add(*neighbours(np.add(*neighbours(at_vertices)[0]))[1])


def _without_slivers(lines: Array, finer: Array) -> Array:
    """The `finer` lines but for new ones that nearly coincide. All the old `lines` are kept."""
    return np.union1d(lines, distinct(finer, lines[0], lines[-1]))
