"""Right-hand sides. A problem's loads and a goal's extraction functions have the same form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.datum import Datum
from msfem.problem.geometry import PLANE_SIDES, Box, Points, Side
from msfem.problem.line_map import LineMap


@dataclass(frozen=True, eq=False)
class Directed:
    """A vector load along one axis."""

    load: Datum
    axis: int

    def sample(self, points: Points) -> Vector:
        values, zero = self.load.sample(points), np.array(0.0)
        return (zero, values) if self.axis else (values, zero)


@dataclass(frozen=True)
class Dirichlet:
    """u is affine along the side, between the values at its corners."""


@dataclass(frozen=True)
class Neumann:
    traction: Datum
    """q·n."""


Condition: TypeAlias = Dirichlet | Neumann


@dataclass(frozen=True, eq=False)
class Loads:
    """The functional v ↦ ∫ f v + ∫ (π + Aγ)·∇v + ∫ g v over the Neumann sides, and Dirichlet data.

    π is the pre-flux of a gradient goal and γ the pre-gradient of a flux goal. Potentials are
    stored less the constant `offset`, so that a large offset costs no accuracy. `corners[i, j]`
    holds their values at the domain's corners, which are right to `corner_rounding`.
    """

    source: Datum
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
    means: tuple[Datum, ...] = ()
    """If the goal is a mean less another: their two sources, whose difference is `source`."""
    given_flow: Side | None = None
    """If the goal is the flow through a Neumann side. Its adjoint is then zero."""
    line_map: LineMap = field(default_factory=LineMap)
    """The map to the stated lines, which all cases of a problem share."""

    @property
    def domain(self) -> Box:
        return self.source.region

    @cached_property
    def dirichlet_sides(self) -> list[Side]:
        return [side for side in PLANE_SIDES if isinstance(self.conditions[side], Dirichlet)]

    @cached_property
    def tractions(self) -> dict[Side, Datum]:
        return {side: c.traction for side, c in self.conditions.items() if isinstance(c, Neumann)}

    @property
    def body(self) -> list[Datum]:
        """Every load that acts inside the domain."""
        return [self.source, *(d.load for d in (self.pre_flux, self.pre_gradient) if d)]

    @property
    def has_formula(self) -> bool:
        return any(load.has_formula for load in (self.source, *self.tractions.values()))

    @property
    def is_driven_by_sides(self) -> bool:
        """Whether the Dirichlet data is the only load."""
        loads = *self.body, *self.tractions.values()
        return all(load.is_zero_on(load.region) for load in loads)

    def dirichlet_values(self, side: Side, places: Array) -> Array:
        """u less the offset, at these coordinates along a Dirichlet side."""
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
    """Linear interpolation from the nearer end, which is exact at both."""
    return np.where(t < 0.5, start + t * (stop - start), stop - (1 - t) * (stop - start))
