"""A problem as the plane engines and the paper's method see it: one set of loads for each case."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Box
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.plane.goals import PlaneGoal
from msfem.problem.plane.loads import Loads

_DEFAULT_PATCHES = 8


@dataclass(frozen=True, eq=False)
class PlaneProblem:
    """−div(A∇u) = f on a rectangle, with affine Dirichlet sides and Neumann sides.

    `plane_view` derives it from the `whole` problem, which keeps the tolerances and the files.
    """

    whole: Problem
    loads: Loads
    goals: Mapping[str, PlaneGoal]

    @property
    def medium(self) -> Medium:
        return self.whole.medium

    @property
    def domain(self) -> Box:
        return self.whole.domain

    @property
    def tolerance(self) -> float:
        return self.whole.tolerance

    @property
    def cases(self) -> list[Loads]:
        """The problem's loads, and then each goal's."""
        return [self.loads, *(goal.loads for goal in self.goals.values())]

    def coarse_lines(self, axis: int) -> Array:
        """The starting coarse mesh. By default its cells are square, unless the domain is thin."""
        stretch = np.sqrt(self.domain.length(axis) / self.domain.length(1 - axis))
        default = int(np.clip(round(_DEFAULT_PATCHES * stretch), 2, _DEFAULT_PATCHES**2 // 2))
        count = self.whole.coarse[axis] if self.whole.coarse else default
        return np.linspace(*self.domain.extent(axis), count + 1)

    def energy_factor(self, goal: PlaneGoal) -> tuple[float, float] | None:
        """k and a bound of its error, if the goal is k‖A∇u‖², and else None.

        That takes constant values on two opposite sides, and no other load. The energy is then the
        flow times the drop of u. k is exactly zero if no path joins the two sides.
        """
        loads = self.loads
        sides = sorted(loads.dirichlet_sides)
        if len(sides) != 2 or sides[0].opposite != sides[1] or not loads.is_driven_by_sides:
            return None
        axis, ends = sides[0].axis, [side.of(loads.corners) for side in sides]
        if np.ptp(ends, axis=1).any():
            return None
        direction = goal.loads.pre_gradient
        if direction and direction.axis == axis and goal.region == self.domain:
            divisor = self.whole.stated.length(self.domain, 1 - axis)
        elif goal.kind == "flow" and not goal.loads.given_flow:
            divisor = 1.0 if goal.region == self.domain.side(sides[1]) else -1.0
        else:
            return None
        if (clusters := self.medium.clusters) and not clusters.joining(sides).any():
            return 0.0, 0.0
        if not (rise := ends[1][0] - ends[0][0]):
            return None
        # The two ends, their difference, the divisor, the product and its inverse are rounded.
        factor = float(1 / (rise * divisor))
        return factor, 5 * EPS * abs(factor)
