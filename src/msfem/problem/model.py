"""A problem in two or three dimensions, with conditions of any kind."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from msfem.arrays import Array
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.fields import Constant, Table
from msfem.problem.geometry import Box, Side
from msfem.problem.line_map import LineMap
from msfem.problem.lines import StatedLines
from msfem.problem.medium import Medium

Place: TypeAlias = Side | None
"""Where a load or a transfer acts: on a side, or else inside."""
_STORED_NAMES = {"dirichlet": "held"}  # as the store's format spells a field


def disagreement(label: str, meeting: str) -> str:
    """The message for fixed values that differ where their sets meet."""
    return (
        f"{label}: {meeting}, and the fixed values disagree there, so the solution has no finite "
        "energy; make them agree (a side that is not given has u = 0), or leave a gap"
    )


@dataclass(frozen=True, eq=False)
class FixedSet:
    """A Dirichlet side or a fixed region. Its boxes may be flat."""

    label: str
    boxes: tuple[Box, ...] = ()
    cells: Table | None = None
    """If a grid states the set: a table that is true on its cells."""


class Average(NamedTuple):
    """A multiple of the mean over a box, or over a side."""

    box: Box
    factor: float = 1.0
    place: Place = None


class Component(NamedTuple):
    """The mean over a box of a vector's component."""

    box: Box
    axis: int


@dataclass(frozen=True, eq=False)
class LoadCase:
    """The data of the problem itself, or of a goal's adjoint. What is left out is zero."""

    label: str
    sources: Mapping[Place, Datum] = field(default_factory=dict)
    """f, and the Neumann values."""
    dirichlet: Mapping[str, Exact | Datum] = field(default_factory=dict)
    """u on each fixed set."""
    outside: Mapping[Place, Datum] = field(default_factory=dict)
    """The values towards which the transfers pull u."""
    jumps: Mapping[int, float] = field(default_factory=dict)
    """The rise of u over a period, by axis. Each has at most 24 bits, so it adds exactly."""
    averages: tuple[Average, ...] = ()
    """The means of u that a goal adds up."""
    gradient: Component | None = None
    flux: Component | None = None
    given_flow: Side | None = None
    """The Neumann side whose flow is the goal. The data gives that, and the adjoint is zero."""

    @property
    def is_unloaded(self) -> bool:
        """Whether any multiple of a flux in equilibrium is in equilibrium too."""
        return not (self.sources or self.averages or self.gradient)

    @property
    def data(self) -> Iterator[tuple[Place, Datum]]:
        """The case's sources and outside values, each with its place."""
        yield from self.sources.items()
        yield from self.outside.items()

    @property
    def boxes(self) -> list[Box]:
        """The boxes over which a goal takes its means."""
        return [part.box for part in (*self.averages, self.gradient, self.flux) if part]


class Goal(NamedTuple):
    """A goal: the `factor` times the functional whose adjoint is one case, of another's u."""

    kind: str
    adjoint: int
    regions: tuple[Box, ...] = ()
    """The goal's boxes, for a picture."""
    primal: int = 0
    factor: float = 1.0
    """A factor of the functional. The certificate allows it a relative error of 8ε."""


