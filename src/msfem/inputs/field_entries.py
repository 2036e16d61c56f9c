"""Read the fields and boxes of a problem file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate
from math import lcm
from pathlib import Path
from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.errors import check_magnitude
from msfem.formulas.constants import Exact
from msfem.formulas.parser import FormulaError
from msfem.inputs.document import Entry
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import GridData, read_array, read_grid
from msfem.inputs.formats.options import AXES, OPTION_NAMES, GridOptions, label
from msfem.inputs.formats.text import locate
from msfem.problem.datum import Datum
from msfem.problem.fields import Field, Table, paint
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Box, Cells
from msfem.problem.lines import StatedLines

MAX_BOXES = 2000
_GRID_KEYS = ("file", *OPTION_NAMES)
_BOXES_KEYS = ("background", "boxes")
FIELD_KEYS = (*_BOXES_KEYS, *_GRID_KEYS)


def checked_box(entry: Entry, box: Box, may_be_flat: bool = False) -> Box:
    """The box that an entry states, unless it is empty."""
    dimension = len(box.axes)
    lengths = sorted(map(box.length, box.axes))
    if may_be_flat and lengths[0] == lengths[1] == 0:
        raise entry.error(
            f"the box {list(box)} is a {'line' if lengths[-1] else 'point'}, which holds nothing: "
            "no flow can pass through it; give it a size, such as the well's diameter"
        )
    if lengths[0] < 0 or not (lengths[0] or may_be_flat):
        ends = ", ".join(f"{name}0, {name}1" for name in "xyz"[:dimension])
        order = ", ".join(f"{name}0 < {name}1" for name in "xyz"[:dimension])
        raise entry.error(f"the box {list(box)} is empty; [{ends}] needs {order}")
    return box


def cell_edges(grid: GridData, axis: int) -> tuple[list[int], Fraction]:
    """The edges of a grid's cells as whole multiples of a unit, and that unit.

    Each width is the shortest decimal that gives its double.
    """
    count = grid.values.shape[axis]
    if grid.widths is None:
        return list(range(count + 1)), Fraction(1)
    if not np.ptp(grid.widths[axis]):
        return list(range(count + 1)), Fraction(repr(float(grid.widths[axis][0])))
    widths = [Fraction(repr(float(width))) for width in grid.widths[axis]]
    unit = Fraction(1, lcm(*(width.denominator for width in widths)))
    return list(accumulate((int(width / unit) for width in widths), initial=0)), unit


@dataclass
class FieldReader:
    """A reader of one problem's fields and boxes, which remembers the `files` that they name."""

    stated: StatedLines
    """The stated lines, which gain those of each box and grid that is read."""
    parameters: Mapping[str, Exact]
    files: list[Path] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return len(self.stated)

    @property
    def domain(self) -> Box:
        return self.stated.domain

    def any_box(self, entry: Entry, may_be_flat: bool = False) -> Box:
        """The box that an entry states, wherever it lies."""
        ends = [item.exact(self.parameters) for item in entry.items(2 * self.dimension)]
        return checked_box(entry, self.stated.place_box(ends), may_be_flat)

    def box(self, entry: Entry, may_be_flat: bool = False) -> Box:
        """The box that an entry states, which must meet the domain."""
        box, domain = self.any_box(entry, may_be_flat), self.domain
        for axis in box.axes:
            start, stop = box.extent(axis)
            first, last = domain.extent(axis)
            is_met = first <= start <= last if start == stop else start < last and stop > first
            if not is_met:
                raise entry.error(f"{list(box)} lies outside the domain {list(domain)}")
        return box

    def datum(self, entry: Entry, region: Box | None = None) -> Datum:
        """The datum that an entry states: any field on the domain, or a formula on a side."""
        field = self.formula(entry) if region else self.read(entry)
        if self.dimension == 2:
            return Datum.surveyed(entry.label, region or self.domain, field)
        if not field.formulas:
            check_magnitude(entry.label, np.abs(self.cell_values(field)).max())
        return Datum(entry.label, region or self.domain, field)

    def cell_values(self, field: Field) -> Array:
        """The value on each cell, of a field that has no formula."""
        lines = [np.union1d(self.domain.extent(a), field.jumps(a)) for a in self.domain.axes]
        return field.sample(Cells.between(*lines).centres)

    def read(self, entry: Entry, is_coefficient: bool = False) -> Field:
        """The field that an entry states. A coefficient's negative cells are refused by place."""
        if entry.is_mapping and "file" not in entry.keyed(optional=FIELD_KEYS):
            return self._boxes(entry, is_coefficient)
        return self._unboxed(entry, is_coefficient)

    def formula(self, entry: Entry) -> Field:
        try:
            return formula_field(entry.text(), self.parameters, self.dimension)
        except FormulaError as error:
            raise entry.error(str(error)) from None

    def _unboxed(self, entry: Entry, is_coefficient: bool) -> Field:
        if entry.is_mapping or entry.is_grid:
            return self._grid(entry, is_coefficient)
        return self.formula(entry)

    def _boxes(self, entry: Entry, is_coefficient: bool) -> Field:
        keys = entry.keyed(required=["background"], optional=["boxes"])
        items = keys["boxes"].items() if "boxes" in keys else []
        if len(items) > MAX_BOXES:
            raise keys["boxes"].error(f"more than {MAX_BOXES} boxes; use a grid file")
        boxes = []
        for item in items:
            parts = item.keyed(required=["box", "value"])
            boxes.append((self.box(parts["box"]), self.formula(parts["value"])))
        return paint(self.domain, self._unboxed(keys["background"], is_coefficient), boxes)

    def _grid(self, entry: Entry, is_coefficient: bool) -> Field:
        keys = {"file": entry} if entry.is_grid else entry.keyed(["file"], OPTION_NAMES)
        return self.table(keys, is_coefficient)

    def table(self, keys: Mapping[str, Entry], is_coefficient: bool = False) -> Table:
        """The grid of a `file` and its options. In a volume, a plane is the same all the way."""
        source = keys["file"]
        given = {name: self._option(name, keys[name]) for name in OPTION_NAMES if name in keys}
        try:
            options = GridOptions(**given, whole=self.dimension == 3)
            if source.array is not None:
                grid = read_array(source.array, options, is_coefficient)
            else:
                grid = read_grid(locate(source.directory, source.text()), options, is_coefficient)
        except GridError as error:
            raise keys.get(error.option or "", source).error(error.spelled(repr)) from None
        self.files += grid.files
        lines = [np.array(self.domain.extent(axis)) for axis in self.domain.axes]
        axes = grid.axes if grid.values.ndim < self.dimension else self.domain.axes
        for k, axis in enumerate(axes):
            lines[axis] = self.stated[axis].place_cells(cell_edges(grid, k)[0])
        return Table.between(lines, grid.values.reshape([len(along) - 1 for along in lines]))

    def _option(self, name: str, entry: Entry) -> Any:
        if name == "origin":
            return entry.choice({"lower": "lower", "upper": "upper"})
        if name == "dimensions":
            return [item.number(self.parameters) for item in entry.items()]
        if name == "slice":
            return {k: v.number(self.parameters) for k, v in entry.keyed(optional=AXES).items()}
        if name == "crop":
            ranges = entry.keyed(optional=AXES).items()
            return {k: [end.number(self.parameters) for end in v.items(2)] for k, v in ranges}
        if name == "phases":
            return self._phases(entry)
        if name in ("keyword", "log", "dtype"):
            return entry.text()
        return entry.number(self.parameters)

    def _phases(self, entry: Entry) -> dict[float, float]:
        values: dict[float, float] = {}
        for text, value in entry.named().items():
            try:
                number = label(text)
            except ValueError:
                raise value.error("a label must be a number") from None
            if number in values:
                raise value.error("repeated key")
            values[number] = value.number(self.parameters)
        return values
