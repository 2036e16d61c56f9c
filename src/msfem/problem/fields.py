"""Scalar data: constants, tables of cell values, and mosaics of other fields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.enclosure import Enclosure
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.labelled import LabelledVolume

if TYPE_CHECKING:
    from msfem.problem.formula import Formula

REAL = 3 * (np.array(1.0),)
"""Ellipses that are the cells themselves."""
# A value of up to 1e50 may come from its logarithm, whose one rounding is magnified ln(1e50) = 115
# times. That leaves 13 units for the exponential and for a few factors.
_CELL_ROUNDING = 128 * EPS


class Field(Protocol):
    """A scalar function on the domain."""

    @property
    def formulas(self) -> Sequence["Formula"]:
        """The field's formulas. There are none if it is constant between its jumps."""

    def jumps(self, axis: int) -> Array:
        """The coordinates of the lines across which the field may jump."""

    def sample(self, points: Points) -> Array:
        """The field's values, in any shape that broadcasts to that of the points."""

    def enclose(self, cells: Cells, ellipses: Sequence[Array] = REAL) -> Enclosure:
        """What is proved of it on cells that hold no jump, and on Bernstein ellipses around them.

        `ellipses` has their ρ for each axis. An axis with ρ = 1 stays real.
        """

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        """A bound on how the field differs between cells of a model and others, point for point.

        `resolved` are smaller cells that cover the model's.
        """

    def identity(self, exactly: bool = False) -> bytes:
        """Bytes that differ between fields that differ: `exactly`, or by more than rounding."""


def all_jumps(fields: Iterable[Field], axis: int) -> Array:
    """The sorted lines across which any of the fields may jump."""
    return np.unique(np.concatenate([[], *(each.jumps(axis) for each in fields)]))


@dataclass(frozen=True)
class Constant:
    value: float
    formulas = ()

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        return np.array(self.value)

    def enclose(self, cells: Cells, ellipses: Sequence[Array] = REAL) -> Enclosure:
        return Enclosure.constant(np.array(self.value), 2 * EPS)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        return np.array(0.0)

    def identity(self, exactly: bool = False) -> bytes:
        return repr(self).encode()


ZERO = Constant(0.0)


@dataclass(frozen=True, eq=False)
class Table:
    """One value for each cell between the inner lines, indexed [x, y] or [x, y, z]."""

    x: Array
    y: Array
    values: "Array | LabelledVolume"
    z: Array = field(default_factory=lambda: np.empty(0))
    formulas = ()

    @classmethod
    def between(cls, lines: Sequence[Array], values: "Array | LabelledVolume") -> "Table":
        """The table between these lines, which include the outer ones."""
        x, y, *z = (along[1:-1] for along in lines)
        return cls(x, y, values, *z)

    def jumps(self, axis: int) -> Array:
        return (self.x, self.y, self.z)[axis]

    def sample(self, points: Points) -> Array:
        stored = self.stored_at(points)
        return self.values.values_of(stored) if isinstance(self.values, LabelledVolume) else stored

    def stored_at(self, points: Points) -> Array:
        """The values at some points or, of a labelled volume, the labels."""
        indices = [self.jumps(a).searchsorted(c, "right") for a, c in enumerate(points.corners)]
        values = self.values
        if len(indices) == 3 and all(
            k.ndim == 3 and k.size == k.shape[a] > 0 for a, k in enumerate(indices)
        ):
            return _block(values, *(k.ravel() for k in indices))
        if isinstance(values, LabelledVolume):
            layers = range(
                indices[2].min(initial=values.shape[2] - 1), indices[2].max(initial=0) + 1
            )
            values, indices[2] = values.labels(layers or values.layers), indices[2] - layers.start
        # Along an axis with no jump, one index serves all, and later arithmetic broadcasts.
        where = tuple(k.flat[0] if k.size and k.min() == k.max() else k for k in indices)
        return np.asarray(values[where])

    def enclose(self, cells: Cells, ellipses: Sequence[Array] = REAL) -> Enclosure:
        return Enclosure.constant(self.sample(cells.centres), _CELL_ROUNDING)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        return self.enclose(moved).range.minus(self.enclose(model).range).most

    def identity(self, exactly: bool = False) -> bytes:
        values = self.values
        content = values.digest if isinstance(values, LabelledVolume) else values.tobytes()
        arrays = np.array(values.shape), self.x, self.y, self.z
        return b"".join([*(array.tobytes() for array in arrays), content])


