"""A problem on a grid of pixels: all that does not depend on the degree, and what each costs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.corners import refinement
from msfem.engines.corners.kinds import Kinds
from msfem.engines.corners.library import Library
from msfem.engines.corners.loads import is_loaded
from msfem.engines.solution import first_quadrature_level
from msfem.problem.line_map import LineMap
from msfem.problem.plane.goals import PlaneGoal
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.view import firm_lines
from msfem.problem.resolution import survey
from msfem.proof.corners.pixels import PixelLoads, Pixels
from msfem.spaces.rings import Ring

_PIXEL_BYTES = 200
_FACTOR_BYTES = 60  # for each node of the dissection's grid, at each of its levels
_DIRECT_UNKNOWNS = 30_000
_LONG = 5.0  # with pixels this much longer than wide, iterations would be many
_LONG_DIRECT_UNKNOWNS = 1_000_000
_WIDTH_AT_DEGREE_ONE, _GAIN_OF_A_DEGREE = 0.02, 15.0
_HAIR, _LEAST_HAIR = 1e-4, 1e-13  # of a pixel; the first is times the square of the tolerance


def pixel_line_map(problem: PlaneProblem) -> LineMap:
    """The problem's line map, less loads' lines that would cut a sliver off beside a corner."""
    line_map, hair = problem.loads.line_map, max(_HAIR * problem.tolerance**2, _LEAST_HAIR)
    unwanted = [gaps.shares < hair for gaps in line_map.gaps]
    if not any(map(np.any, unwanted)):
        return line_map
    return line_map.closing(problem.whole.stated, unwanted, firm_lines(problem.whole))


@dataclass(frozen=True, eq=False)
class Stage:
    """A problem on one grid of pixels, for every degree.

    At degree 0 the rings have degree 1, and their traces follow from the pixels' centres.
    """

    problem: PlaneProblem
    pixels: Pixels
    quadrature_level: int

    @classmethod
    def first(cls, problem: PlaneProblem) -> "Stage":
        """The stage on every jump of the data, with enough lines to show a formula positive."""
        lines = [gaps.lines for gaps in pixel_line_map(problem).gaps]
        if problem.medium.has_formula:
            resolution = survey(problem.medium.filled)
            lines = [
                np.union1d(*both) for both in zip(lines, (resolution.x, resolution.y), strict=True)
            ]
        return cls.on(problem, lines, first_quadrature_level(problem.tolerance))

    @classmethod
    def on(cls, problem: PlaneProblem, lines: Sequence[Array], quadrature_level: int) -> "Stage":
        limits.reserve(_PIXEL_BYTES * len(lines[0]) * len(lines[1]))
        pixels = Pixels(problem.medium, problem.loads, lines[0], lines[1], pixel_line_map(problem))
        return cls(problem, pixels, quadrature_level)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.pixels)

    @cached_property
    def solved_goals(self) -> list[PlaneGoal]:
        """The goals that need an adjoint."""
        return [g for g in self.problem.goals.values() if not self.problem.energy_factor(g)]

    @cached_property
    def cases(self) -> list[PixelLoads]:
        given = [(self.problem.loads, False), *((g.loads, g.is_mean) for g in self.solved_goals)]
        return [
            PixelLoads(self.pixels, loads, self.quadrature_level, is_mean)
            for loads, is_mean in given
        ]

    @cached_property
    def is_loaded(self) -> bool:
        return bool(self.solved_goals) or is_loaded(self.cases[0])

    @cached_property
    def is_long(self) -> bool:
        return bool(refinement.lengths(self.pixels).max() > _LONG)

    def unknowns(self, degree: int) -> int:
        return self.pixels.live.size * max(1, 4 * degree - 1)

    def is_direct(self, degree: int) -> bool:
        if not degree or self.unknowns(degree) > _LONG_DIRECT_UNKNOWNS:
            return False
        return self.unknowns(degree) <= _DIRECT_UNKNOWNS or self.is_long

    def memory(self, degree: int, has_coarse_factors: bool = False) -> float:
        """An estimate of the bytes of a step, for û and ψ together."""
        ring, shape = Ring(max(degree, 1)), self.pixels.shape
        if self.is_direct(degree):
            nodes = 4 * degree**2
        elif has_coarse_factors:
            nodes = 0
        else:
            nodes = 1
        factors = _FACTOR_BYTES * nodes * np.prod(shape) * np.log2(min(shape))
        vectors = 8 * (7 + 2 * (1 + len(self.solved_goals))) * self.unknowns(ring.degree)
        return 2 * (factors + vectors + Library.bytes_for(ring, self.kinds.count, self.is_loaded))

    @property
    def first_degree(self) -> int:
        """The degree to start at. Large grids start low.

        Degree 0 cannot take the detours out of a tree's flux, so loads need degree 1.
        """
        excess = _WIDTH_AT_DEGREE_ONE / self.problem.tolerance
        wanted = int(np.clip(1 + np.ceil(np.log(excess) / np.log(_GAIN_OF_A_DEGREE)), 1, 4))
        small = (p for p in range(wanted, 0, -1) if self.unknowns(p) <= _DIRECT_UNKNOWNS)
        return next(small, int(self.is_loaded or self.is_direct(1)))
