"""Read the fields and boxes of a problem file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msfem.inputs.document import Entry
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_array, read_grid
from msfem.inputs.formats.options import AXES, OPTION_NAMES, GridOptions
from msfem.inputs.formats.text import locate
from msfem.problem.constants import Exact
from msfem.problem.fields import Field, Table, paint
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Box
from msfem.problem.parser import FormulaError

MAX_BOXES = 2000
_OPTIONS = tuple(name for name in OPTION_NAMES if name != "crop")
_GRID_KEYS = ("file", *_OPTIONS)
_BOXES_KEYS = ("background", "boxes")
FIELD_KEYS = (*_BOXES_KEYS, *_GRID_KEYS)


def read_box(entry: Entry, parameters: Mapping[str, Exact]) -> Box:
    box = Box(*(item.number(parameters) for item in entry.items(4)))
    if not (box.x0 < box.x1 and box.y0 < box.y1):
        raise entry.error(f"the box {list(box)} is empty; [x0, x1, y0, y1] needs x0 < x1, y0 < y1")
    return box


@dataclass
class FieldReader:
    domain: Box
    stated: tuple[list[Exact], list[Exact]]
    """The domain's ends along each axis, as they are written."""
    parameters: Mapping[str, Exact]
    files: list[Path] = field(default_factory=list)

    def read(self, entry: Entry, is_coefficient: bool = False) -> Field:
        """If it `is_coefficient`, a grid's negative cells are refused by row and column."""
        if entry.is_mapping and "file" not in entry.keyed(optional=FIELD_KEYS):
            return self._boxes(entry, is_coefficient)
        return self._unboxed(entry, is_coefficient)

    def formula(self, entry: Entry) -> Field:
        try:
            return formula_field(entry.text(), self.parameters)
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
            box, domain = read_box(parts["box"], self.parameters), self.domain
            if not (
                box.x0 < domain.x1 and box.x1 > domain.x0 and box.y0 < domain.y1
                and box.y1 > domain.y0
            ):  # fmt: skip
                raise parts["box"].error(f"{list(box)} lies outside the domain {list(domain)}")
            boxes.append((box, self.formula(parts["value"])))
        return paint(self.domain, self._unboxed(keys["background"], is_coefficient), boxes)

    def _grid(self, entry: Entry, is_coefficient: bool) -> Field:
        keys = {"file": entry} if entry.is_grid else entry.keyed(["file"], _OPTIONS)
        source = keys.pop("file")
        try:
            options = GridOptions(**{k: self._option(k, value) for k, value in keys.items()})
            if source.array is not None:
                grid = read_array(source.array, options, is_coefficient)
            else:
                grid = read_grid(locate(entry.directory, source.text()), options, is_coefficient)
        except GridError as error:
            raise keys.get(error.option or "", source).error(error.spelled(repr)) from None
        self.files += grid.files
        x, y = (grid.lines(axis, *(end.lo for end in self.stated[axis]))[1:-1] for axis in (0, 1))
        return Table(x, y, grid.values)

    def _option(self, name: str, entry: Entry) -> Any:
        if name == "origin":
            return entry.choice({"lower": "lower", "upper": "upper"})
        if name == "dimensions":
            return [item.number(self.parameters) for item in entry.items()]
        if name == "slice":
            return {k: v.number(self.parameters) for k, v in entry.keyed(optional=AXES).items()}
        if name == "phases":
            return self._phases(entry)
        return (
            entry.text() if name in ("keyword", "log", "dtype") else entry.number(self.parameters)
        )

    def _phases(self, entry: Entry) -> dict[float, float]:
        values: dict[float, float] = {}
        for text, value in entry.named().items():
            try:
                label = float(text)
            except ValueError:
                raise value.error("a label must be a number") from None
            if label in values:
                raise value.error("repeated key")
            values[label] = value.number(self.parameters)
        return values
