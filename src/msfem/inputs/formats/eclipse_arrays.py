"""Work out the arrays of an Eclipse deck: its values, boxes and operations, in their order."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_deck import OPERATIONS, OTHER_OPERATIONS, Keyword, Record
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.text import number, whole

MAX_HELD = 2**28
MAX_WRITTEN = 2**31
MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")
_ONE_BY_DEFAULT = ("ACTNUM", "NTG", "MULTPV", *MULTIPLIERS)
_TOP_LAYER_IS_ENOUGH = ("DX", "DY", "DZ", "TOPS")
_TOP_LAYER_IS_COPIED = ("PERMX", "PERMY", "PERMZ", "PORO")
_SECTIONS = ("GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION")
_ARITHMETIC = {
    "ADD": np.add, "MULTIPLY": np.multiply, "MINVALUE": np.maximum, "MAXVALUE": np.minimum,
}  # fmt: skip


class Step(NamedTuple):
    """One thing done to an array, inside a box."""

    keyword: Keyword
    target: str
    argument: str | None
    box: "Bounds | None"


class Bounds(NamedTuple):
    """Six items i1 i2 j1 j2 k1 k2, and the box that was in force before them."""

    items: tuple[int | None, ...]
    before: tuple[int | None, ...] | None

    @classmethod
    def after(cls, before: "Bounds | None", record: Record) -> "Bounds | None":
        if not any(record):
            return before
        items = [None if item is None else whole(item) or 0 for item in record]
        return cls((*items, *[None] * (6 - len(items))), before.items if before else None)

    def slices(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """As an index into [k, j, i]."""
        ends = [end for n in shape for end in (1, n)]
        if len(self.items) != 6 or len(self.before or ends) != 6:
            raise GridError("a box has six numbers; is a slash missing?")
        for item, earlier, end in zip(self.items, self.before or ends, ends, strict=True):
            if item is None and earlier not in (None, end):
                raise GridError("simulators differ on a box that is partly defaulted; write it out")
        box = [end if item is None else item for item, end in zip(self.items, ends, strict=True)]
        if not all(1 <= box[2 * a] <= box[2 * a + 1] <= shape[a] for a in range(3)):
            raise GridError(f"the box {' '.join(map(str, box))} is empty or outside the grid")
        return tuple(slice(box[2 * a] - 1, box[2 * a + 1]) for a in (2, 1, 0))


def steps_of(keywords: list[Keyword]) -> Iterator[Step]:
    box = None
    for keyword in keywords:
        name = keyword.name
        with within(keyword.place):
            if name == "BOX":
                box = Bounds.after(None, keyword.record())
            elif name == "ENDBOX" or name in _SECTIONS:
                box = None
            elif name in OPERATIONS + OTHER_OPERATIONS:
                yield from _operations(keyword, box)
            else:
                yield Step(keyword, name, None, box)
                # An unknown keyword that names an array may well change it.
                yield from (Step(keyword, other, None, box) for other in keyword.quoted_names())


def _operations(keyword: Keyword, box: Bounds | None) -> Iterator[Step]:
    for record, _ in keyword.records():
        if len(record) < 2 or not record[0] or (keyword.name in OPERATIONS and not record[1]):
            raise GridError("each record needs an array and a value, and a last slash closes them")
        target, argument = record[:2]
        if keyword.name in ("COPY", "COPYREG"):
            target, argument = argument, target
        elif keyword.name == "MULTREGP":
            target = "MULTPV"
        if keyword.name in OPERATIONS:
            if keyword.name != "COPY" and number(argument or "") is None:
                raise GridError(f"{argument!r:.40} is not a number; is the last slash missing?")
            box = Bounds.after(box, record[2:])
        yield Step(keyword, target or "", argument, box)


def evaluate(
    steps: list[Step], wanted: Collection[str], shape: tuple[int, ...]
) -> dict[str, Array]:
    """Those of the wanted arrays that the deck gives, indexed [k, j, i], NaN where undefined."""
    needed, relevant = set(wanted), []
    for step in reversed(steps):
        if step.target in needed:
            relevant.append(step)
            if step.keyword.name == "COPY" and step.argument:
                needed.add(step.argument)
    arrays = _Arrays(shape)
    if sum(math.prod(arrays.layout(name)) for name in {s.target for s in relevant}) > MAX_HELD:
        raise GridError(f"the arrays needed hold more values than the limit of {MAX_HELD}")
    for step in reversed(relevant):
        with within(step.keyword.place), np.errstate(all="ignore"):
            arrays.apply(step)
    return arrays.held


@dataclass
class _Arrays:
    shape: tuple[int, ...]
    held: dict[str, Array] = field(default_factory=dict)
    written: int = 0

    def layout(self, name: str) -> tuple[int, ...]:
        nx, ny, nz = self.shape
        return self._special().get(name, (nz, ny, nx))

    def _special(self) -> dict[str, tuple[int, ...]]:
        nx, ny, nz = self.shape
        return {
            "DXV": (1, 1, nx),
            "DYV": (1, ny, 1),
            "DZV": (nz, 1, 1),
            "DEPTHZ": (ny + 1, nx + 1),
            "COORD": (ny + 1, nx + 1, 2, 3),
            "ZCORN": (nz, 2, ny, 2, nx, 2),
        }

    def apply(self, step: Step) -> None:
        name, target = step.keyword.name, step.target
        special = self._special().keys() & {target, step.argument}
        if name != target and (name not in OPERATIONS or special):
            raise GridError(f"it changes {target}, and is not supported; export the final array")
        if name == "COPY" and step.argument not in self.held:
            raise GridError(f"{step.argument} is copied before it has values")
        if target not in self.held:
            default = 1.0 if target in _ONE_BY_DEFAULT else np.nan
            if name in _ARITHMETIC and np.isnan(default):
                raise GridError(f"{target} is changed before it has values")
            self.held[target] = np.full(self.layout(target), default)
        box = step.box.slices(self.shape) if step.box and not special else (slice(0, None),)
        cells = self.held[target][box]
        is_copied = name in _TOP_LAYER_IS_COPIED and box[0].start == 0
        columns = self.held[target][(slice(None), *box[1:])] if is_copied else cells
        self.written += columns.size
        if self.written > MAX_WRITTEN:
            raise GridError(f"the deck sets more values than the limit of {MAX_WRITTEN}")
        if name == target:
            self._fill(step.keyword, cells, box)
            if is_copied:
                np.copyto(columns[1:], columns[0], where=np.isnan(columns[1:]))
        elif name == "COPY":
            cells[...] = self.held[step.argument or ""][box]
        elif name == "EQUALS":
            cells[...] = number(step.argument or "")
        else:
            _ARITHMETIC[name](cells, number(step.argument or "") or 0.0, out=cells)

    def _fill(self, keyword: Keyword, cells: Array, box: tuple[slice, ...]) -> None:
        values = keyword.values(cells.size)
        partial = keyword.name in _TOP_LAYER_IS_ENOUGH and box[0].start == 0
        if partial and len(values) and len(values) % cells[0].size == 0:
            cells = cells[: len(values) // cells[0].size]
        if len(values) != cells.size:
            raise GridError(f"it has {len(values)} values for {cells.size} cells")
        values = values.reshape(cells.shape)
        np.copyto(cells, values, where=~np.isnan(values))
