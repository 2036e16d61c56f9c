"""Scalar data: constants, tables of cell values, and mosaics of other fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Box, Cells, Points


class Enclosure(NamedTuple):
    """Bounds of a field on cells, NaN where none is known.

    `unseen` is the size of the part that may pass between the points of a Gauss rule.
    """

    lo: Array
    hi: Array
    unseen: Array


class Field(Protocol):
    @property
    def has_formula(self) -> bool:
        """False if the field is constant between its jumps, so that Gauss rules are exact."""

    def jumps(self, axis: int) -> Array:
        """The coordinates of the lines across which the field may jump."""

    def sample(self, points: Points) -> Array:
        """Values, in any shape that broadcasts to that of the points."""

    def enclose(self, cells: Cells) -> Enclosure: ...

    def identity(self) -> bytes:
        """Bytes that differ between any two different fields."""


def all_jumps(fields: Iterable[Field], axis: int) -> Array:
    return np.unique(np.concatenate([[], *(field.jumps(axis) for field in fields)]))


def _exactly(values: Array) -> Enclosure:
    return Enclosure(values, values, np.array(0.0))


@dataclass(frozen=True)
class Constant:
    value: float
    has_formula = False

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        return np.array(self.value)

    def enclose(self, cells: Cells) -> Enclosure:
        return _exactly(np.array(self.value))

    def identity(self) -> bytes:
        return repr(self).encode()


ZERO = Constant(0.0)


@dataclass(frozen=True, eq=False)
class Table:
    """One value for each rectangle between the inner lines `x` and `y`, indexed [x, y]."""

    x: Array
    y: Array
    values: Array
    has_formula = False

    def jumps(self, axis: int) -> Array:
        return self.y if axis else self.x

    def sample(self, points: Points) -> Array:
        i = np.searchsorted(self.x, points.cell_x, side="right")
        j = np.searchsorted(self.y, points.cell_y, side="right")
        # Along an axis with no jump, one index serves all, and later arithmetic broadcasts.
        where = tuple(k.flat[0] if k.size and k.min() == k.max() else k for k in (i, j))
        return np.asarray(self.values[where])

    def enclose(self, cells: Cells) -> Enclosure:
        return _exactly(self.sample(cells.centres))

    def identity(self) -> bytes:
        arrays = np.array(self.values.shape), self.x, self.y, self.values
        return b"".join(array.tobytes() for array in arrays)


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The field `parts[k]` wherever `labels` is k."""

    labels: Table
    parts: tuple[Field, ...]

    @property
    def has_formula(self) -> bool:
        return any(part.has_formula for part in self.parts)

    def jumps(self, axis: int) -> Array:
        return all_jumps((self.labels, *self.parts), axis)

    def sample(self, points: Points) -> Array:
        labels, values = self.labels.sample(points), np.array(0.0)
        for label in np.unique(labels):
            values = np.where(labels == label, self.parts[label].sample(points), values)
        return values

    def enclose(self, cells: Cells) -> Enclosure:
        labels, bounds = self.labels.sample(cells.centres), _exactly(np.array(0.0))
        for label in np.unique(labels):
            pairs = zip(self.parts[label].enclose(cells), bounds, strict=True)
            bounds = Enclosure(*(np.where(labels == label, new, old) for new, old in pairs))
        return bounds

    def identity(self) -> bytes:
        return b"|".join(part.identity() for part in (self.labels, *self.parts))


def paint(domain: Box, background: Field, boxes: Sequence[tuple[Box, Field]]) -> Field:
    """Boxes laid over a background, each covering those before it."""
    lines = []
    for axis in (0, 1):
        start, stop = domain.extent(axis)
        edges = np.unique([start, *(edge for box, _ in boxes for edge in box.extent(axis))])
        lines.append(edges[(edges >= start) & (edges < stop)])
    x, y = lines
    labels = np.zeros((len(x), len(y)), dtype=np.int32)
    for label, (box, _) in enumerate(boxes, start=1):
        labels[np.ix_((x >= box.x0) & (x < box.x1), (y >= box.y0) & (y < box.y1))] = label
    parts = (background, *(field for _, field in boxes))
    constants = [part.value for part in parts if isinstance(part, Constant)]
    if len(constants) == len(parts):
        return Table(x[1:], y[1:], np.array(constants)[labels])
    return Mosaic(Table(x[1:], y[1:], labels), parts)
