"""Where a medium conducts, and which of its parts hang together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import Array
from msfem.problem.fields import ZERO, Constant, Field, Mosaic, Table
from msfem.problem.geometry import Box, Cells, Side


def may_vanish(field: Field) -> bool:
    """On a whole cell or box. A formula never counts as zero."""
    if isinstance(field, Mosaic):
        return any(map(may_vanish, field.parts))
    return not field.values.all() if isinstance(field, Table) else field == ZERO


def filled(field: Field, value: float = 1.0, rest: float | None = None) -> Field:
    """With this value in place of its zeros, and `rest`, if it is given, everywhere else."""
    if isinstance(field, Mosaic):
        return replace(field, parts=tuple(filled(part, value, rest) for part in field.parts))
    if isinstance(field, Table):
        others = field.values if rest is None else rest
        return replace(field, values=np.where(field.values == 0, value, others))
    return Constant(value) if field == ZERO else field if rest is None else Constant(rest)


def is_zero(field: Field, cells: Cells) -> Array:
    if isinstance(field, Table):
        return np.broadcast_to(field.sample(cells.centres) == 0, cells.shape)
    return np.broadcast_to(filled(field, 1.0, 0.0).sample(cells.centres) > 0, cells.shape)


@dataclass(frozen=True, eq=False)
class Clusters:
    """Sets of conducting cells that are joined by their faces. Insulators have the label 0."""

    x: Array
    y: Array
    labels: Array

    @classmethod
    def of(cls, x: Array, y: Array, conducts: Array) -> "Clusters":
        from scipy import ndimage

        return cls(x, y, ndimage.label(conducts)[0])

    def on(self, cells: Cells) -> Array:
        table = Table(self.x[1:-1], self.y[1:-1], self.labels)
        return np.broadcast_to(table.sample(cells.centres), cells.shape)

    def touching(self, sides: Iterable[Side]) -> Array:
        """For each label, whether it is a cluster that reaches one of the sides."""
        found = np.zeros(self.labels.max() + 1, bool)
        for side in sides:
            found[side.of(self.labels)] = True
        found[0] = False
        return found

    def joining(self, sides: Sequence[Side]) -> Array:
        """For each label, whether it reaches them all."""
        return np.all([self.touching([side]) for side in sides], axis=0)

    def cells_in(self, box: Box, jumps: Sequence[ArrayLike] = ((), ())) -> Cells:
        """Those of a box or a side, cut at further lines too."""
        lines = []
        for axis, own in enumerate((self.x, self.y)):
            (start, stop), inner = box.extent(axis), np.union1d(own, jumps[axis])
            lines.append(np.r_[start, inner[(inner > start) & (inner < stop)], stop])
        return Cells.between(*lines)
