"""A scalar datum of a problem: a source, a transfer, or a value on a side or a region."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msfem.arrays import Array, Vector
from msfem.errors import LARGEST, VANISHING, ProblemError, check_magnitude, lost_to_rounding
from msfem.formulas.enclosure import Enclosure
from msfem.problem.fields import ZERO, Field
from msfem.problem.formula import Formula
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.resolution import survey, with_lines

_PROBES = 18  # lines a side, so that the middle is the centre of a cell


@dataclass(frozen=True, eq=False)
class Datum:
    """A field on the domain or on one side, with its key for messages.

    `size` is about the mean of its modulus, if it has been `surveyed`.
    """

    label: str
    region: Box
    field: Field = ZERO
    size: float = 1e300
    most_degree = 32

    @classmethod
    def surveyed(cls, label: str, region: Box, field: Field) -> "Datum":
        """The datum on a rectangle or its side, proved finite, and with its size measured."""
        load = cls(label, region, field)
        while True:
            # A spike makes the first estimate far too large, and each pass then looks closer.
            cells = survey(load).cells
            enclosure = field.enclose(cells)
            largest = enclosure.range.most
            size = float(np.sum(largest * (cells.measures / region.measure)))
            if not (load.has_formula and 1e-200 < size < load.size / 10):
                if np.any(lost := enclosure.is_lost & (largest > LARGEST)):
                    raise ProblemError(f"{label}: {lost_to_rounding(cells.place(lost))}")
                if size > VANISHING or not load.has_formula:
                    check_magnitude(label, largest.max())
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
        """Whether the datum is zero all over a rectangle. A formula never counts as zero."""
        if box not in self._is_zero:
            x, y = (with_lines(np.array(box.extent(axis)), self.jumps(axis)) for axis in (0, 1))
            is_loaded = self.has_formula or self.sample(Cells.between(x, y).centres).any()
            self._is_zero[box] = not is_loaded
        return self._is_zero[box]

    @cached_property
    def _is_zero(self) -> dict[Box, bool]:
        """The answers of `is_zero_on`: loops ask about the same patches at every step."""
        return {}

    def entries(self, cells: Cells, ellipses: Vector) -> list[tuple[Enclosure, Array]]:
        """The datum's enclosure, and the size that it is judged on: NaN if it may be infinite."""
        enclosure = self.field.enclose(cells, ellipses)
        return [(enclosure, np.where(np.isfinite(enclosure.range.most), self.size, np.nan))]

    def check(self, cells: Cells) -> None:
        """Raise `ProblemError` unless it is finite at each cell's centre."""
        finite = np.isfinite(self.sample(cells.centres))
        if not np.all(finite):
            raise ProblemError(f"{self.label}: not finite at {cells.place(~finite)}")

    @cached_property
    def largest_jump(self) -> float:
        """A bound on how much it jumps across any line of a plane."""
        if not (self.jumps(0).size or self.jumps(1).size):
            return 0.0
        return 2 * float(self.field.enclose(survey(self).cells).range.most.max())

    def bends_along(self, axis: int) -> bool:
        """Whether the datum is a formula that is not affine along the axis."""
        return isinstance(self.field, Formula) and not self.field.is_affine_in(axis)

    def largest(self, box: Box) -> float:
        """The datum's largest modulus in a box, roughly. For a formula it is a bound, or NaN."""
        probes = self._probes(box)
        if not self.has_formula:
            return float(np.abs(self.sample(probes.centres)).max())
        return float(np.max(self.field.enclose(probes).range.most))

    def probe(self, box: Box) -> None:
        """Refuse a formula that is plainly not finite in a box, or too large or small."""
        probes = self._probes(box)
        self.check(probes)
        # The samples may miss a narrow peak, which the enclosure does not.
        if (sampled := np.abs(self.sample(probes.centres)).max()) > 1:
            check_magnitude(self.label, sampled)
        elif VANISHING < (largest := self.largest(box)) < 1:
            check_magnitude(self.label, largest)

    def _probes(self, box: Box) -> Cells:
        lines = []
        for axis in box.axes:
            even = np.linspace(*box.extent(axis), _PROBES)
            lines.append(with_lines(even, self.jumps(axis)) if box.length(axis) else even[:2])
        return Cells.between(*lines)
