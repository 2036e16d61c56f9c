"""Boxes, their sides, and batches of cells and points."""

from collections.abc import Iterator, Sequence
from math import prod
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array, in_slabs


class Side(NamedTuple):
    """A side of a box: the axis that is normal to it, and the end of that axis, 0 or 1."""

    axis: int
    end: int

    @classmethod
    def every(cls, dimension: int) -> list["Side"]:
        return [cls(axis, end) for axis in range(dimension) for end in (0, 1)]

    @property
    def opposite(self) -> "Side":
        return Side(self.axis, 1 - self.end)

    @property
    def outward(self) -> int:
        """The sign of the outward normal."""
        return 1 if self.end else -1

    @property
    def along(self) -> int:
        """The axis along a side of a rectangle."""
        return 1 - self.axis

    def name(self, dimension: int) -> str:
        if dimension == 2:
            return (("left", "right"), ("bottom", "top"))[self.axis][self.end]
        return "xyz"[self.axis] + ("min", "max")[self.end]

    def of(self, array: Array) -> Array:
        """The entries of an [x, y] or [x, y, z] array that lie on this side, as a view."""
        return array[(slice(None),) * self.axis + (-self.end,)]


LEFT, RIGHT, BOTTOM, TOP = Side.every(2)
PLANE_SIDES = BOTTOM, RIGHT, TOP, LEFT
"""The sides of a rectangle, counter-clockwise."""


class Box(tuple[float, ...]):
    """A rectangle or a box, as its two ends along each axis in turn. It may be flat."""

    __slots__ = ()

    def __new__(cls, *ends: float) -> "Box":
        return super().__new__(cls, ends)

    def __getnewargs__(self) -> tuple[float, ...]:
        return tuple(self)

    def __repr__(self) -> str:
        """The box's named ends. The keys of stored work depend on this spelling."""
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
        """The size that its doubles give, along the axes on which it is not flat."""
        return prod(self.length(axis) or 1.0 for axis in self.axes)

    @property
    def plane(self) -> tuple[float, float, float, float]:
        """The box's ends along x and y."""
        return *self.extent(0), *self.extent(1)

    def holds(self, other: "Box") -> bool:
        """Whether the other box lies inside this one."""
        return all(
            self[2 * a] <= end <= self[2 * a + 1] for a in self.axes for end in other.extent(a)
        )

    def clipped(self, other: "Box") -> "Box":
        """This box, with each end that lies beyond another box moved onto it."""
        extents = (np.clip(self.extent(a), *other.extent(a)).tolist() for a in self.axes)
        return Box(*(end for extent in extents for end in extent))

    def overlap(self, other: "Box") -> "Box | None":
        """The part that it shares with another box, if that is more than a side."""
        shared = self.clipped(other)
        return shared if all(shared.length(axis) > 0 for axis in self.axes) else None

    def side(self, side: Side) -> "Box":
        """One side of the box, as a flat box."""
        at, k = self.extent(side.axis)[side.end], 2 * side.axis
        return Box(*self[:k], at, at, *self[k + 2 :])


class Points(NamedTuple):
    """Points, each with the lowest corner of a cell that holds it and no jump of the data.

    Piecewise data is looked up by that corner, so a point that rounds onto a jump stays on its
    own side. There is one array for each axis, and all broadcast against each other.
    """

    coordinates: tuple[Array, ...]
    corners: tuple[Array, ...]

    @classmethod
    def at(cls, *coordinates: Array) -> "Points":
        """Points that lie in no particular cell. One on a jump counts as beyond it."""
        return cls(coordinates, coordinates)

    def place(self, where: Array) -> str:
        """The coordinates of the first point at which `where` holds, for a message."""
        where, *coordinates = np.broadcast_arrays(where, *self.coordinates)
        named = zip("xyz", coordinates, strict=False)
        return ", ".join(f"{name} = {along.flat[np.argmax(where)]:.10g}" for name, along in named)


class Cells(NamedTuple):
    """Boxes that hold no jump of the data. They may be flat, as the faces on a side are."""

    extents: tuple[tuple[Array, Array], ...]
    """The cells' starts and stops along each axis. All arrays broadcast against each other."""

    @classmethod
    def of(cls, *ends: Array) -> "Cells":
        """The cells with these starts and stops along x, then these along y, and so on."""
        return cls(tuple(zip(ends[::2], ends[1::2], strict=True)))

    @classmethod
    def of_array(cls, ends: Array) -> "Cells":
        """The cells of an array that is indexed [axis, start or stop, cell]."""
        return cls(tuple((start, stop) for start, stop in ends))

    @classmethod
    def between(cls, *lines: Array) -> "Cells":
        """The cells of the tensor grid with these lines along each axis."""
        extents = []
        for axis, along in enumerate(lines):
            shape = [-1 if other == axis else 1 for other in range(len(lines))]
            extents.append((along[:-1].reshape(shape), along[1:].reshape(shape)))
        return cls(tuple(extents))

    @classmethod
    def in_slabs(cls, lines: Sequence[Array]) -> Iterator["Cells"]:
        """The cells `between` some lines, a few layers along the last axis at a time."""
        *across, last = lines
        for layers in in_slabs(range(len(last) - 1), prod(len(along) - 1 for along in across)):
            yield cls.between(*across, last[layers.start : layers.stop + 1])

    @classmethod
    def around(cls, points: Points) -> "Cells":
        """One cell of no size at each point."""
        return cls(tuple((along, along) for along in points.coordinates))

    @property
    def ends(self) -> list[Array]:
        """The arrays that `of` takes."""
        return [end for extent in self.extents for end in extent]

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(start.shape for start, _ in self.extents))

    @property
    def centres(self) -> Points:
        middles = tuple((start + stop) / 2 for start, stop in self.extents)
        return Points(middles, tuple(start for start, _ in self.extents))

    @property
    def measures(self) -> Array:
        """The size of each, along the axes on which it is not flat."""
        widths = (np.where(stop > start, stop - start, 1.0) for start, stop in self.extents)
        return np.asarray(prod(widths))

    def points_at(self, shares: Sequence[Array]) -> Points:
        """A grid of points in each of a row of cells, indexed [one share for each axis…, cell]."""
        pairs = zip(self.extents, np.ix_(*shares), strict=True)
        along = tuple(start + t[..., None] * (stop - start) for (start, stop), t in pairs)
        return Points(along, self.centres.corners)

    def inside(self, box: Box) -> Array:
        """Whether each cell lies in a box whose sides cut none of them."""
        is_inside = np.array(True)
        for axis, (start, stop) in enumerate(self.extents):
            first, last = box.extent(axis)
            is_inside = is_inside & (start >= first) & (stop <= last)
        return is_inside

    def may_meet(self, box: Box) -> bool:
        """Whether a box touches the smallest one around all the cells."""
        return all(
            start.min() <= box.extent(axis)[1] and box.extent(axis)[0] <= stop.max()
            for axis, (start, stop) in enumerate(self.extents)
        )

    def place(self, where: Array) -> str:
        """The centre of the first cell in which `where` holds, for a message."""
        return self.centres.place(where)
