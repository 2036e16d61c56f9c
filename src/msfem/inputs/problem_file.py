"""Read and validate a problem file. docs/problem-file.md is the reference."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from msfem.errors import ProblemError, check_magnitude
from msfem.formulas.constants import Exact
from msfem.formulas.operations import FUNCTIONS
from msfem.formulas.parser import NAME
from msfem.inputs.conditions import Boundary, read_fixed, read_transfer
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FIELD_KEYS, FieldReader, checked_box
from msfem.inputs.goal_entries import read_goal
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Cells
from msfem.problem.insulators import is_zero, may_vanish
from msfem.problem.lines import StatedLines
from msfem.problem.medium import Medium
from msfem.problem.model import LoadCase, Place, Problem

VERSION = 1
MAX_COARSE = 1000
_REQUIRED = ("domain", "coefficient", "goals")
_OPTIONAL = (
    "version", "parameters", "scale", "source", "boundary", "mesh", "tolerance",
    "absolute_tolerance", "fixed", "leakage",
)  # fmt: skip
_MEDIUM_KEYS = ("domain", "coefficient", "version", "parameters", "tolerance")
_TENSOR_KEYS = ("xx", "yy", "xy", "zz", "xz", "yz")
_BY_AXIS = ("kx", "ky", "kz")

T = TypeVar("T")
log = logging.getLogger("msfem")


def problem_from(
    root: Entry, replaced: Mapping[str, float], check: Callable[[Problem], object]
) -> Problem:
    """The problem that a file's root entry states, or `Entry.of` a dictionary of the same keys.

    `replaced` has other values for some parameters. `check` sees each problem that is handed out,
    now or by `with_source`.
    """
    keys, fields = _opened(root, _REQUIRED, replaced)
    problem, fields = _with_room_for_lines(partial(_problem, root, keys), fields, root.label)
    problem = replace(problem, with_other_source=partial(_other_source, fields, check))
    return _checked(problem, check)


def _with_room_for_lines(
    read: Callable[[FieldReader], T], fields: FieldReader, label: str
) -> tuple[T, FieldReader]:
    """What `read` gives. While some lines find no doubles in order, they are all placed anew."""
    while True:
        try:
            result = read(fields)
        except ProblemError:
            if not fields.stated.is_crowded:  # else two lines may only seem to be one
                raise
        else:
            if not fields.stated.is_crowded:
                fields.stated.check(label)
                return result, fields
        fields = FieldReader(fields.stated.respaced(), fields.parameters)
        fields.stated.check(label)


def _problem(root: Entry, keys: dict[str, Entry], fields: FieldReader) -> Problem:
    # The medium's lines come first, so that their doubles do not depend on the loads.
    medium = _medium(keys["coefficient"], fields)
    sources = _with_source({}, keys.get("source"), fields)
    boundary = Boundary.read(keys.get("boundary"), root, fields)
    fixed, dirichlet = read_fixed(keys.get("fixed"), boundary, fields)
    transfers, outside = dict(boundary.transfers), dict(boundary.outside)
    if entry := keys.get("leakage"):
        transfers[None], outside[None] = read_transfer(entry, fields, None)
    if not keys["goals"].named():
        raise keys["goals"].error("name at least one goal")
    first = LoadCase(root.label, sources | boundary.inflows, dirichlet, outside)
    tolerance, absolute_tolerance = _tolerances(keys, fields.parameters)
    problem = Problem(
        medium,
        (first,),
        {},
        fields.stated,
        fixed,
        transfers,
        boundary.periodic,
        tolerance,
        absolute_tolerance,
        coarse=_coarse(keys["mesh"], fields) if "mesh" in keys else None,
        scale=keys["scale"].positive(fields.parameters) if "scale" in keys else None,
        data_files=tuple(dict.fromkeys(fields.files)),
        file=root.file if isinstance(root.file, Path) else None,
    )
    for name, entry in keys["goals"].named().items():
        adjoint, goal = read_goal(entry, problem, fields)
        problem = replace(
            problem, cases=(*problem.cases, adjoint), goals={**problem.goals, name: goal}
        )
    return problem


def _checked(problem: Problem, check: Callable[[Problem], object]) -> Problem:
    _probe(problem)
    _note_insulators(problem)
    check(problem)
    return problem


def _probe(problem: Problem) -> None:
    """Refuse formulas that are plainly invalid where they are stated, and data that all underflows.

    The loads of a plane have been surveyed more closely, as they were read.
    """
    first = problem.cases[0]
    loads = [(datum, datum.region) for _, datum in first.data]
    transfers = [(datum, datum.region) for datum in problem.transfers.values()]
    fixed = [
        (value, box)
        for name, value in first.dirichlet.items()
        if isinstance(value, Datum)
        for box in problem.fixed[name].boxes
    ]
    unsurveyed = fixed if problem.dimension == 2 else fixed + loads + transfers
    for datum, region in unsurveyed:
        if datum.field.formulas:
            datum.probe(region)
    sizes = [(datum.largest(region), datum.label) for datum, region in loads + fixed]
    numbers = {name: value for name, value in first.dirichlet.items() if isinstance(value, Exact)}
    for name, value in numbers.items():
        check_magnitude(problem.fixed[name].label, abs(value.value))
        rise = value - next(iter(numbers.values()))
        sizes.append((abs(rise.value), f"{problem.fixed[name].label}, less the first fixed value"))
    if all(size < 1 for size, _ in sizes):
        size, label = max(sizes, default=(0.0, ""))
        check_magnitude(label, size)


def medium_from(root: Entry) -> tuple[Medium, FieldReader, float]:
    """A problem file's medium, the reader that holds its lines and files, and the tolerance."""
    keys, fields = _opened(root, _REQUIRED[:2], {})
    medium, fields = _with_room_for_lines(partial(_medium, keys["coefficient"]), fields, root.label)
    if unused := [key for key in keys if key not in _MEDIUM_KEYS]:
        log.warning("%s: `upscale` takes only the medium, not %s", root.label, ", ".join(unused))
    return medium, fields, _tolerances(keys, fields.parameters)[0]