def _block(values: "Array | LabelledVolume", x: Array, y: Array, z: Array) -> Array:
    """What is stored for the cells with these indices along each axis, as a view if it can be."""
    parts = []
    # Layers that are far apart, as across a period, are fetched apart.
    for own in np.split(z, np.flatnonzero(np.abs(np.diff(z)) > 1) + 1):
        layers = range(own.min(), own.max() + 1)
        if isinstance(values, LabelledVolume):
            part = values.labels(layers)
        else:
            part = values[..., layers.start : layers.stop]
        # The transposes keep x fastest in the memory, as a file has it.
        part = part[x.min() : x.max() + 1, y.min() : y.max() + 1].T
        for axis, indices in enumerate((own, y, x)):
            if np.any(np.diff(indices) != 1):
                part = part[(slice(None),) * axis + (indices - indices.min(),)]
        parts.append(part)
    return (np.concatenate(parts) if len(parts) > 1 else parts[0]).T


@dataclass(frozen=True, eq=False)
class Mosaic:
    """The field `parts[k]` wherever `labels` is k."""

    labels: Table
    parts: tuple[Field, ...]

    @property
    def formulas(self) -> Sequence["Formula"]:
        return [formula for part in self.parts for formula in part.formulas]

    def jumps(self, axis: int) -> Array:
        return all_jumps((self.labels, *self.parts), axis)

    def sample(self, points: Points) -> Array:
        labels = self.labels.sample(points)
        values = np.array(0.0)
        for label in np.unique(labels):
            values = np.where(labels == label, self.parts[label].sample(points), values)
        return values

    def enclose(self, cells: Cells, ellipses: Sequence[Array] = REAL) -> Enclosure:
        labels = self.labels.sample(cells.centres)
        enclosure = ZERO.enclose(cells)
        for label in np.unique(labels):
            enclosure = self.parts[label].enclose(cells, ellipses).where(labels == label, enclosure)
        return enclosure

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        fine, before, after = (self.labels.sample(c.centres) for c in (resolved, model, moved))
        changes = np.array(np.inf)
        for label in np.unique(before):
            inside = np.broadcast_to(fine == label, resolved.shape)
            own = Cells.of(*(np.broadcast_to(ends, inside.shape)[inside] for ends in resolved.ends))
            is_kept = (before == label) & (after == label)
            changes = np.where(is_kept, self.parts[label].change(own, model, moved), changes)
        return changes

    def identity(self, exactly: bool = False) -> bytes:
        return b"|".join(part.identity(exactly) for part in (self.labels, *self.parts))


def paint(domain: Box, background: Field, boxes: Sequence[tuple[Box, Field]]) -> Field:
    """Boxes laid over a background, each covering those before it."""
    lines = []
    for axis in domain.axes:
        ends = [end for box in (domain, *(box for box, _ in boxes)) for end in box.extent(axis)]
        lines.append(np.unique(np.clip(ends, *domain.extent(axis))))
    labels = np.zeros([len(along) - 1 for along in lines], dtype=np.int32)
    for label, (box, _) in enumerate(boxes, start=1):
        spans = (along[:-1].searchsorted(box.extent(a)) for a, along in enumerate(lines))
        labels[tuple(slice(*span) for span in spans)] = label
    parts = (background, *(part for _, part in boxes))
    constants = [part.value for part in parts if isinstance(part, Constant)]
    if len(constants) == len(parts):
        return Table.between(lines, np.array(constants)[labels])
    return Mosaic(Table.between(lines, labels), parts)
