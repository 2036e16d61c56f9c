"""Right-hand sides. A problem's loads and a goal's extraction functions have the same form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from msfem.arrays import Array, Vector
from msfem.errors import LARGEST, VANISHING, ProblemError, check_magnitude, lost_to_rounding
from msfem.formulas.enclosure import Enclosure
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import PLANE_SIDES, Box, Cells, Points, Side
from msfem.problem.line_map import LineMap
from msfem.problem.resolution import survey, with_lines


@dataclass(frozen=True, eq=False)
class Load:
    """A scalar load on the domain or on one side. `size` is about the mean of its modulus."""

    label: str
    region: Box
    field: Field = ZERO
    size: float = 1e300
    most_degree = 32

    @classmethod
    def surveyed(cls, label: str, region: Box, field: Field) -> "Load":
        """The load, proved finite, and with its size measured."""
        load = cls(label, region, field)
        while True:
            # A spike makes the first estimate far too large, and each pass then looks closer.
            cells = survey(load).cells
            largest = (found := field.enclose(cells)).range.most
            size = float(np.sum(largest * (cells.measures / region.measure)))
            if not (load.has_formula and 1e-200 < size < load.size / 10):
                if np.any(lost := found.is_lost & (largest > LARGEST)):
                    raise ProblemError(f"{label}: {lost_to_rounding(cells.place(lost))}")
                check_magnitude(label, largest.max() * (size > VANISHING))
                return load
            load = replace(load, size=size)

    @property
    def fields(self) -> list[Field]:
        return [self.field]

    @property
    def has_formula(self) -> bool:
        return bool(self.field.formulas)

    def jumps(self, axis: int) -> Array:
        return self.field.jumps(axis)

    def sample(self, points: Points) -> Array:
        return self.field.sample(points)

    def is_zero_on(self, box: Box) -> bool:
        """False for any formula."""
        if box not in self._is_zero:
            x, y = (with_lines(np.array(box.extent(axis)), self.jumps(axis)) for axis in (0, 1))
            is_loaded = self.has_formula or self.sample(Cells.between(x, y).centres).any()
            self._is_zero[box] = not is_loaded
        return self._is_zero[box]

    @cached_property
    def _is_zero(self) -> dict[Box, bool]:
        """Loops ask about the same patches at every step."""
        return {}

    def entries(self, cells: Cells, ellipses: Vector) -> list[tuple[Enclosure, Array]]:
        found = self.field.enclose(cells, ellipses)
        return [(found, np.where(np.isfinite(found.range.most), self.size, np.nan))]

    def check(self, cells: Cells) -> None:
        finite = np.isfinite(self.sample(cells.centres))
        if not np.all(finite):
            raise ProblemError(f"{self.label}: not finite at {cells.place(~finite)}")


@dataclass(frozen=True, eq=False)
class Directed:
    """A vector load along one axis."""

    load: Load
    axis: int

    def sample(self, points: Points) -> Vector:
        values, zero = self.load.sample(points), np.array(0.0)
        return (zero, values) if self.axis else (values, zero)


@dataclass(frozen=True)
class Dirichlet:
    """u is affine along the side, between the values at its corners."""


@dataclass(frozen=True)
class Neumann:
    traction: Load
    """q·n."""


Condition: TypeAlias = Dirichlet | Neumann


@dataclass(frozen=True, eq=False)
class Loads:
    """The functional v ↦ ∫ f v + ∫ (π + Aγ)·∇v + ∫ g v over the Neumann sides, and Dirichlet data.

    π is the pre-flux of a gradient goal and γ the pre-gradient of a flux goal. Potentials are
    stored less the constant `offset`, so that a large offset costs no accuracy. `corners[i, j]`
    holds their values at the domain's corners, which are right to `corner_rounding`.
    """

    source: Load
    conditions: Mapping[Side, Condition] = field(
        default_factory=lambda: dict.fromkeys(PLANE_SIDES, Dirichlet())
    )
    pre_flux: Directed | None = None
    pre_gradient: Directed | None = None
    corners: Array = field(default_factory=lambda: np.zeros((2, 2)))
    corner_rounding: Array = field(default_factory=lambda: np.zeros((2, 2)))
    offset: float = 0.0
    weight: float = 0.0
    """A goal's value for u = 1."""
    line_map: LineMap = field(default_factory=LineMap)
    """Of the whole problem."""

    @property
    def domain(self) -> Box:
        return self.source.region

    @cached_property
    def dirichlet_sides(self) -> list[Side]:
        return [side for side in PLANE_SIDES if isinstance(self.conditions[side], Dirichlet)]

    @cached_property
    def tractions(self) -> dict[Side, Load]:
        return {side: c.traction for side, c in self.conditions.items() if isinstance(c, Neumann)}

    @property
    def body(self) -> list[Load]:
        """Every load that acts inside the domain."""
        return [self.source, *(d.load for d in (self.pre_flux, self.pre_gradient) if d)]

    @property
    def has_formula(self) -> bool:
        return any(load.has_formula for load in (self.source, *self.tractions.values()))

    @property
    def is_driven_by_sides(self) -> bool:
        """Whether the Dirichlet data is the only load."""
        every = *self.body, *self.tractions.values()
        return all(load.is_zero_on(load.region) for load in every)

    def dirichlet_values(self, side: Side, places: Array) -> Array:
        """At these coordinates along the side."""
        start, length = self.domain.extent(side.along)[0], self.domain.length(side.along)
        first, last = side.of(self.corners)
        return _between(first, last, (places - start) / length)

    def lifting(self, x: Array, y: Array) -> Array:
        """The bilinear function that meets the Dirichlet data, indexed [x, y]."""
        s = (x - self.domain.x0) / self.domain.length(0)
        t = (y - self.domain.y0) / self.domain.length(1)
        (a, b), (c, d) = self.corners
        # In this form a side with constant data gets that constant, unrounded.
        bottom, top = _between(a, c, s), _between(b, d, s)
        return _between(bottom[:, None], top[:, None], t)


def _between(start: Array, stop: Array, t: Array) -> Array:
    return np.where(t < 0.5, start + t * (stop - start), stop - (1 - t) * (stop - start))
