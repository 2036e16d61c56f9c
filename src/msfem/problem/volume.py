"""Cell data in any dimension, and the flow across it that defines an effective conductivity."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np

from msfem.arrays import Array
from msfem.problem.errors import ProblemError, check_magnitude
from msfem.problem.model import Problem, Target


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

    def lines(self, axis: int) -> Array:
        return np.append(0.0, np.cumsum(self.widths[axis]))

    def mean(self, values: Array) -> float:
        for widths in reversed(self.widths):
            values = np.einsum("...k,k", values, widths / widths.sum())
        return float(values)

    def joining(self, axis: int) -> Array:
        """The cells that are joined, by shared faces, to both ends of an axis."""
        if self.conducts.all():
            return self.conducts
        from scipy import ndimage

        labels, count = ndimage.label(self.conducts)
        is_joining = np.zeros(count + 1, bool)
        is_joining[np.intersect1d(labels.take(0, axis), labels.take(-1, axis))] = True
        is_joining[0] = False
        return is_joining[labels]

    def checked(self) -> "Volume":
        for values in self.distinct:
            check_magnitude(self.label, values.max())
            check_magnitude(self.label, values.min(where=values > 0, initial=values.max()))
            if np.any(differs := (values > 0) != self.conducts):
                cell = ", ".join(str(k + 1) for k in np.argwhere(differs)[0])
                raise ProblemError(
                    f"{self.label}: the cell at x, y, z = {cell}, counted from 1, is zero along "
                    "some axes only; an insulator is zero along all"
                )
        if not all(1e-15 <= length <= 1e15 for length in self.lengths):
            raise ProblemError(f"{self.label}: each side must be between 1e-15 and 1e15 long")
        return self


@dataclass(frozen=True, eq=False)
class Crossing(Target):
    """u rises along one axis with a unit mean gradient, and nothing passes the other sides."""

    medium: Volume
    axis: int
    tolerance: float = 0.01
    absolute_tolerance: float = 0.0
    data_files: tuple[Path, ...] = ()
    file = None

    @property
    def goals(self) -> Mapping[str, None]:
        return {"xyz"[self.axis]: None}


AnyProblem: TypeAlias = Problem | Crossing