def _opened(
    root: Entry, required: Sequence[str], replaced: Mapping[str, float]
) -> tuple[dict[str, Entry], FieldReader]:
    """The file's keys, and a reader for their fields that knows the domain and the parameters."""
    if (version := root.folded().get("version")) and version.number({}) != VERSION:
        raise version.error(f"this release reads version {VERSION} of the problem file")
    keys = root.keyed(required, [key for key in (*_REQUIRED, *_OPTIONAL) if key not in required])
    axes = "xyz" if keys["domain"].is_list and len(keys["domain"].items()) > 5 else "xy"
    parameters = _parameters(keys["parameters"], replaced, axes) if "parameters" in keys else {}
    if lacking := sorted(replaced.keys() - parameters.keys()):
        raise root.error(f"parameters: {', '.join(lacking)} must be among them")
    return keys, FieldReader(_domain(keys["domain"], parameters, len(axes)), parameters)


def _with_source(
    sources: Mapping[Place, Datum], entry: Entry | None, fields: FieldReader
) -> dict[Place, Datum]:
    """The Neumann values of `sources`, and the entry's f unless that is zero."""
    changed: dict[Place, Datum] = {place: datum for place, datum in sources.items() if place}
    if entry and (datum := fields.datum(entry)).field != ZERO:
        changed[None] = datum
    return changed


def _other_source(
    fields: FieldReader, check: Callable[[Problem], object], problem: Problem, source: object
) -> Problem:
    first, *others = problem.cases
    fields = replace(fields, stated=fields.stated.copy(), files=[])
    sources = _with_source(first.sources, Entry.of("source", source), fields)
    fields.stated.check("source")
    cases = replace(first, sources=sources), *others
    return _checked(replace(problem, cases=cases, stated=fields.stated), check)


