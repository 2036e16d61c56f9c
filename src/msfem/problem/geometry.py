"""Rectangles, their sides, and batches of cells and points."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array


class Side(Enum):
    """A side of a rectangle, as (normal axis, end of that axis), in counter-clockwise order."""

    BOTTOM = (1, 0)
    RIGHT = (0, -1)
    TOP = (1, -1)
    LEFT = (0, 0)

    def __init__(self, normal: int, end: int) -> None:
        self.normal = normal
        self.end = end
        self.along = 1 - normal
        self.outward = 1 if end else -1

    @property
    def opposite(self) -> "Side":
        return next(s for s in Side if s.normal == self.normal and s is not self)

    def of(self, array: Array) -> Array:
        """The entries of an [x, y] array that lie on this side, as a view."""
        return array[self.end] if self.normal == 0 else array[:, self.end]


class Box(NamedTuple):
    x0: float
    x1: float
    y0: float
    y1: float

    def extent(self, axis: int) -> tuple[float, float]:
        return (self.y0, self.y1) if axis else (self.x0, self.x1)

    def length(self, axis: int) -> float:
        start, stop = self.extent(axis)
        return stop - start

    @property
    def measure(self) -> float:
        """The area, or the length of a box that is a side."""
        return (self.length(0) or 1.0) * (self.length(1) or 1.0)

    def side(self, side: Side) -> "Box":
        at = self.extent(side.normal)[side.end]
        return self._replace(y0=at, y1=at) if side.normal else self._replace(x0=at, x1=at)


class Points(NamedTuple):
    """Points, each with the lower left corner of a cell that holds it and no jump.

    Piecewise data is looked up by that corner, so a point that rounds onto a jump stays on its
    own side. The arrays broadcast against each other.
    """

    x: Array
    y: Array
    cell_x: Array
    cell_y: Array


class Cells(NamedTuple):
    """Rectangles that hold no jump of the data. The arrays broadcast against each other."""

    x0: Array
    x1: Array
    y0: Array
    y1: Array

    @classmethod
    def between(cls, x: Array, y: Array) -> "Cells":
        return cls(x[:-1, None], x[1:, None], y[None, :-1], y[None, 1:])

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x0.shape, self.y0.shape)

    @property
    def centres(self) -> Points:
        return Points((self.x0 + self.x1) / 2, (self.y0 + self.y1) / 2, self.x0, self.y0)

    def place(self, where: Array) -> str:
        """The centre of the first cell at which `where` holds, for a message."""
        first = np.argmax(np.broadcast_to(where, self.shape))
        x, y = (np.broadcast_to(c, self.shape).flat[first] for c in self.centres[:2])
        return f"x = {x:.10g}, y = {y:.10g}"

    @property
    def measures(self) -> Array:
        width, height = self.x1 - self.x0, self.y1 - self.y0
        return np.where(width > 0, width, 1.0) * np.where(height > 0, height, 1.0)
