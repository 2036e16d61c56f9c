"""Read and validate a problem file. docs/problem-file.md is the reference."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from msfem.inputs.conditions import Boundary, read_fixed, read_transfer
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FIELD_KEYS, FieldReader, read_box
from msfem.inputs.goal_entries import read_goal
from msfem.inputs.planar import planar
from msfem.problem.constants import Exact
from msfem.problem.errors import ProblemError
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Blocks, Box
from msfem.problem.insulators import is_zero, may_vanish
from msfem.problem.medium import Medium
from msfem.problem.operations import FUNCTIONS
from msfem.problem.parser import NAME
from msfem.problem.statement import AnyProblem, Case, Datum, Place, Statement

VERSION = 1
MAX_COARSE = 1000
_REQUIRED = ("domain", "coefficient", "goals")
_OPTIONAL = (
    "version", "parameters", "scale", "source", "boundary", "mesh", "tolerance",
    "absolute_tolerance", "fixed", "leakage",
)  # fmt: skip
_TENSOR_KEYS = ("xx", "yy", "xy", "zz", "xz", "yz")


def problem_from(
    root: Entry, replaced: Mapping[str, float], check: Callable[[Statement], None] | None = None
) -> AnyProblem:
    """The problem that a file's root entry states, or `Entry.of` a dictionary of the same keys.

    `check` sees each `Statement` that is handed out, now or by `with_source`.
    """
    keys, fields = _opened(root, _REQUIRED, replaced)
    parameters = fields.parameters
    sources = _with_source({}, keys.get("source"), fields)
    boundary = Boundary.read(keys.get("boundary"), root, fields)
    fixed, held = read_fixed(keys.get("fixed"), boundary, fields)
    transfers, outside = dict(boundary.transfers), dict(boundary.outside)
    if entry := keys.get("leakage"):
        transfers[None], outside[None] = read_transfer(entry, fields, None)
    if not keys["goals"].named():
        raise keys["goals"].error("name at least one goal")
    first = Case(root.label, sources | boundary.inflows, held, outside)
    tolerance, absolute_tolerance = _tolerances(keys, parameters)
    scale = keys["scale"].positive(parameters) if "scale" in keys else None
    coarse = _coarse(keys["mesh"], parameters, fields.dimension) if "mesh" in keys else None
    statement = Statement(
        _medium(keys["coefficient"], fields),
        (first,),
        {},
        fixed,
        transfers,
        boundary.periodic,
        tolerance,
        absolute_tolerance,
        tuple(dict.fromkeys(fields.files)),
        root.file if isinstance(root.file, Path) else None,
        partial(_other_source, fields),
    )
    for name, entry in keys["goals"].named().items():
        adjoint, goal = read_goal(entry, statement, fields)
        statement = replace(
            statement, cases=(*statement.cases, adjoint), goals={**statement.goals, name: goal}
        )
    _note_insulators(statement)
    general = partial(_checked, fields, check)
    return planar(statement, boundary, fields, scale, coarse, general) or general(statement)


def _checked(
    fields: FieldReader, check: Callable[[Statement], None] | None, statement: Statement
) -> Statement:
    if statement.dimension == 3:
        _probe(statement)
    if check:
        check(statement)
    return replace(statement, with_other_source=partial(_other_checked, fields, check))


def _probe(statement: Statement) -> None:
    """A plane's formulas are surveyed as they are read."""
    domain, held = statement.domain, statement.cases[0].held
    data = [(datum, domain.wall(place) if place else domain) for place, datum in statement.data]
    for name, value in held.items():
        if isinstance(value, Datum):
            data.append((value, statement.fixed[name].hull(domain)))
    for datum, region in data:
        if datum.field.formulas:
            datum.probe(region)


def _other_checked(
    fields: FieldReader,
    check: Callable[[Statement], None] | None,
    statement: Statement,
    source: object,
) -> Statement:
    return _checked(fields, check, _other_source(fields, statement, source))


def medium_from(root: Entry) -> tuple[Medium, tuple[Path, ...], float]:
    """Only the coefficient, with the files that it reads, and the tolerance."""
    keys, fields = _opened(root, _REQUIRED[:2], {})
    return (
        _medium(keys["coefficient"], fields),
        tuple(fields.files),
        _tolerances(keys, fields.parameters)[0],
    )


def _opened(
    root: Entry, required: Sequence[str], replaced: Mapping[str, float]
) -> tuple[dict[str, Entry], FieldReader]:
    if (version := root.folded().get("version")) and version.number({}) != VERSION:
        raise version.error(f"this release reads version {VERSION} of the problem file")
    keys = root.keyed(required, [key for key in (*_REQUIRED, *_OPTIONAL) if key not in required])
    is_list = isinstance(keys["domain"].node.value, list) and not keys["domain"].is_mapping
    axes = "xyz" if is_list and len(keys["domain"].items()) > 5 else "xy"
    parameters = _parameters(keys["parameters"], replaced, axes) if "parameters" in keys else {}
    if lacking := sorted(replaced.keys() - parameters.keys()):
        raise root.error(f"parameters: {', '.join(lacking)} must be among them")
    domain = _domain(keys["domain"], parameters, len(axes))
    ends = [item.exact(parameters) for item in keys["domain"].items()]
    return keys, FieldReader(domain, list(zip(ends[::2], ends[1::2], strict=True)), parameters)


