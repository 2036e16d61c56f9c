"""A plane problem with affine Dirichlet sides and Neumann sides, which any engine can take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Box
from msfem.problem.line_map import LineMap
from msfem.problem.lines import StatedLines
from msfem.problem.medium import Medium
from msfem.problem.plane.goals import PlaneGoal
from msfem.problem.plane.loads import Load, Loads

_DEFAULT_PATCHES = 8


class Target:
    """How narrow intervals must be."""

    tolerance: float
    absolute_tolerance: float

    def members(self, goal: str) -> tuple[int, int]:
        """Which cases are the goal's primal and its adjoint."""
        raise NotImplementedError

    def allowed_error(self, value: float) -> float:
        return max(self.tolerance * abs(value), self.absolute_tolerance)

    def excess(self, value: float, half_width: float) -> float:
        """How many times too wide an interval is."""
        return half_width / max(self.allowed_error(value), 1e-12 * half_width, 1e-300)


@dataclass(frozen=True, eq=False)
class PlaneProblem(Target):
    """−div(A∇u) = f on a rectangle, with named goals. See `read_problem` and `make_problem`."""

    medium: Medium
    loads: Loads
    goals: Mapping[str, PlaneGoal]
    stated: StatedLines
    with_other_source: Callable[["PlaneProblem", object], Any] | None = field(
        default=None, repr=False
    )
    """It knows the parameters, and how a field is written."""
    tolerance: float = 0.01
    absolute_tolerance: float = 0.0
    scale: float | None = None
    coarse: tuple[int, int] | None = None
    data_files: tuple[Path, ...] = ()
    file: Path | None = None

    def __post_init__(self) -> None:
        """All loads share one frame. Those that have it stay the same objects, for the caches."""
        data: list[Medium | Load] = [self.medium, *(b for c in self.cases for b in c.body)]
        lines = [
            np.unique(np.concatenate([self.domain.extent(axis), *(d.jumps(axis) for d in data)]))
            for axis in self.domain.axes
        ]
        line_map = LineMap.of(self.stated, lines)

        def framed(loads: Loads) -> Loads:
            return loads if loads.line_map.same_as(line_map) else replace(loads, line_map=line_map)

        goals = {name: replace(g, loads=framed(g.loads)) for name, g in self.goals.items()}
        object.__setattr__(self, "loads", framed(self.loads))
        object.__setattr__(self, "goals", goals)

    @property
    def domain(self) -> Box:
        return self.medium.region

    @property
    def cases(self) -> list[Loads]:
        """The problem's loads, and then each goal's."""
        return [self.loads, *(goal.loads for goal in self.goals.values())]

    def members(self, goal: str) -> tuple[int, int]:
        return 0, 1 + list(self.goals).index(goal)

    def with_source(self, source: object) -> "PlaneProblem":
        """The same problem with another f, given as in `make_problem`."""
        assert self.with_other_source
        return replace(self.with_other_source(self, source), file=None)

    def coarse_lines(self, axis: int) -> Array:
        """The starting coarse mesh. By default its cells are square, unless the domain is thin."""
        stretch = np.sqrt(self.domain.length(axis) / self.domain.length(1 - axis))
        default = int(np.clip(round(_DEFAULT_PATCHES * stretch), 2, _DEFAULT_PATCHES**2 // 2))
        count = self.coarse[axis] if self.coarse else default
        return np.linspace(*self.domain.extent(axis), count + 1)

    def energy_factor(self, goal: PlaneGoal) -> tuple[float, float]:
        """k and a bound of its error, if the goal is k‖A∇u‖², as an effective conductivity is.

        It is exactly zero if no path crosses, and NaN for any other goal.
        """
        loads, along = self.loads, goal.loads.pre_gradient
        sides = sorted(loads.dirichlet_sides, key=lambda side: side.outward)
        if not (along and goal.region == self.domain and loads.is_driven_by_sides):
            return nan, nan
        ends = [side.of(loads.corners) for side in sides]
        if [side.axis for side in sides] != 2 * [along.axis] or np.ptp(ends, axis=1).any():
            return nan, nan
        if (clusters := self.medium.clusters) and not clusters.joining(sides).any():
            return 0.0, 0.0
        if not (rise := ends[1][0] - ends[0][0]):
            return nan, nan
        factor = float(1 / (rise * self.stated.length(self.domain, 1 - along.axis)))
        return factor, 5 * EPS * abs(factor)
