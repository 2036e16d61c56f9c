"""Right-hand sides. A problem's loads and a goal's extraction functions have the same form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.errors import ProblemError, check_magnitude
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Box, Cells, Points, Side
from msfem.problem.resolution import place, survey


@dataclass(frozen=True, eq=False)
class Load:
    """A scalar load on the domain or on one side. `size` is about the mean of its modulus."""

    label: str
    region: Box
    field: Field = ZERO
    size: float = np.inf

    @classmethod
    def surveyed(cls, label: str, region: Box, field: Field) -> "Load":
        """The load, proved finite, and with its size measured."""
        load = cls(label, region, field)
        while True:
            # A spike makes the first estimate far too large, and each pass then looks closer.
            cells = Cells.between(*survey(load))
            lo, hi, _ = field.enclose(cells)
            largest = np.maximum(-lo, hi)
            size = float(np.sum(largest * (cells.measures / region.measure)))
            if not 0 < size < load.size / 10:
                check_magnitude(label, largest.max())
                return load
            load = replace(load, size=size)

    @property
    def has_formula(self) -> bool:
        return self.field.has_formula

    def jumps(self, axis: int) -> Array:
        return self.field.jumps(axis)

    def sample(self, points: Points) -> Array:
        return self.field.sample(points)

    def unseen(self, cells: Cells) -> Array:
        return self.field.enclose(cells).unseen

    def roughness(self, cells: Cells) -> Array:
        lo, hi, unseen = self.field.enclose(cells)
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(hi - lo + unseen), unseen / self.size, np.inf)

    def check(self, cells: Cells) -> None:
        finite = np.isfinite(self.sample(cells.centres))
        if not np.all(finite):
            raise ProblemError(f"{self.label}: not finite at {place(cells, ~finite)}")


@dataclass(frozen=True, eq=False)
class Directed:
    """A vector load along one axis."""

    load: Load
    axis: int

    def sample(self, points: Points) -> Vector:
        values, zero = self.load.sample(points), np.array(0.0)
        return (zero, values) if self.axis else (values, zero)


def nonzero(directed: Directed | None, points: Points) -> Vector | None:
    """Its values, unless there are none to add, as on most of the domain."""
    values = directed.sample(points) if directed else None
    return values if values and (values[0].any() or values[1].any()) else None


@dataclass(frozen=True, eq=False)
class Loads:
    """The functional v ↦ ∫ f v + ∫ (π + Aγ)·∇v + ∫ g v over the Neumann sides, and Dirichlet data.

    π is the pre-flux of a gradient goal and γ the pre-gradient of a flux goal. Potentials are
    stored less the constant `datum`, so that a large offset costs no accuracy. `corners[i, j]`
    holds their values at the domain's corners, and they are affine along each Dirichlet side.
    `corner_rounding` is the rounding error of those values.
    """

    source: Load
    tractions: Mapping[Side, Load]
    pre_flux: Directed | None = None
    pre_gradient: Directed | None = None
    corners: Array = field(default_factory=lambda: np.zeros((2, 2)))
    corner_rounding: float = 0.0
    datum: float = 0.0

    @property
    def domain(self) -> Box:
        return self.source.region

    @property
    def dirichlet_sides(self) -> list[Side]:
        return [side for side in Side if side not in self.tractions]

    @property
    def body(self) -> list[Load]:
        """Every load that acts inside the domain."""
        return [self.source, *(d.load for d in (self.pre_flux, self.pre_gradient) if d)]

    @property
    def weight(self) -> float:
        """A goal's value for u = 1: one for the means of u, zero for those of its derivatives."""
        return 0.0 if self.pre_flux or self.pre_gradient else 1.0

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
