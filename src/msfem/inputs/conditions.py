"""Read the sides, the fixed regions and the leakage of a problem file."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from msfem.errors import check_magnitude
from msfem.formulas.constants import Exact
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import MAX_BOXES, FieldReader
from msfem.inputs.formats.options import OPTION_NAMES
from msfem.inputs.formats.values import matches
from msfem.problem.agreement import require_agreement
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO
from msfem.problem.geometry import Box, Side
from msfem.problem.model import FixedSet, Place

LEAKAGE = "leakage"
_KINDS = "dirichlet", "neumann", "robin"
_MOST_REGIONS = 1000


def side_names(dimension: int) -> dict[str, Side]:
    """The side of each name. A plane's sides have two names each."""
    return {side.name(n): side for n in (dimension, 3) for side in Side.every(dimension)}


class Given(NamedTuple):
    """The kind of a side's condition, and the entry that has its value."""

    kind: str
    entry: Entry


@dataclass
class Boundary:
    """The conditions on the sides. A side that is not `given` has u = 0."""

    label: str
    given: dict[Side, Given] = field(default_factory=dict)
    dirichlet: dict[Side, Exact | Datum] = field(default_factory=dict)
    inflows: dict[Place, Datum] = field(default_factory=dict)
    transfers: dict[Place, Datum] = field(default_factory=dict)
    outside: dict[Place, Datum] = field(default_factory=dict)

    @classmethod
    def read(cls, entry: Entry | None, root: Entry, fields: FieldReader) -> "Boundary":
        boundary = cls(f"{root.label}: boundary")
        sides = side_names(fields.dimension)
        for name, condition in (entry.keyed(optional=sides) if entry else {}).items():
            if sides[name] in boundary.given:
                raise condition.error("this side is given twice, under its two names")
            boundary.given[sides[name]] = _given(condition)
        for side in Side.every(fields.dimension):
            if side in boundary.given:
                boundary._add(side, fields)
            else:
                boundary.dirichlet[side] = Exact.of(0)
        return boundary

    def _add(self, side: Side, fields: FieldReader) -> None:
        kind, value = self.given[side]
        region = fields.domain.side(side)
        if kind == "dirichlet":
            self.dirichlet[side] = _side_value(value, region, fields)
        elif kind == "robin":
            self.transfers[side], self.outside[side] = read_transfer(value, fields, region)
        elif kind == "neumann":
            if (inflow := fields.datum(value, region)).field != ZERO:
                self.inflows[side] = inflow
        elif side.opposite not in self.given or self.given[side.opposite].kind != kind:
            raise value.error(
                "only one side is periodic, but they come in pairs; make "
                f"'{side.opposite.name(fields.dimension)}' periodic too"
            )

    @property
    def periodic(self) -> tuple[int, ...]:
        """The periodic axes."""
        return tuple(sorted({w.axis for w, (kind, _) in self.given.items() if kind == "periodic"}))


def _given(condition: Entry) -> Given:
    if isinstance(condition.node.value, str) and condition.word() == "periodic":
        return Given("periodic", condition)
    is_keyed = condition.is_mapping and "periodic" not in condition.folded()
    if not is_keyed or len(kinds := condition.keyed(optional=_KINDS)) != 1:
        raise condition.error(
            "expected either {dirichlet: value} or {neumann: value}, or "
            "{robin: {transfer, value}}, or the word periodic"
        )
    return Given(*kinds.popitem())


def _side_value(entry: Entry, region: Box, fields: FieldReader) -> Exact | Datum:
    datum = fields.datum(entry, region)
    return datum if datum.field.formulas else entry.exact(fields.parameters)


def _region_value(entry: Entry, fields: FieldReader) -> Exact | Datum:
    """A region's value. A formula need only be valid on the region, and is checked there later."""
    if (field := fields.formula(entry)).formulas:
        return Datum(entry.label, fields.domain, field)
    return entry.exact(fields.parameters)


def read_transfer(entry: Entry, fields: FieldReader, side: Box | None) -> tuple[Datum, Datum]:
    """The transfer coefficient of a side or of the leakage, and the value outside."""
    keys = entry.keyed(required=["transfer", "value"])
    transfer, value = (fields.datum(keys[key], side) for key in ("transfer", "value"))
    if not transfer.field.formulas:
        if np.any((values := fields.cell_values(transfer.field)) < 0):
            raise keys["transfer"].error(f"it must be zero or more, not {values.min():g}")
        check_magnitude(transfer.label, values.min(where=values > 0, initial=values.max()))
    return transfer, value


def read_fixed(
    entry: Entry | None, boundary: Boundary, fields: FieldReader
) -> tuple[dict[str, FixedSet], dict[str, Exact | Datum]]:
    """The Dirichlet sides and then the regions, and their values."""
    names = {side.name(fields.dimension): side for side in boundary.dirichlet}
    labels = {side: given.entry.label for side, given in boundary.given.items()}
    sets = {
        name: FixedSet(labels.get(side, boundary.label), (fields.domain.side(side),))
        for name, side in names.items()
    }
    values = {name: boundary.dirichlet[side] for name, side in names.items()}
    regions = entry.named() if entry else {}
    if entry and len(regions) > _MOST_REGIONS:
        raise entry.error(f"more than {_MOST_REGIONS} regions; give one region several boxes")
    for name, region in regions.items():
        if name.strip().lower() in (*side_names(fields.dimension), LEAKAGE, "sources", "sinks"):
            raise region.error("a side or a flow has this name already; choose another")
        if not region.is_mapping:
            raise region.error("expected a name for each region, as {well: {box: [...], value: 1}}")
        keys = region.keyed(["value"], ["box", "boxes", "file", "label", *OPTION_NAMES])
        sets[name] = _region(region, keys, fields)
        values[name] = _region_value(keys["value"], fields)
    require_agreement(
        {name: sets[name] for name in regions}, values, fields.domain, boundary.periodic
    )
    return sets, values


def _region(entry: Entry, keys: dict[str, Entry], fields: FieldReader) -> FixedSet:
    if len(keys.keys() & {"box", "boxes", "file"}) != 1:
        raise entry.error("expected one of box, boxes, or file with label")
    if "file" in keys:
        label = entry.keyed(["value", "file", "label"], OPTION_NAMES)["label"]
        table, number = fields.table(keys), label.number(fields.parameters)
        # Whole labels above 2²³ differ by less than single precision allows for.
        labels = np.asarray(table.values)
        cells = matches(labels, number) if number % 1 else labels == number
        if not cells.any():
            raise label.error(f"no cell of the grid has the label {number:g}")
        return FixedSet(entry.label, cells=replace(table, values=cells))
    entry.keyed(["value"], ["box", "boxes"])
    items = [keys["box"]] if "box" in keys else keys["boxes"].items()
    if not 0 < len(items) <= MAX_BOXES:
        raise keys["boxes"].error(f"expected from 1 to {MAX_BOXES} boxes")
    boxes = (fields.box(item, may_be_flat=True).clipped(fields.domain) for item in items)
    return FixedSet(entry.label, tuple(boxes))
