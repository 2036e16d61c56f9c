"""Boxes, their sides, and batches of cells and points."""

from collections.abc import Sequence
from enum import Enum
from math import prod
from operator import itemgetter
from typing import NamedTuple, TypeAlias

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


class Wall(NamedTuple):
    """A side of a box in any dimension. Its `end` is 0 or 1."""

    axis: int
    end: int

    @classmethod
    def every(cls, dimension: int) -> list["Wall"]:
        return [cls(axis, end) for axis in range(dimension) for end in (0, 1)]

    @property
    def side(self) -> Side:
        return next(side for side in Side if side.value == (self.axis, -self.end))

    def name(self, dimension: int) -> str:
        if dimension == 2:
            return self.side.name.lower()
        return "xyz"[self.axis] + ("min", "max")[self.end]


class Box(tuple[float, ...]):
    """The two ends along each axis, in turn."""

    __slots__ = ()

    def __new__(cls, *ends: float) -> "Box":
        return super().__new__(cls, ends)

    def __getnewargs__(self) -> tuple[float, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        """The keys of stored work depend on it."""
        named = (f"{'xyz'[k // 2]}{k % 2}={end!r}" for k, end in enumerate(self))
        return f"Box({', '.join(named)})"

    x0, x1, y0, y1 = (property(itemgetter(k)) for k in range(4))

    @property
    def axes(self) -> range:
        return range(len(self) // 2)

    def extent(self, axis: int) -> tuple[float, float]:
        return self[2 * axis], self[2 * axis + 1]

    def length(self, axis: int) -> float:
        start, stop = self.extent(axis)
        return stop - start

    @property
    def measure(self) -> float:
        """Along the axes on which it is not flat."""
        return prod(self.length(axis) or 1.0 for axis in self.axes)

    @property
    def plane(self) -> tuple[float, float, float, float]:
        return *self.extent(0), *self.extent(1)

    def holds(self, other: "Box") -> bool:
        return all(
            self[2 * a] <= end <= self[2 * a + 1] for a in self.axes for end in other.extent(a)
        )

    def wall(self, wall: Wall) -> "Box":
        at, k = self.extent(wall.axis)[wall.end], 2 * wall.axis
        return Box(*self[:k], at, at, *self[k + 2 :])

    def side(self, side: Side) -> "Box":
        return self.wall(Wall(side.normal, -side.end))


class Points(NamedTuple):
    """Points, each with the lower left corner of a cell that holds it and no jump.

    Piecewise data is looked up by that corner, so a point that rounds onto a jump stays on its
    own side. The arrays broadcast against each other.
    """

    x: Array
    y: Array
    cell_x: Array
    cell_y: Array

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return self[:2]

    @property
    def corners(self) -> tuple[Array, ...]:
        return self[2:]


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

    @property
    def extents(self) -> tuple[tuple[Array, Array], ...]:
        return (self.x0, self.x1), (self.y0, self.y1)

    def place(self, where: Array) -> str:
        return Blocks(self.extents).place(where)

    @property
    def measures(self) -> Array:
        width, height = self.x1 - self.x0, self.y1 - self.y0
        return np.where(width > 0, width, 1.0) * np.where(height > 0, height, 1.0)


class Spots(NamedTuple):
    """`Points` in any dimension."""

    coordinates: tuple[Array, ...]
    corners: tuple[Array, ...]

    def place(self, where: Array) -> str:
        """The first at which `where` holds, for a message."""
        where, *coordinates = np.broadcast_arrays(where, *self.coordinates)
        named = zip("xyz", coordinates, strict=False)
        return ", ".join(f"{name} = {along.flat[np.argmax(where)]:.10g}" for name, along in named)


class Blocks(NamedTuple):
    """`Cells` in any dimension."""

    extents: tuple[tuple[Array, Array], ...]

    @classmethod
    def between(cls, lines: Sequence[Array]) -> "Blocks":
        starts, stops = (np.ix_(*(along[part] for along in lines)) for part in np.s_[:-1, 1:])
        return cls(tuple(zip(starts, stops, strict=True)))

    @classmethod
    def of_ends(cls, ends: Array) -> "Blocks":
        """From an array indexed [axis, start or stop, block]."""
        return cls(tuple((start, stop) for start, stop in ends))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(start.shape for start, _ in self.extents))

    @property
    def centres(self) -> Spots:
        middles = tuple((start + stop) / 2 for start, stop in self.extents)
        return Spots(middles, tuple(start for start, _ in self.extents))

    def spots(self, shares: Sequence[Array]) -> Spots:
        """A grid of them in each of a row of blocks, indexed [one share for each axis…, block]."""
        pairs = zip(self.extents, np.ix_(*shares), strict=True)
        along = tuple(start + t[..., None] * (stop - start) for (start, stop), t in pairs)
        return Spots(along, self.centres.corners)

    def inside(self, box: Box) -> Array:
        """Of blocks that its sides do not cut."""
        found = np.array(True)
        for axis, (start, stop) in enumerate(self.extents):
            found = found & ((start >= box[2 * axis]) & (stop <= box[2 * axis + 1]))
        return found

    def place(self, where: Array) -> str:
        return self.centres.place(where)


AnyPoints: TypeAlias = Points | Spots
AnyCells: TypeAlias = Cells | Blocks
