"""Read the fields and boxes of a problem file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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
from msfem.inputs.formats.grid import GridData, open_coefficient, open_grid
from msfem.inputs.formats.lengths import decimal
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
_Tables = Callable[[Mapping[str, Entry]], list[Table]]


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


def cell_edges(widths: Array) -> tuple[list[int], Fraction]:
    """The edges of cells as whole multiples of a unit, and that unit.

    Each width is the shortest decimal that gives its double.
    """
    if not np.ptp(widths):
        return list(range(len(widths) + 1)), decimal(widths[0])
    exact = list(map(decimal, widths))
    unit = Fraction(1, lcm(*(width.denominator for width in exact)))
    return list(accumulate((int(width / unit) for width in exact), initial=0)), unit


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

    def read(self, entry: Entry) -> Field:
        """The field that an entry states."""
        return self._painted(entry, lambda keys: [self.table(keys)])[0]

    def along_axes(self, entry: Entry) -> list[Field]:
        """The coefficient that an entry states along each axis: one object, if it is isotropic.

        A grid's negative cells are refused by their place.
        """
        fields = self._painted(entry, self._coefficient_tables)
        return fields * (self.dimension // len(fields))

    def off_diagonal(self, entry: Entry) -> Field:
        """The entry xy of a tensor, which a deck's net-to-gross ratio multiplies too."""
        return self._painted(entry, lambda keys: [self.table(keys, along=0)])[0]

    def formula(self, entry: Entry) -> Field:
        try:
            return formula_field(entry.text(), self.parameters, self.dimension)
        except FormulaError as error:
            raise entry.error(str(error)) from None

    def _painted(self, entry: Entry, tables: _Tables) -> list[Field]:
        """A formula, or each of a grid's `tables`, under any boxes that the entry has."""
        if not entry.is_mapping or "file" in entry.keyed(optional=FIELD_KEYS):
            return self._unboxed(entry, tables)
        keys = entry.keyed(required=["background"], optional=["boxes"])
        items = keys["boxes"].items() if "boxes" in keys else []
        if len(items) > MAX_BOXES:
            raise keys["boxes"].error(f"more than {MAX_BOXES} boxes; use a grid file")
        boxes = []
        for item in items:
            parts = item.keyed(required=["box", "value"])
            boxes.append((self.box(parts["box"]), self.formula(parts["value"])))
        return [
            paint(self.domain, each, boxes) for each in self._unboxed(keys["background"], tables)
        ]

    def _unboxed(self, entry: Entry, tables: _Tables) -> list[Field]:
        if entry.is_grid:
            return list(tables({"file": entry}))
        if entry.is_mapping:
            return list(tables(entry.keyed(["file"], OPTION_NAMES)))
        return [self.formula(entry)]

    def table(self, keys: Mapping[str, Entry], along: int | None = None) -> Table:
        """The grid of a `file` and its options, perhaps as it acts `along` an axis."""
        with self._opening(keys) as (source, options):
            grid = open_grid(source, options)
            return self._table(grid if along is None else grid.along(grid.axes[along]))

    def _coefficient_tables(self, keys: Mapping[str, Entry]) -> list[Table]:
        """One table if the grid is isotropic, and else one for each axis."""
        with self._opening(keys) as (source, options):
            grids = open_coefficient(source, options, in_a_volume=self.dimension == 3)
            distinct = grids if len(set(grids)) > 1 else grids[:1]
            return [self._table(grid, may_be_labelled=True) for grid in distinct]

    @contextmanager
    def _opening(self, keys: Mapping[str, Entry]) -> Iterator[tuple[object, GridOptions]]:
        """Yield a grid's path or array and its options, and blame an error on the right key."""
        file = keys["file"]
        given = {name: self._option(name, keys[name]) for name in OPTION_NAMES if name in keys}
        try:
            options = GridOptions(**given, whole=self.dimension == 3)
            yield locate(file.directory, file.text()) if file.array is None else file.array, options
        except GridError as error:
            raise keys.get(error.option or "", file).error(error.spelled(repr)) from None

    def _table(self, grid: GridData, may_be_labelled: bool = False) -> Table:
        """A grid, stretched over the domain. In a volume, a plane is the same all the way."""
        if grid.widths is None and set(grid.axes) & set(grid.geometry.uneven):
            raise GridError(f"its cells differ in size, but {grid.why_not_square}")
        self.files += grid.files
        widths = grid.widths or [np.ones(count) for count in grid.shape]
        lines = [np.array(self.domain.extent(axis)) for axis in self.domain.axes]
        axes = grid.axes if len(grid.shape) < self.dimension else self.domain.axes
        for axis, along in zip(axes, widths, strict=True):
            lines[axis] = self.stated[axis].place_cells(cell_edges(along)[0])
        if may_be_labelled and len(grid.shape) == 3:
            return Table.between(lines, grid.cells())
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
        if name == "threshold" and entry.is_list:
            return [item.number(self.parameters) for item in entry.items()]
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
