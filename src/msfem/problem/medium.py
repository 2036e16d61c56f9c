"""The coefficient A: a scalar field, or a symmetric tensor of fields."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.errors import ProblemError, check_magnitude, lost_to_rounding
from msfem.formulas.enclosure import Enclosure
from msfem.problem.clusters import Clusters
from msfem.problem.fields import ZERO, Field, Table, all_jumps
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.insulators import filled, is_zero, may_vanish, positive_range
from msfem.problem.labelled import extremes
from msfem.problem.resolution import survey, with_lines
from msfem.problem.scales import is_fine, probes

_MOST_CONTRAST = 1e3  # on one cell: rounding goes by the largest value, and energy may not


class Tensor(NamedTuple):
    """A symmetric tensor, whose entries are arrays, enclosures or fields."""

    xx: Any
    yy: Any
    xy: Any = None
    """The off-diagonal entry, or None if the tensor is diagonal."""

    @classmethod
    def of(cls, entries: Sequence[Any]) -> "Tensor":
        """The tensor with one entry if it is scalar, two if it is diagonal, and else three."""
        return cls(*entries) if len(entries) > 1 else ScalarTensor(entries[0], entries[0])

    @property
    def entries(self) -> list[Any]:
        """The distinct entries, as `of` takes them."""
        return [self.xx, self.yy] if self.xy is None else [self.xx, self.yy, self.xy]

    def times(self, v: Vector) -> Vector:
        x, y = self.xx * v[0], self.yy * v[1]
        return (x, y) if self.xy is None else (x + self.xy * v[1], y + self.xy * v[0])

    def map(self, function: Callable[[Any], Any]) -> "Tensor":
        return Tensor.of([function(entry) for entry in self.entries])

    def inverse(self) -> "Tensor":
        """The inverse. Values and enclosures take the same steps, so they round alike."""
        if self.xy is None:
            return self.map(lambda entry: entry**-1)
        square = self.xy**2
        xx, yy = (self.xx - square / self.yy) ** -1, (self.yy - square / self.xx) ** -1
        return Tensor(xx, yy, -(self.xy / self.yy) * xx)

    def rotated(self) -> "Tensor":
        """The tensor T' with T'∇ψ·∇v = T curl ψ·curl v. For T = A⁻¹ it is A / det A."""
        return type(self)(self.yy, self.xx, None if self.xy is None else -self.xy)


class ScalarTensor(Tensor):
    """A tensor that is stated as one field. Two fields may give the very same array too."""

    __slots__ = ()

    @property
    def entries(self) -> list[Any]:
        return [self.xx]


@dataclass(frozen=True, eq=False)
class Medium:
    """The coefficient A on the domain, with its key for messages."""

    label: str
    region: Box
    xx: Field
    yy: Field
    xy: Field = ZERO
    zz: Field | None = None
    """None in a plane. In a volume all entries are cell data, and there is no `xy`."""
    most_degree = 60

    @property
    def fields(self) -> list[Field]:
        """The distinct entries of A."""
        if self.zz is None:
            return self.tensor.entries
        return list({id(field): field for field in self.diagonal}.values())

    @property
    def diagonal(self) -> list[Field]:
        return [self.xx, self.yy] + ([] if self.zz is None else [self.zz])

    @property
    def tensor(self) -> Tensor:
        if self.xy != ZERO:
            return Tensor(self.xx, self.yy, self.xy)
        return Tensor.of([self.xx] if self.yy is self.xx else [self.xx, self.yy])

    @cached_property
    def digest(self) -> bytes:
        """A hash that differs between media that differ by more than rounding."""
        return self._digest(exactly=False)

    @cached_property
    def exact_digest(self) -> bytes:
        """A hash that differs between any two media."""
        return self._digest(exactly=True)

    def _digest(self, exactly: bool) -> bytes:
        identities = (field.identity(exactly) for field in (*self.diagonal, self.xy))
        return hashlib.sha256(b"\n".join([repr(self.region).encode(), *identities])).digest()

    @property
    def has_formula(self) -> bool:
        return any(field.formulas for field in self.fields)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The clusters of conducting cells between the `lines`, or None if nothing insulates."""
        if not may_vanish(self.xx):
            return None
        insulates = is_zero(self.xx, Cells.between(*self.lines()))
        return Clusters.of(~insulates) if insulates.any() else None

    def cluster_labels(self, cells: Cells) -> Array:
        """The label among its `clusters` of each of any cells. Insulators have 0."""
        assert self.clusters
        labels = Table.between(self.lines(), self.clusters.labels).sample(cells.centres)
        return np.broadcast_to(labels, cells.shape)

    @cached_property
    def filled(self) -> "Medium":
        """This medium with 1 in place of its insulators."""
        if not any(map(may_vanish, self.tensor[:2])):
            return self
        xx = filled(self.xx)
        return replace(self, xx=xx, yy=xx if self.yy is self.xx else filled(self.yy))

    def lines(self) -> list[Array]:
        """Along each axis, the ends of the domain and the jumps between them."""
        return [
            with_lines(np.array(self.region.extent(a)), self.jumps(a)) for a in self.region.axes
        ]

    def jumps(self, axis: int) -> Array:
        return all_jumps(self.fields, axis)

    def sample(self, points: Points) -> Tensor:
        return self.tensor.map(lambda field: field.sample(points))

    def with_inverse(self, points: Points) -> list[Array]:
        """The values of the entries of A, and then of A⁻¹."""
        tensor = self.sample(points)
        return tensor.entries + tensor.inverse().entries

    def entries(self, cells: Cells, ellipses: Sequence[Array]) -> list[tuple[Enclosure, Array]]:
        """Enclosures of the entries of A and then of A⁻¹, each with the size that it is judged on.

        That is the least diagonal entry of its row and column, or NaN where A may be invalid.
        """
        tensor = self.tensor.map(lambda field: field.enclose(cells, ellipses))
        tensors, judged = (tensor, tensor.inverse()), []
        with np.errstate(all="ignore"):
            is_valid = np.array(True)
            for diagonal in (entry.range for each in tensors for entry in each.entries[:2]):
                is_valid = is_valid & (diagonal.lo > 0) & (diagonal.hi < np.inf)
            for each in tensors:
                xx, yy = (np.where(is_valid, entry.range.lo, np.nan) for entry in each[:2])
                for k, entry in enumerate(each.entries):
                    scale = (xx, yy)[k] if k < 2 else np.sqrt(xx) * np.sqrt(yy)
                    judged.append((_if_steep(entry, scale), scale))
        return judged

    def checked(self) -> "Medium":
        """This medium, if it is zero or positive definite, and of a size that can be computed with.

        A fine one is only probed here. It is proved valid a patch at a time, as it is solved.
        """
        if self.zz is not None:
            self._check_volume()
            return self
        if self.filled is not self:
            self._check_insulators()
            self.filled.checked()
            return self
        x, y = probes(self.region, 4096)
        if not self.has_formula:
            cells = Cells.between(*self.lines())
        else:
            cells = Cells.of(x, x, y, y) if is_fine(self) else survey(self).cells
        self.check(cells)
        for diagonal in self.sample(cells.centres)[:2]:
            check_magnitude(self.label, diagonal.min())
            check_magnitude(self.label, diagonal.max())
        return self

    def _check_volume(self) -> None:
        if self.has_formula:
            raise ProblemError(
                f"{self.label}: in three dimensions it cannot be a formula of x, y or z; give a "
                "grid of its values, as {file: values.npy}"
            )
        first, *others = self.fields
        if others or not isinstance(first, Table) or extremes(first.values).min() < 0:
            for cells in Cells.in_slabs(self.lines()):
                conducts = self.xx.sample(cells.centres) > 0
                for field in self.fields:
                    values = field.sample(cells.centres)
                    if np.any(wrong := (values < 0) | ((values > 0) != conducts)):
                        raise ProblemError(
                            f"{self.label}: not positive definite at {cells.place(wrong)}; "
                            "an insulator is zero in all directions"
                        )
        for least, most in map(positive_range, self.fields):
            check_magnitude(self.label, most)
            check_magnitude(self.label, min(least, most))

    def _check_insulators(self) -> None:
        cells = Cells.between(*self.lines())
        along_x, along_y, mixed = (is_zero(field, cells) for field in (self.xx, self.yy, self.xy))
        if np.any(wrong := (along_x != along_y) | (along_x & ~mixed)):
            directions = "both directions" if self.xy == ZERO else "both directions, and in xy"
            raise ProblemError(
                f"{self.label}: not positive definite at {cells.place(wrong)}; "
                f"an insulator is zero in {directions}"
            )

    def check(self, cells: Cells) -> None:
        """Raise `ProblemError` unless it is finite and positive definite at each cell's centre."""
        xx, yy, xy = self.sample(cells.centres)
        with np.errstate(all="ignore"):
            xy = 0.0 if xy is None else np.abs(xy)
            finite = np.isfinite(xx + yy + xy)
            definite = xy < np.sqrt(xx) * np.sqrt(yy) * (1 - 8 * EPS)
        if not np.all(finite):
            raise ProblemError(f"{self.label}: not finite at {cells.place(~finite)}")
        if not np.all(definite):
            points = Cells.around(cells.centres)
            for field, values in ((self.xx, xx), (self.yy, yy)):
                exact = field.enclose(points)
                # A zero such as that of x^2 is exact, or within the rounding of other values.
                is_lost = (values == 0) & exact.is_lost & (exact.rounding > 1e-9 * np.max(values))
                if np.any(is_lost):
                    raise ProblemError(f"{self.label}: {lost_to_rounding(cells.place(is_lost))}")
            raise ProblemError(f"{self.label}: not positive definite at {cells.place(~definite)}")


def _if_steep(entry: Enclosure, scale: Array) -> Enclosure:
    """The entry with a larger `rest` where it varies too much, so that the cell is halved."""
    if not (is_steep := entry.range.width > _MOST_CONTRAST * scale).any():
        return entry
    return replace(entry, rest=np.where(is_steep, entry.range.width, entry.rest))
