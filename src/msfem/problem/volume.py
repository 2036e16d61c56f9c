"""Cell data in any dimension, for its means and its porosity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.problem.pieces import Pieces


@dataclass(frozen=True, eq=False)
class Volume:
    """Each number is right to a few roundings."""

    label: str
    values: tuple[Array, ...]
    """Of A along each axis, indexed [x, y, z]. They are one array if A is scalar."""
    widths: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values[0].shape

    @property
    def distinct(self) -> list[Array]:
        return list({id(values): values for values in self.values}.values())

    @property
    def lengths(self) -> list[float]:
        return [float(widths.sum()) for widths in self.widths]

    @cached_property
    def conducts(self) -> Array:
        return self.values[0] > 0

    def mean(self, values: Array) -> float:
        for widths in reversed(self.widths):
            values = np.einsum("...k,k", values, widths / widths.sum())
        return float(values)

    def joining(self, axis: int, is_periodic: bool = False) -> Array:
        """The cells that shared faces join to both ends of an axis, or round its period."""
        if self.conducts.all():
            return self.conducts
        pieces = Pieces.of(self.conducts, range(len(self.shape)) if is_periodic else ())
        is_joining = pieces.winds[:, axis].copy()
        if not is_periodic:
            is_joining[np.intersect1d(*(pieces.labels.take(end, axis) for end in (0, -1)))] = True
        is_joining[0] = False
        return is_joining[pieces.labels]
