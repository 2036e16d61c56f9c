"""Read a goal of a problem file, as the data of its adjoint."""

from msfem.errors import suggestion
from msfem.formulas.constants import Exact
from msfem.inputs.conditions import LEAKAGE, side_names
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FieldReader
from msfem.problem.datum import Datum
from msfem.problem.fields import Constant
from msfem.problem.geometry import Box
from msfem.problem.model import Average, Component, Goal, LoadCase, Place, Problem

# The keys that each kind needs, and those that it may have.
_KEYS = {
    "mean": ([], ["box", "relative_to"]),
    "gradient": (["direction"], ["box"]),
    "flux": (["direction"], ["box"]),
    "side_mean": (["side"], []),
    "flow": (["through"], []),
}


def read_goal(entry: Entry, problem: Problem, fields: FieldReader) -> tuple[LoadCase, Goal]:
    """The data of a goal's adjoint, which is to be the problem's next case, and the goal."""
    every = dict.fromkeys(key for needs, more in _KEYS.values() for key in (*needs, *more))
    kind = entry.keyed(required=["kind"], optional=every)["kind"]
    needs, optional = kind.choice(_KEYS)
    keys = entry.keyed(required=["kind", *needs], optional=optional)
    box = _box(keys["box"], fields) if "box" in keys else fields.domain
    if kind.word() == "flow":
        case = _flow(entry.label, keys["through"], problem)
    elif kind.word() == "side_mean":
        side = keys["side"].choice(side_names(fields.dimension))
        if side.name(fields.dimension) in problem.fixed:
            raise keys["side"].error(
                "side_mean needs a Neumann side or a Robin one; on this one u is prescribed"
            )
        case = LoadCase(entry.label, averages=(Average(fields.domain.side(side), place=side),))
    elif kind.word() == "mean":
        averages = [Average(box)]
        if "relative_to" in keys:
            averages.append(Average(_box(keys["relative_to"], fields), -1.0))
        case = LoadCase(entry.label, averages=tuple(averages))
    else:
        axes = {name: axis for axis, name in enumerate("xyz"[: fields.dimension])}
        component = Component(box, keys["direction"].choice(axes))
        if kind.word() == "flux":
            case = LoadCase(entry.label, flux=component)
        else:
            case = LoadCase(entry.label, gradient=component)
    return case, Goal(kind.word(), len(problem.cases), tuple(case.boxes))


def _flow(label: str, through: Entry, problem: Problem) -> LoadCase:
    """The adjoint of a flow: the z for which the flow is F(z) − B(u, z).

    z is −1 on a fixed set, or outside a transfer. Across a periodic side it falls by 1.
    """
    places: dict[str, Place] = {**side_names(problem.dimension), LEAKAGE: None}
    name = through.text()
    if name not in problem.fixed and through.word() not in places:
        raise through.error(f"unknown name '{name}'; {suggestion(name, [*problem.fixed, *places])}")
    place = None if name in problem.fixed else places[through.word()]
    if place:
        name = place.name(problem.dimension)
    if name in problem.fixed:
        return LoadCase(label, dirichlet={name: Exact.of(-1)})
    if place in problem.transfers:
        outside = Datum(label, problem.transfers[place].region, Constant(-1.0))
        return LoadCase(label, outside={place: outside})
    if not place:
        raise through.error("the problem has no leakage")
    if place.axis in problem.periodic:
        return LoadCase(label, jumps={place.axis: -1.0 * place.outward})
    return LoadCase(label, given_flow=place)


def _box(entry: Entry, fields: FieldReader) -> Box:
    box = fields.any_box(entry)
    if not fields.domain.holds(box):
        raise entry.error(f"{list(box)} reaches outside the domain {list(fields.domain)}")
    return box