@dataclass(frozen=True, eq=False)
class Problem:
    """−div(A∇u) + c(u − u_c) = f on a box, with named goals. See `read_problem`."""

    medium: Medium
    cases: tuple[LoadCase, ...]
    """The problem's own data first. Each goal names the cases that are its primal and adjoint."""
    goals: Mapping[str, Goal]
    stated: StatedLines
    fixed: Mapping[str, FixedSet] = field(default_factory=dict)
    """The Dirichlet sides and the fixed regions. Where they overlap, the later one holds."""
    transfers: Mapping[Place, Datum] = field(default_factory=dict)
    """c: the transfer coefficient of each Robin side, and of the leakage."""
    periodic: tuple[int, ...] = ()
    """The periodic axes."""
    tolerance: float = 0.01
    absolute_tolerance: float = 0.0
    coarse: tuple[int, int] | None = None
    """The cells of the starting mesh along x and y, if the key `mesh` gives them."""
    scale: float | None = None
    """The paper's ε, if it is given."""
    data_files: tuple[Path, ...] = ()
    file: Path | None = None
    with_other_source: Callable[["Problem", object], "Problem"] | None = field(
        default=None, repr=False
    )

    @property
    def domain(self) -> Box:
        return self.medium.region

    @property
    def dimension(self) -> int:
        return len(self.domain.axes)

    def allowed_error(self, value: float) -> float:
        """The half-width that is enough for an interval around this value."""
        return max(self.tolerance * abs(value), self.absolute_tolerance)

    def excess(self, value: float, half_width: float) -> float:
        """How many times too wide an interval is. It is at most 10¹², even around zero."""
        return half_width / max(self.allowed_error(value), 1e-12 * half_width, 1e-300)

    def members(self, goal: str) -> tuple[int, int]:
        """Which of the `cases` are the goal's primal and its adjoint."""
        return self.goals[goal].primal, self.goals[goal].adjoint

    def with_source(self, source: object) -> "Problem":
        """The same problem with another f, given as in `make_problem`."""
        assert self.with_other_source
        return replace(self.with_other_source(self, source), file=None)

    @property
    def asks_for_flow(self) -> bool:
        return any(goal.kind == "flow" for goal in self.goals.values())

    @cached_property
    def offset(self) -> float:
        """The constant taken off the first case's u, so that its level costs no accuracy."""
        first = self.cases[0]
        given = [*first.dirichlet.values(), *first.outside.values()]
        numbers = [v.field if isinstance(v, Datum) else v for v in given]
        values = [number.value for number in numbers if isinstance(number, Exact | Constant)]
        return float(np.clip(0.0, min(values), max(values))) if values else 0.0

    @cached_property
    def data(self) -> list[tuple[Place, Datum]]:
        """All fields but A and the fixed values."""
        return [*self.transfers.items(), *(datum for case in self.cases for datum in case.data)]

    @property
    def has_formula(self) -> bool:
        return self.medium.has_formula or any(datum.field.formulas for _, datum in self.data)

    @property
    def has_fixed_formula(self) -> bool:
        """Whether some Dirichlet value is a formula."""
        return any(
            isinstance(value, Datum) for case in self.cases for value in case.dirichlet.values()
        )

    @cached_property
    def has_region(self) -> bool:
        """Whether some fixed set fills cells, and is not just flat."""
        axes = self.domain.axes
        return any(
            fixed.cells or any(all(map(box.length, axes)) for box in fixed.boxes)
            for fixed in self.fixed.values()
        )

    @cached_property
    def loaded_sides(self) -> set[Side]:
        """The sides on which some case has a load, or the problem a transfer."""
        places = [place for place, _ in self.data]
        places += [average.place for case in self.cases for average in case.averages]
        return {place for place in places if place}

    @cached_property
    def digest(self) -> bytes:
        """A hash that differs between problems that differ in more than their tolerances."""
        parts = self.cases, tuple(self.goals.values()), self.fixed, self.transfers, self.periodic
        # Other decimals may have the same doubles.
        ratios = (gaps.ratios.tobytes() for gaps in self.line_map.gaps if np.any(gaps.ratios != 1))
        return self.medium.exact_digest + _identity(parts) + b"".join(ratios)

    @cached_property
    def line_map(self) -> LineMap:
        return LineMap.of(self.stated, self.lines())

    def outlines(self, axis: int) -> list[Array]:
        """The lines of the medium and of each fixed set. Where they cross, ∇u may be unbounded."""
        sets = self.fixed.values()
        lines = [np.array(box.extent(axis)) for s in sets for box in s.boxes]
        return [*lines, self.medium.jumps(axis), *(s.cells.jumps(axis) for s in sets if s.cells)]

    def jumps(self, axis: int) -> list[Array]:
        """The inner lines of each datum, set and goal."""
        lines = [np.array(box.extent(axis)) for case in self.cases for box in case.boxes]
        lines += [*self.outlines(axis), *(datum.field.jumps(axis) for _, datum in self.data)]
        start, stop = self.domain.extent(axis)
        return [along[(along > start) & (along < stop)] for along in lines]

    def lines(self) -> list[Array]:
        """The lines of the coarsest grid whose cells hold no jump."""
        ends = map(self.domain.extent, self.domain.axes)
        return [np.unique(np.concatenate([e, *self.jumps(a)])) for a, e in enumerate(ends)]


def _identity(part: object) -> bytes:
    """Bytes that tell a part of a problem from any other. The keys of stored work rest on them."""
    if isinstance(part, Datum):
        return part.field.identity(exactly=True)
    if isinstance(part, Table):
        return part.identity(exactly=True)
    if isinstance(part, LoadCase | FixedSet):
        fields = {name: value for name, value in vars(part).items() if name != "label"}
        part = {_STORED_NAMES.get(name, name): value for name, value in fields.items()}
    if isinstance(part, Mapping):
        part = tuple(part.items())
    if isinstance(part, tuple):
        return hashlib.sha256(b"|".join(map(_identity, part))).digest()
    return repr(part).encode()