def _with_source(
    sources: Mapping[Place, Datum], entry: Entry | None, fields: FieldReader
) -> dict[Place, Datum]:
    found: dict[Place, Datum] = {place: datum for place, datum in sources.items() if place}
    if entry and (datum := fields.datum(entry)).field != ZERO:
        found[None] = datum
    return found


def _other_source(fields: FieldReader, statement: Statement, source: object) -> Statement:
    first, *others = statement.cases
    sources = _with_source(first.sources, Entry.of("source", source), replace(fields, files=[]))
    _note_insulators(
        changed := replace(statement, cases=(replace(first, sources=sources), *others))
    )
    return changed


def _note_insulators(statement: Statement) -> None:
    """Refuse a medium that is all insulator, and say which loads fall on insulators."""
    if not may_vanish(conductor := statement.medium.xx):
        return
    lines = statement.lines()
    if (insulates := is_zero(conductor, Blocks.between(lines))).all():
        raise ProblemError(
            f"{statement.medium.label}: it is zero everywhere, and must be positive somewhere"
        )
    for place, (label, field) in [
        *statement.cases[0].sources.items(),
        *statement.transfers.items(),
    ]:
        own, there = list(lines), insulates
        if place:
            own[place.axis] = lines[place.axis][[-place.end] * 2]
            there = insulates.take([-place.end], place.axis)
        if np.any(
            ignored := there & (field.enclose(cells := Blocks.between(own)).range.most > 1e-300)
        ):
            logging.getLogger("msfem").warning(
                "%s: ignored on insulators, as at %s", label, cells.place(ignored)
            )


def _parameters(entry: Entry, replaced: Mapping[str, float], axes: str) -> dict[str, Exact]:
    parameters: dict[str, Exact] = {}
    for name, value in entry.named().items():
        if name in (*axes, "pi", *FUNCTIONS):
            raise value.error("this name already has a meaning in formulas")
        if not re.fullmatch(NAME, name):
            raise value.error("a name is a letter followed by letters, digits or underscores")
        parameters[name] = (
            Exact.of(str(replaced[name])) if name in replaced else value.exact(parameters)
        )
    return parameters


def _domain(entry: Entry, parameters: dict[str, Exact], dimension: int) -> Box:
    domain = read_box(entry, parameters, dimension)
    for axis in domain.axes:
        length = domain.length(axis)
        if not 1e-15 <= length <= 1e15:
            raise entry.error("each side must be between 1e-15 and 1e15 long; change the units")
        if length < 1e-11 * max(map(abs, domain.extent(axis))):
            raise entry.error("too small for its distance from the origin; move the origin")
    return domain


def _tolerances(keys: dict[str, Entry], parameters: Mapping[str, Exact]) -> tuple[float, float]:
    relative, absolute = Statement.tolerance, Statement.absolute_tolerance
    if entry := keys.get("tolerance"):
        relative = entry.positive(parameters)
    if (entry := keys.get("absolute_tolerance")) and (absolute := entry.number(parameters)) < 0:
        raise entry.error(f"must be positive or zero, not {absolute:g}")
    return relative, absolute


def _coarse(entry: Entry, parameters: Mapping[str, Exact], dimension: int) -> tuple[int, int]:
    if dimension > 2:
        raise entry.error("only a two-dimensional problem has a coarse mesh")
    coarse = entry.keyed(required=["coarse"])["coarse"]
    nx, ny = (item.number(parameters) for item in coarse.items(2))
    if not all(n.is_integer() and 1 <= n <= MAX_COARSE for n in (nx, ny)):
        raise coarse.error(f"expected two whole numbers from 1 to {MAX_COARSE}")
    return int(nx), int(ny)


def _medium(entry: Entry, fields: FieldReader) -> Medium:
    given = entry.keyed(optional=_TENSOR_KEYS + FIELD_KEYS) if entry.is_mapping else {}
    names = [2 * name for name in "xyz"[: fields.dimension]]
    xy: Field = ZERO
    if given.keys() & _TENSOR_KEYS:
        if fields.dimension == 3 and given.keys() & {"xy", "xz", "yz"}:
            raise entry.error("in three dimensions a tensor is diagonal: {xx, yy, zz}")
        keys = entry.keyed(required=names, optional=["xy"])
        xx, yy, *zz = (fields.read(keys[name], is_coefficient=True) for name in names)
        xy = fields.read(keys["xy"]) if "xy" in keys else ZERO
    else:
        xx, yy, *zz = len(names) * [fields.read(entry, is_coefficient=True)]
    return Medium(entry.label, fields.domain, xx, yy, xy, *zz).checked()
