"""The coefficient A: a scalar field, or a symmetric tensor of fields."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.errors import ProblemError, check_magnitude
from msfem.problem.fields import ZERO, Field, all_jumps
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.operations import Range
from msfem.problem.resolution import place, survey
from msfem.problem.scales import is_fine, probes

_TAME_CONTRAST = 8.0  # beyond this on one cell, the inverse of A may have a spike


class Tensor(NamedTuple):
    """A symmetric tensor at points. `xy` is None if it is diagonal; `yy is xx` if it is scalar."""

    xx: Array
    yy: Array
    xy: Array | None

    def times(self, v: Vector) -> Vector:
        x, y = self.xx * v[0], self.yy * v[1]
        return (x, y) if self.xy is None else (x + self.xy * v[1], y + self.xy * v[0])

    def map(self, function: Callable[[Array], Array]) -> "Tensor":
        xx = function(self.xx)
        yy = xx if self.yy is self.xx else function(self.yy)
        return Tensor(xx, yy, None if self.xy is None else function(self.xy))

    def minus(self, other: "Tensor") -> "Tensor":
        xx = self.xx - other.xx
        yy = xx if self.yy is self.xx else self.yy - other.yy
        return Tensor(xx, yy, None if self.xy is None or other.xy is None else self.xy - other.xy)

    def above(self) -> "Tensor":
        """A diagonal tensor that exceeds both this one and its negative."""
        coupling = 0.0 if self.xy is None else np.abs(self.xy)
        return Tensor(np.abs(self.xx) + coupling, np.abs(self.yy) + coupling, None)

    @property
    def has_positive_diagonal(self) -> bool:
        return bool(self.xx.min() > 0 and (self.yy is self.xx or self.yy.min() > 0))

    def inverse(self) -> "Tensor":
        if self.xy is None:
            return self.map(np.reciprocal)
        determinant = self.xx * self.yy - self.xy**2
        return Tensor(self.yy / determinant, self.xx / determinant, -self.xy / determinant)

    def rotated(self) -> "Tensor":
        """The tensor T' with T'∇ψ·∇v = T curl ψ·curl v. For T = A⁻¹ it is A / det A."""
        return Tensor(self.yy, self.xx, None if self.xy is None else -self.xy)


class MediumBounds(NamedTuple):
    least: Array
    """A proved lower bound of the eigenvalues of A on each cell."""
    roughness: Array
    """The size of what samples may miss, relative to `least`."""
    rounding: Array
    """The relative rounding error of A⁻¹ that is due to strong, oblique anisotropy."""


@dataclass(frozen=True, eq=False)
class Medium:
    label: str
    region: Box
    xx: Field
    yy: Field
    xy: Field = ZERO

    @property
    def fields(self) -> tuple[Field, Field, Field]:
        return self.xx, self.yy, self.xy

    @cached_property
    def digest(self) -> bytes:
        """It differs between any two different media."""
        parts = (repr(self.region).encode(), *(field.identity() for field in self.fields))
        return hashlib.sha256(b"\n".join(parts)).digest()

    @property
    def has_formula(self) -> bool:
        return any(field.has_formula for field in self.fields)

    def jumps(self, axis: int) -> Array:
        return all_jumps(self.fields, axis)

    def sample(self, points: Points) -> Tensor:
        xx = self.xx.sample(points)
        yy = xx if self.yy is self.xx else self.yy.sample(points)
        return Tensor(xx, yy, None if self.xy == ZERO else self.xy.sample(points))

    def bounds(self, cells: Cells) -> MediumBounds:
        xx = self.xx.enclose(cells)
        yy = xx if self.yy is self.xx else self.yy.enclose(cells)
        xy = self.xy.enclose(cells)
        coupling = Range(xy.lo, xy.hi)
        with np.errstate(all="ignore"):
            least = least_eigenvalue(xx.lo, yy.lo, coupling.most)
            tame = least_eigenvalue(xx.hi, yy.hi, coupling.least) <= _TAME_CONTRAST * least
            spread = np.maximum(xx.hi - xx.lo, yy.hi - yy.lo) + coupling.width
            unseen = np.where(tame, np.maximum(xx.unseen, yy.unseen) + xy.unseen, spread)
            proved = (least > 0) & np.isfinite(spread + unseen)
            roughness = np.where(proved, unseen / least, np.inf)
            return MediumBounds(least, roughness, 4 * EPS * coupling.most / least)

    def roughness(self, cells: Cells) -> Array:
        return self.bounds(cells).roughness

    def checked(self) -> "Medium":
        """This medium, if it is positive definite and of a size that can be computed with.

        A fine one is only probed here. It is proved valid a patch at a time, as it is solved.
        """
        x, y = probes(self.region, 4096)
        cells = Cells(x, x, y, y) if is_fine(self) else Cells.between(*survey(self))
        self.check(cells)
        for diagonal in (self.xx.sample(cells.centres), self.yy.sample(cells.centres)):
            check_magnitude(self.label, diagonal.min())
            check_magnitude(self.label, diagonal.max())
        return self

    def check(self, cells: Cells) -> None:
        xx, yy, xy = (field.sample(cells.centres) for field in self.fields)
        with np.errstate(all="ignore"):
            finite = np.isfinite(xx + yy + xy)
            definite = least_eigenvalue(xx, yy, np.abs(xy)) > 0
        if not np.all(finite):
            raise ProblemError(f"{self.label}: not finite at {place(cells, ~finite)}")
        if not np.all(definite):
            raise ProblemError(f"{self.label}: not positive definite at {place(cells, ~definite)}")


def least_eigenvalue(xx: Array, yy: Array, xy: Array) -> Array:
    """For xy ≥ 0. It rises with xx and yy and falls with xy, so it maps bounds to bounds."""
    if not np.any(xy):
        return np.minimum(xx, yy)
    half_gap = np.abs(xx - yy) / 2
    shift = np.where(xy == 0, 0.0, xy * (xy / (half_gap + np.hypot(half_gap, xy))))
    return np.minimum(xx, yy) - shift * (1 + 8 * EPS)
