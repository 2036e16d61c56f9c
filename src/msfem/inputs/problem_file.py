"""Read and validate a problem file. docs/problem-file.md is the reference."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from msfem.inputs.boundary import SIDES, with_boundary
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FIELD_KEYS, FieldReader, read_box
from msfem.problem import goals
from msfem.problem.constants import Exact
from msfem.problem.fields import ZERO
from msfem.problem.geometry import Box
from msfem.problem.loads import Load, Loads
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.operations import FUNCTIONS
from msfem.problem.parser import NAME
from msfem.problem.pockets import check_goal, check_loads

VERSION = 1
MAX_COARSE = 1000
_REQUIRED = ("domain", "coefficient", "goals")
_OPTIONAL = (
    "version", "parameters", "scale", "source", "boundary", "mesh", "tolerance",
    "absolute_tolerance",
)  # fmt: skip
_TENSOR_KEYS = ("xx", "yy", "xy")


def read_problem(path: str | Path) -> Problem:
    """The problem that a YAML file states. Bad input raises `ProblemError`."""
    return read_with_parameters(path, {})


def make_problem(**keys: object) -> Problem:
    """The problem with these keys, which are those of a problem file.

    A field may also be a NumPy array, indexed [row, column] with row 0 at the bottom, or a `Path`.
    """
    return problem_from(Entry.of("make_problem", keys), {})


def read_with_parameters(path: str | Path, replaced: Mapping[str, float]) -> Problem:
    """The same, with other values for some of the file's parameters."""
    return problem_from(Entry.root(Path(path)), replaced)


def problem_from(root: Entry, replaced: Mapping[str, float]) -> Problem:
    """The problem that a file's root entry states, or `Entry.of` a dictionary of the same keys."""
    if (version := root.folded().get("version")) and version.number({}) != VERSION:
        raise version.error(f"this release reads version {VERSION} of the problem file")
    keys = root.keyed(_REQUIRED, _OPTIONAL)
    parameters = _parameters(keys["parameters"], replaced) if "parameters" in keys else {}
    if lacking := sorted(replaced.keys() - parameters.keys()):
        raise root.error(f"parameters: {', '.join(lacking)} must be among them")
    domain = _domain(keys["domain"], parameters)
    ends = [item.exact(parameters) for item in keys["domain"].items()]
    fields = FieldReader(domain, (ends[:2], ends[2:]), parameters)
    source = Load("source", fields.domain)
    if entry := keys.get("source"):
        source = Load.surveyed(entry.label, fields.domain, fields.read(entry))
    loads = with_boundary(source, keys.get("boundary"), fields)
    if not keys["goals"].named():
        raise keys["goals"].error("name at least one goal")
    tolerance, absolute_tolerance = _tolerances(keys, parameters)
    problem = Problem(
        goals={name: _goal(e, loads, parameters) for name, e in keys["goals"].named().items()},
        scale=keys["scale"].positive(parameters) if "scale" in keys else None,
        coarse=_coarse(keys["mesh"], parameters) if "mesh" in keys else None,
        medium=_medium(keys["coefficient"], fields),
        loads=loads,
        tolerance=tolerance,
        absolute_tolerance=absolute_tolerance,
        data_files=tuple(dict.fromkeys(fields.files)),
        file=root.file if isinstance(root.file, Path) else None,
        read_source=partial(_other_source, fields),
    )
    if problem.medium.clusters and not problem.medium.clusters.labels.any():
        raise keys["coefficient"].error("it is zero everywhere, and must be positive somewhere")
    check_loads(problem.medium, loads)
    for name, entry in keys["goals"].named().items():
        check_goal(entry.label, problem.medium, problem.goals[name])
    return problem


def _other_source(fields: FieldReader, source: object) -> Load:
    entry = Entry.of("source", source)
    return Load.surveyed(entry.label, fields.domain, replace(fields, files=[]).read(entry))


