"""The order in which nested dissection eliminates the lines of a tensor grid.

Boxes of cells are halved until they are single cells. Congruent boxes make one *front*, so that
each step of the elimination is one batched product of dense matrices.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array

_SMALL = 8  # cells a side, up to which a box is cut along both axes at once


class Span(NamedTuple):
    """A box along one axis. The unknowns on an open end are left to a larger box."""

    cells: int
    open_start: bool
    open_stop: bool

    def halves(self) -> list[tuple[int, "Span"]]:
        first = self.cells // 2
        return [
            (0, Span(first, self.open_start, True)),
            (first, Span(self.cells - first, True, self.open_stop)),
        ]


class Part(NamedTuple):
    """The place where the boxes of a smaller front, from `start` on, enter a larger one."""

    front: "Front"
    start: int
    places: Array
    runs: list[tuple[slice, slice]]
    """The same places, as slices of the smaller and of the larger matrix."""


@dataclass(eq=False)
class Front:
    """Congruent boxes, which eliminate their `inner` points and pass on their `outer` ones.

    Points are flat indices of a field, relative to each box's origin.
    """

    inner: Array
    outer: Array
    parts: list[Part] = field(default_factory=list)
    origins: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    users: int = 0
    """The count of the larger fronts' parts that are this one."""

    @cached_property
    def points(self) -> Array:
        return np.concatenate([self.inner, self.outer])


def side_mask(degree: int) -> Array:
    """The flat mask of a cell's coefficients that lie on its sides."""
    on_side = np.arange(degree + 1) % degree == 0
    return np.logical_or.outer(on_side, on_side).ravel()


def cell_points(degree: int, stride: int) -> Array:
    """The flat indices of a cell's coefficients, from its first, in a field with this stride."""
    return np.add.outer(stride * np.arange(degree + 1), np.arange(degree + 1)).ravel()


@lru_cache(maxsize=32)
def fronts(cells: tuple[int, int], degree: int, is_open: bool) -> list[Front]:
    """The fronts of a grid, smallest first. If it `is_open`, the last one keeps its boundary."""
    stride = cells[1] * degree + 1
    by_spans: dict[tuple[Span, Span], Front] = {}
    children: dict[Front, list[tuple[int, Front]]] = {}

    def front(x: Span, y: Span) -> Front:
        if (x, y) not in by_spans:
            below = [((i * stride + j) * degree, front(a, b)) for (i, a), (j, b) in _cuts(x, y)]
            points = [shift + child.outer for shift, child in below]
            points = points or [cell_points(degree, stride)[side_mask(degree)]]
            by_spans[x, y] = Front(
                *_sorted(np.unique(np.concatenate(points)), x, y, degree, stride)
            )
            children[by_spans[x, y]] = below
        return by_spans[x, y]

    whole = front(Span(cells[0], is_open, is_open), Span(cells[1], is_open, is_open))
    whole.origins = np.array([0])
    ordered = [by_spans[spans] for spans in sorted(by_spans, key=lambda s: s[0].cells * s[1].cells)]
    for parent in reversed(ordered):
        order = np.argsort(parent.points)
        for shift, child in children[parent]:
            places = order[np.searchsorted(parent.points, shift + child.outer, sorter=order)]
            parent.parts.append(Part(child, len(child.origins), places, _runs(places)))
            child.origins = np.append(child.origins, parent.origins + shift)
            child.users += 1
    return ordered


def _cuts(x: Span, y: Span) -> list[tuple[tuple[int, Span], tuple[int, Span]]]:
    """The smaller boxes into which one is cut, as an offset and a span along each axis."""
    longest = max(x.cells, y.cells)
    cut_x = x.cells > 1 and (x.cells == longest or longest <= min(_SMALL, 2 * x.cells - 1))
    cut_y = y.cells > 1 and (not cut_x or longest <= min(_SMALL, 2 * y.cells - 1))
    along = x.halves() if cut_x else [(0, x)], y.halves() if cut_y else [(0, y)]
    return list(product(*along)) if longest > 1 else []


def _sorted(points: Array, x: Span, y: Span, degree: int, stride: int) -> tuple[Array, Array]:
    """The inner and the outer points, each line by line, so that they move in long runs."""
    i, j = np.divmod(points, stride)
    on_open = [
        (span.open_start & (k == 0)) | (span.open_stop & (k == span.cells * degree))
        for span, k in ((x, i), (y, j))
    ]
    outer = on_open[0] | on_open[1]
    upright = np.where(outer, on_open[0], np.bincount(i)[i] >= np.bincount(j)[j])
    order = np.lexsort((np.where(upright, j, i), np.where(upright, i, j), upright))
    return points[order][~outer[order]], points[order][outer[order]]


def _runs(places: Array) -> list[tuple[slice, slice]]:
    """The runs of consecutive places, as slices of the indices and of the places."""
    ends = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist(), len(places)]
    return [(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in pairwise(ends)]
