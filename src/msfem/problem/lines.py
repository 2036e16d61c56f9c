"""The lines of a problem as they are stated, and the doubles that stand for them.

Lines are decimals or fractions, and the engines compute on doubles. Lines that differ get doubles
that differ, in the same order, so no gap is ever closed. Each is within two roundings of its line.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from math import inf, nextafter, prod

import numpy as np

from msfem.arrays import Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.geometry import Box

THINNEST_GAP = 1e-40
"""The least gap, over the domain's length. With the limits on data, it keeps underflow away."""
_NEARBY = 3  # doubles on either side: no line beyond them can be out of order with a new one


@dataclass
class AxisLines:
    """The stated lines along one axis, each under its double."""

    start: Exact
    stop: Exact
    stated: dict[float, Exact] = field(default_factory=dict)
    crowded_out: list[Exact] = field(default_factory=list)
    """Lines that found no free double in the right place. `respaced` makes room for them."""

    def __post_init__(self) -> None:
        self.stated = self.stated | {self.start.value: self.start, self.stop.value: self.stop}

    def place(self, line: Exact) -> float:
        """The double for a line. One beyond the domain bounds no gap, and needs no place.

        If that is within a rounding of an end, it is that end.
        """
        nearest = line.value
        if line.hi < self.start.lo or line.lo > self.stop.hi:
            return nearest
        below, above = -inf, inf
        for double in _doubles_around(nearest, _NEARBY):
            if (other := self.stated.get(double)) is None:
                continue
            if other.hi < line.lo:
                below = max(below, double)
            elif other.lo > line.hi:
                above = min(above, double)
            else:
                return double
        for double in _doubles_around(nearest, 1):
            if below < double < above:
                self.stated[double] = line
                return double
        self.crowded_out.append(line)
        return nearest

    def respaced(self) -> "AxisLines":
        """The same lines placed anew from the left, each as far left as the next ones need."""
        inner = [*self.stated.values(), *self.crowded_out]
        inner = [line for line in inner if self.start.hi < line.lo and line.hi < self.stop.lo]
        inner = sorted(set(inner), key=lambda line: line.lo)
        doubles = [self.start.value, *(line.value for line in inner), self.stop.value]
        for k in range(len(inner), 0, -1):
            leftmost = nextafter(inner[k - 1].value, -inf)
            doubles[k] = max(leftmost, min(doubles[k], nextafter(doubles[k + 1], -inf)))
        spaced = AxisLines(self.start, self.stop)
        for k, line in enumerate(inner, start=1):
            doubles[k] = max(doubles[k], nextafter(doubles[k - 1], inf))
            if doubles[k] <= nextafter(line.value, inf) and doubles[k] < self.stop.value:
                spaced.stated[doubles[k]] = line
            else:
                spaced.crowded_out.append(line)
        return spaced

    @property
    def displaced(self) -> list[float]:
        """The doubles that are not the nearest to their lines."""
        return [double for double, line in self.stated.items() if double != line.value]

    def copy(self) -> "AxisLines":
        return AxisLines(self.start, self.stop, self.stated)

    def place_cells(self, edges: Sequence[int]) -> Array:
        """The doubles for cells that fill the axis, with `edges` from 0 in any unit."""
        start, length = self.start.lo, self.stop.lo - self.start.lo
        # An end such as pi is an enclosure, and so are the lines that follow from it.
        spread = (self.start.hi - self.start.lo) + (self.stop.hi - self.stop.lo)
        places = (start + length * Fraction(edge, edges[-1]) for edge in edges)
        return np.array([self.place(Exact(at, at + spread)) for at in places])

    def distance(self, start: float, stop: float) -> Fraction:
        """The distance between the lines of two doubles. One with no line stands for itself."""
        first, last = (self.stated.get(end) or Exact.of(end) for end in (start, stop))
        return last.lo - first.lo

    def widths(self, lines: Array) -> Array:
        """The stated distances between neighbouring lines, each rounded once."""
        ends = lines.tolist()
        return np.array([float(self.distance(*gap)) for gap in pairwise(ends)])


def _doubles_around(number: float, count: int) -> list[float]:
    """The number, and so many doubles on either side of it."""
    doubles, lower, upper = [number], number, number
    for _ in range(count):
        lower, upper = nextafter(lower, -inf), nextafter(upper, inf)
        doubles += [lower, upper]
    return doubles


class StatedLines(tuple[AxisLines, ...]):
    """The stated lines along each axis. Every box and grid of a problem is placed through them."""

    __slots__ = ()

    @classmethod
    def of(cls, ends: Sequence[Exact]) -> "StatedLines":
        """The lines of a domain with nothing in it, from its two ends along each axis."""
        return cls(map(AxisLines, ends[::2], ends[1::2]))

    @property
    def domain(self) -> Box:
        return Box(*(end.value for axis in self for end in (axis.start, axis.stop)))

    @property
    def is_crowded(self) -> bool:
        return any(axis.crowded_out for axis in self)

    def copy(self) -> "StatedLines":
        return StatedLines(axis.copy() for axis in self)

    def respaced(self) -> "StatedLines":
        return StatedLines(axis.respaced() for axis in self)

    def place_box(self, ends: Iterable[Exact]) -> Box:
        return Box(*(self[k // 2].place(end) for k, end in enumerate(ends)))

    def length(self, box: Box, axis: int) -> float:
        """A box's length as it is stated, rounded once."""
        return float(self[axis].distance(*box.extent(axis)))

    def measure(self, box: Box) -> float:
        """A box's measure as it is stated, rounded once, along the axes on which it is not flat."""
        return float(self.exact_measure(box))

    def exact_measure(self, box: Box) -> Fraction:
        return Fraction(prod(self[axis].distance(*box.extent(axis)) or 1 for axis in box.axes))

    def check(self, label: str) -> None:
        """Refuse lines that doubles cannot keep apart, or whose gap is too thin to compute with."""
        for name, axis in zip("xyz", self, strict=False):
            if axis.crowded_out:
                raise ProblemError(
                    f"{label}: too many lines that differ lie within a rounding of {name} = "
                    f"{axis.crowded_out[0].value!r}; write those that are meant to be one alike"
                )
            lines = np.array(sorted(axis.stated))
            length = lines[-1] - lines[0]
            leeway = 8 * np.spacing(np.abs(lines[1:]))
            for k in np.flatnonzero(np.diff(lines) < THINNEST_GAP * length + leeway).tolist():
                if axis.distance(*lines[k : k + 2].tolist()) < THINNEST_GAP * length:
                    raise ProblemError(
                        f"{label}: two lines at {name} = {lines[k]:.17g} differ by less than "
                        f"{THINNEST_GAP:g} of the domain; write them alike, or move them apart"
                    )
