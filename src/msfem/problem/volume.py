"""Cell data in any dimension, for its means and its porosity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.problem.clusters import Clusters
from msfem.problem.geometry import Side


@dataclass(frozen=True, eq=False)
class Volume:
    """The values of A on a grid of cells, and the cells' widths, each right to one rounding."""

    label: str
    values: tuple[Array, ...]
    """A along each axis, indexed [x, y] or [x, y, z]. All are one array if A is scalar."""
    widths: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values[0].shape

    @property
    def distinct(self) -> list[Array]:
        """The `values`, with each array once."""
        return list({id(values): values for values in self.values}.values())

    @property
    def lengths(self) -> list[float]:
        return [float(widths.sum()) for widths in self.widths]

    @cached_property
    def conducts(self) -> Array:
        return self.values[0] > 0

    def mean(self, values: Array) -> float:
        """The mean of one value for each cell, weighted by the cells' sizes."""
        for widths in reversed(self.widths):
            values = np.einsum("...k,k", values, widths / widths.sum())
        return float(values)

    def joining(self, axis: int, is_periodic: bool = False) -> Array:
        """The cells that shared faces join to both ends of an axis, or round its period."""
        if self.conducts.all():
            return self.conducts
        clusters = Clusters.of(self.conducts, range(len(self.shape)) if is_periodic else ())
        if is_periodic:
            return clusters.winds[:, axis][clusters.labels]
        return clusters.joining([Side(axis, 0), Side(axis, 1)])[clusters.labels]
