"""Read the fields and boxes of a problem file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.problem.document import Entry
from msfem.problem.fields import Field, Table, paint
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Box
from msfem.problem.parser import FormulaError
from msfem.problem.readers import GridFileError, read_grid

MAX_BOXES = 2000
_GRID_KEYS = ("file", "origin", "phases")
_BOXES_KEYS = ("background", "boxes")
FIELD_KEYS = (*_BOXES_KEYS, *_GRID_KEYS)


def read_box(entry: Entry, parameters: Mapping[str, float]) -> Box:
    box = Box(*(item.number(parameters) for item in entry.items(4)))
    if not (box.x0 < box.x1 and box.y0 < box.y1):
        raise entry.error(f"the box {list(box)} is empty; [x0, x1, y0, y1] needs x0 < x1, y0 < y1")
    return box


@dataclass
class FieldReader:
    domain: Box
    parameters: Mapping[str, float]
    files: list[Path] = field(default_factory=list)

    def read(self, entry: Entry) -> Field:
        if entry.is_mapping and "file" not in entry.keyed(optional=FIELD_KEYS):
            return self._boxes(entry)
        return self._unboxed(entry)

    def formula(self, entry: Entry) -> Field:
        try:
            return formula_field(entry.text(), self.parameters)
        except FormulaError as error:
            raise entry.error(str(error)) from None

    def _unboxed(self, entry: Entry) -> Field:
        return self._grid(entry) if entry.is_mapping else self.formula(entry)

    def _boxes(self, entry: Entry) -> Field:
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
        return paint(self.domain, self._unboxed(keys["background"]), boxes)

    def _grid(self, entry: Entry) -> Field:
        keys = entry.keyed(required=_GRID_KEYS[:1], optional=_GRID_KEYS[1:])
        path = entry.file.parent / keys["file"].text()
        try:
            rows = read_grid(path)
        except GridFileError as error:
            raise keys["file"].error(f"{path}: {error}") from None
        self.files.append(path)
        if "phases" in keys:
            rows = self._phases(keys["phases"], rows)
        if "origin" in keys and keys["origin"].choice({"lower": False, "upper": True}):
            rows = rows[::-1]
        return Table.covering(self.domain, np.ascontiguousarray(rows.T))

    def _phases(self, entry: Entry, rows: Array) -> Array:
        values: dict[float, float] = {}
        for text, value in entry.named().items():
            try:
                label = float(text)
            except ValueError:
                raise value.error("a label must be a number") from None
            if label in values:
                raise value.error("repeated key")
            values[label] = value.number(self.parameters)
        labels, where = np.unique(rows, return_inverse=True)
        for label in labels:
            if label not in values:
                raise entry.error(f"the file holds the label {label:.15g}, which has no value here")
        return np.array([values[label] for label in labels])[where].reshape(rows.shape)