def _note_insulators(problem: Problem) -> None:
    """Refuse a medium that is all insulator, and say which loads fall on insulators."""
    if not may_vanish(conductor := problem.medium.xx):
        return
    lines = problem.lines()
    if all(is_zero(conductor, cells).all() for cells in Cells.in_slabs(lines)):
        raise ProblemError(
            f"{problem.medium.label}: it is zero everywhere, and must be positive somewhere"
        )
    for place, datum in [*problem.cases[0].sources.items(), *problem.transfers.items()]:
        inside, own = list(lines), list(lines)
        if place:
            inside[place.axis] = lines[place.axis][-2:] if place.end else lines[place.axis][:2]
            own[place.axis] = lines[place.axis][[-place.end] * 2]
        for near, cells in zip(Cells.in_slabs(inside), Cells.in_slabs(own), strict=True):
            ignored = is_zero(conductor, near) & ~datum.field.enclose(cells).range.is_zero
            if ignored.any():
                log.warning(
                    "%s: ignored on insulators, as at %s", datum.label, cells.place(ignored)
                )
                break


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


def _domain(entry: Entry, parameters: dict[str, Exact], dimension: int) -> StatedLines:
    stated = StatedLines.of([item.exact(parameters) for item in entry.items(2 * dimension)])
    domain = checked_box(entry, stated.domain)
    for axis in domain.axes:
        length = domain.length(axis)
        if not 1e-15 <= length <= 1e15:
            raise entry.error("each side must be between 1e-15 and 1e15 long; change the units")
        if length < 1e-11 * max(map(abs, domain.extent(axis))):
            raise entry.error("too small for its distance from the origin; move the origin")
    return stated


def _tolerances(keys: dict[str, Entry], parameters: Mapping[str, Exact]) -> tuple[float, float]:
    relative, absolute = Problem.tolerance, Problem.absolute_tolerance
    if entry := keys.get("tolerance"):
        relative = entry.positive(parameters)
    if (entry := keys.get("absolute_tolerance")) and (absolute := entry.number(parameters)) < 0:
        raise entry.error(f"must be positive or zero, not {absolute:g}")
    return relative, absolute


def _coarse(entry: Entry, fields: FieldReader) -> tuple[int, int]:
    if fields.dimension > 2:
        raise entry.error("only a two-dimensional problem has a coarse mesh")
    coarse = entry.keyed(required=["coarse"])["coarse"]
    nx, ny = (item.number(fields.parameters) for item in coarse.items(2))
    if not all(n.is_integer() and 1 <= n <= MAX_COARSE for n in (nx, ny)):
        raise coarse.error(f"expected two whole numbers from 1 to {MAX_COARSE}")
    return int(nx), int(ny)


def _medium(entry: Entry, fields: FieldReader) -> Medium:
    given = (
        entry.keyed(optional=(*_TENSOR_KEYS, *_BY_AXIS, *FIELD_KEYS)) if entry.is_mapping else {}
    )
    names = (_BY_AXIS if given.keys() & _BY_AXIS else ("xx", "yy", "zz"))[: fields.dimension]
    xy: Field = ZERO
    if given.keys() & {*_TENSOR_KEYS, *_BY_AXIS}:
        if fields.dimension == 3 and given.keys() & {"xy", "xz", "yz"}:
            raise entry.error("in three dimensions a tensor is diagonal: {xx, yy, zz}")
        keys = entry.keyed(required=names, optional=["xy"])
        xx, yy, *zz = (fields.along_axes(keys[name])[axis] for axis, name in enumerate(names))
        xy = fields.off_diagonal(keys["xy"]) if "xy" in keys else ZERO
    else:
        xx, yy, *zz = fields.along_axes(entry)
    return Medium(entry.label, fields.domain, xx, yy, xy, *zz).checked()
