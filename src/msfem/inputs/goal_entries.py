"""Read a goal of a problem file, as the data of its adjoint."""

from msfem.errors import suggestion
from msfem.formulas.constants import Exact
from msfem.inputs.conditions import LEAKAGE, wall_names
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FieldReader
from msfem.problem.fields import Constant
from msfem.problem.geometry import Box
from msfem.problem.model import Average, Case, Component, Datum, Place, Quantity, Statement

# The keys that each kind needs, and those that it may have.
_KEYS = {
    "mean": ([], ["box", "relative_to"]),
    "gradient": (["direction"], ["box"]),
    "flux": (["direction"], ["box"]),
    "side_mean": (["side"], []),
    "flow": (["through"], []),
}


def read_goal(entry: Entry, statement: Statement, fields: FieldReader) -> tuple[Case, Quantity]:
    """Its adjoint is to be the statement's next case."""
    every = dict.fromkeys(key for needs, more in _KEYS.values() for key in (*needs, *more))
    kind = entry.keyed(required=["kind"], optional=every)["kind"]
    needs, optional = kind.choice(_KEYS)
    keys = entry.keyed(required=["kind", *needs], optional=optional)
    box = _box(keys["box"], fields) if "box" in keys else fields.domain
    if kind.word() == "flow":
        case = _flow(entry.label, keys["through"], statement)
    elif kind.word() == "side_mean":
        wall = keys["side"].choice(wall_names(fields.dimension))
        if wall.name(fields.dimension) in statement.fixed:
            raise keys["side"].error(
                "side_mean needs a Neumann side or a Robin one; on this one u is prescribed"
            )
        case = Case(entry.label, averages=(Average(fields.domain.wall(wall), place=wall),))
    elif kind.word() == "mean":
        against = (
            [Average(_box(keys["relative_to"], fields), -1.0)] if "relative_to" in keys else []
        )
        case = Case(entry.label, averages=(Average(box), *against))
    else:
        axes = {name: axis for axis, name in enumerate("xyz"[: fields.dimension])}
        component = Component(box, keys["direction"].choice(axes))
        is_flux = kind.word() == "flux"
        case = (
            Case(entry.label, flux=component) if is_flux else Case(entry.label, gradient=component)
        )
    return case, Quantity(kind.word(), len(statement.cases), tuple(case.boxes))


def _flow(label: str, through: Entry, statement: Statement) -> Case:
    """The adjoint is −1 beyond what the flow passes."""
    places: dict[str, Place] = {**wall_names(statement.dimension), LEAKAGE: None}
    name = through.text()
    if name not in statement.fixed and through.word() not in places:
        raise through.error(
            f"unknown name '{name}'; {suggestion(name, [*statement.fixed, *places])}"
        )
    if place := None if name in statement.fixed else places[through.word()]:
        name = place.name(statement.dimension)
    if name in statement.fixed:
        return Case(label, held={name: Exact.of(-1)})
    if place in statement.transfers:
        return Case(label, outside={place: Datum(label, Constant(-1.0))})
    if not place:
        raise through.error("the problem has no leakage")
    if place.axis in statement.periodic:
        return Case(label, jumps={place.axis: 1.0 - 2 * place.end})
    return Case(label, given_flow=place)


def _box(entry: Entry, fields: FieldReader) -> Box:
    box = fields.any_box(entry)
    if not fields.domain.holds(box):
        raise entry.error(f"{list(box)} reaches outside the domain {list(fields.domain)}")
    return box
