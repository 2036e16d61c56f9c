"""Scalar data: constants, tables of cell values, and mosaics of other fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.enclosure import Enclosure
from msfem.problem.geometry import Box, Cells, Points

REAL = np.array(1.0), np.array(1.0)
"""Ellipses that are the cells themselves."""
_CELL_ROUNDING = 128 * EPS  # enough for a value of up to 1e50 that comes from its logarithm


class Field(Protocol):
    @property
    def formulas(self) -> Sequence["Field"]:
        """There are none if the field is constant between its jumps."""

    def jumps(self, axis: int) -> Array:
        """The coordinates of the lines across which the field may jump."""

    def sample(self, points: Points) -> Array:
        """Values, in any shape that broadcasts to that of the points."""

    def enclose(self, cells: Cells, ellipses: Vector = REAL) -> Enclosure:
        """`ellipses` has ρ for x and for y. At each place, one of them must be 1."""

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        """A bound on how much it differs between cells of a model and others, point for point.

        `resolved` are smaller cells that cover the model's.
        """

    def identity(self, exactly: bool = False) -> bytes:
        """Bytes that differ between fields that differ: `exactly`, or by more than rounding."""


def all_jumps(fields: Iterable[Field], axis: int) -> Array:
    return np.unique(np.concatenate([[], *(field.jumps(axis) for field in fields)]))


@dataclass(frozen=True)
class Constant:
    value: float
    formulas = ()

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        return np.array(self.value)

    def enclose(self, cells: Cells, ellipses: Vector = REAL) -> Enclosure:
        return Enclosure.constant(np.array(self.value), 2 * EPS)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        return np.array(0.0)

    def identity(self, exactly: bool = False) -> bytes:
        return repr(self).encode()


ZERO = Constant(0.0)


@dataclass(frozen=True, eq=False)
class Table:
    """One value for each rectangle between the inner lines `x` and `y`, indexed [x, y]."""

    x: Array
    y: Array
    values: Array
    formulas = ()

    def jumps(self, axis: int) -> Array:
        return self.y if axis else self.x

    def sample(self, points: Points) -> Array:
        i = np.searchsorted(self.x, points.cell_x, side="right")
        j = np.searchsorted(self.y, points.cell_y, side="right")
        # Along an axis with no jump, one index serves all, and later arithmetic broadcasts.
        where = tuple(k.flat[0] if k.size and k.min() == k.max() else k for k in (i, j))
        return np.asarray(self.values[where])

    def enclose(self, cells: Cells, ellipses: Vector = REAL) -> Enclosure:
        return Enclosure.constant(self.sample(cells.centres), _CELL_ROUNDING)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        return self.enclose(moved).range.minus(self.enclose(model).range).most

    def identity(self, exactly: bool = False) -> bytes:
        arrays = np.array(self.values.shape), self.x, self.y, self.values
        return b"".join(array.tobytes() for array in arrays)


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The field `parts[k]` wherever `labels` is k."""

    labels: Table
    parts: tuple[Field, ...]

    @property
    def formulas(self) -> Sequence[Field]:
        return [formula for part in self.parts for formula in part.formulas]

    def jumps(self, axis: int) -> Array:
        return all_jumps((self.labels, *self.parts), axis)

    def sample(self, points: Points) -> Array:
        labels, values = self.labels.sample(points), np.array(0.0)
        for label in np.unique(labels):
            values = np.where(labels == label, self.parts[label].sample(points), values)
        return values

    def enclose(self, cells: Cells, ellipses: Vector = REAL) -> Enclosure:
        labels, found = self.labels.sample(cells.centres), ZERO.enclose(cells)
        for label in np.unique(labels):
            found = self.parts[label].enclose(cells, ellipses).where(labels == label, found)
        return found

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        fine, before, after = (self.labels.sample(c.centres) for c in (resolved, model, moved))
        changes = np.array(np.inf)
        for label in np.unique(before):
            inside = np.broadcast_to(fine == label, resolved.shape)
            own = Cells(*(np.broadcast_to(ends, inside.shape)[inside] for ends in resolved))
            is_kept = (before == label) & (after == label)
            changes = np.where(is_kept, self.parts[label].change(own, model, moved), changes)
        return changes

    def identity(self, exactly: bool = False) -> bytes:
        return b"|".join(part.identity(exactly) for part in (self.labels, *self.parts))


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