def _parameters(entry: Entry, replaced: Mapping[str, float]) -> dict[str, Exact]:
    parameters: dict[str, Exact] = {}
    for name, value in entry.named().items():
        if name in ("x", "y", "pi", *FUNCTIONS):
            raise value.error("this name already has a meaning in formulas")
        if not re.fullmatch(NAME, name):
            raise value.error("a name is a letter followed by letters, digits or underscores")
        parameters[name] = (
            Exact.of(str(replaced[name])) if name in replaced else value.exact(parameters)
        )
    return parameters


def _domain(entry: Entry, parameters: dict[str, Exact]) -> Box:
    domain = read_box(entry, parameters)
    for axis in (0, 1):
        length = domain.length(axis)
        if not 1e-15 <= length <= 1e15:
            raise entry.error("each side must be between 1e-15 and 1e15 long; change the units")
        if length < 1e-11 * max(map(abs, domain.extent(axis))):
            raise entry.error("too small for its distance from the origin; move the origin")
    return domain


def _tolerances(keys: dict[str, Entry], parameters: dict[str, Exact]) -> tuple[float, float]:
    relative, absolute = Problem.tolerance, Problem.absolute_tolerance
    if entry := keys.get("tolerance"):
        relative = entry.positive(parameters)
    if (entry := keys.get("absolute_tolerance")) and (absolute := entry.number(parameters)) < 0:
        raise entry.error(f"must be positive or zero, not {absolute:g}")
    return relative, absolute


def _coarse(entry: Entry, parameters: dict[str, Exact]) -> tuple[int, int]:
    coarse = entry.keyed(required=["coarse"])["coarse"]
    nx, ny = (item.number(parameters) for item in coarse.items(2))
    if not all(n.is_integer() and 1 <= n <= MAX_COARSE for n in (nx, ny)):
        raise coarse.error(f"expected two whole numbers from 1 to {MAX_COARSE}")
    return int(nx), int(ny)


def _medium(entry: Entry, fields: FieldReader) -> Medium:
    given = entry.keyed(optional=_TENSOR_KEYS + FIELD_KEYS) if entry.is_mapping else {}
    if given.keys() & _TENSOR_KEYS:
        keys = entry.keyed(required=_TENSOR_KEYS[:2], optional=_TENSOR_KEYS[2:])
        xx, yy = (fields.read(keys[k], is_coefficient=True) for k in _TENSOR_KEYS[:2])
        xy = fields.read(keys["xy"]) if "xy" in keys else ZERO
    else:
        xx = yy = fields.read(entry, is_coefficient=True)
        xy = ZERO
    return Medium(entry.label, fields.domain, xx, yy, xy).checked()


def _goal(entry: Entry, primal: Loads, parameters: dict[str, Exact]) -> goals.Goal:
    needs = {"mean": [], "gradient": ["direction"], "flux": ["direction"], "side_mean": ["side"]}
    kind = entry.keyed(required=["kind"], optional=["box", "direction", "side"])["kind"]
    optional = [] if kind.word() == "side_mean" else ["box"]
    keys = entry.keyed(required=["kind", *kind.choice(needs)], optional=optional)
    if kind.word() == "side_mean":
        side = keys["side"].choice(SIDES)
        if side not in primal.tractions:
            raise keys["side"].error("side_mean needs a Neumann side; on this one u is prescribed")
        return goals.side_mean(primal, side)
    box = _goal_box(keys["box"], primal.domain, parameters) if "box" in keys else primal.domain
    if kind.word() == "mean":
        return goals.box_mean(primal, box)
    mean = goals.flux_mean if kind.word() == "flux" else goals.gradient_mean
    return mean(primal, box, keys["direction"].choice({"x": 0, "y": 1}))


def _goal_box(entry: Entry, domain: Box, parameters: dict[str, Exact]) -> Box:
    box = read_box(entry, parameters)
    if box.x0 < domain.x0 or box.x1 > domain.x1 or box.y0 < domain.y0 or box.y1 > domain.y1:
        raise entry.error(f"{list(box)} reaches outside the domain {list(domain)}")
    return box
