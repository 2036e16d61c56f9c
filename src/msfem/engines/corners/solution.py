"""The engine's `Solution`: its pairs at one degree, and the step to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.corners import refinement
from msfem.engines.corners.evaluation import balance, fields_at
from msfem.engines.corners.stage import Stage
from msfem.engines.corners.traces import Iterate, TraceProblem
from msfem.engines.store import Store
from msfem.parallel import in_threads
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval, PairBound
from msfem.proof.corners.integrals import certified
from msfem.proof.corners.pair import CornerField, CornerPair
from msfem.proof.grids.quadrature import MAX_QUADRATURE_LEVEL
from msfem.spaces.rings import Lattice, Ring

MAX_DEGREE = 6  # beyond it, the powers of r are too much alike
_SOLVER_SHARE = 2e-3  # of the last E², that one more iteration may gain
_DIRECT_SHARE = 1e-7


@dataclass(frozen=True, eq=False)
class CornerSolution:
    """The `Solution` on one grid of pixels, at one degree."""

    stage: Stage
    degree: int
    pairs: tuple[CornerPair, ...]
    bounds: tuple[PairBound, ...]
    intervals: list[Interval]
    problems: tuple[TraceProblem, ...]
    """The problems of û and of ψ, with their factors, as long as there may be another step."""
    excess_before_grading: float = inf

    @classmethod
    def first(cls, stage: Stage) -> "CornerSolution":
        return cls.on(stage, stage.first_degree)

    @classmethod
    def on(
        cls, stage: Stage, degree: int, last: "CornerSolution | None" = None
    ) -> "CornerSolution":
        """The solution at a degree. It starts from `last`, of this stage and a degree less."""
        limits.reserve(stage.memory(degree, bool(last and last.problems[0].coarse)))
        fresh = (TraceProblem(stage.pixels, stage.kinds, is_stream) for is_stream in (False, True))
        problems = last.problems if last else tuple(fresh)
        pairs = _pairs(stage, degree, problems, last)
        bounds, intervals = certified(stage.problem, pairs)
        is_done = all(stage.problem.whole.excess(i.value, i.half_width) <= 1 for i in intervals)
        return cls(stage, degree, pairs, bounds, intervals, () if is_done else problems)

    @property
    def unknowns(self) -> int:
        return self.stage.unknowns(self.degree)

    @property
    def summary(self) -> str:
        return f"{self.unknowns} unknowns of degree {self.degree} around the corners"

    @property
    def can_refine_quadrature(self) -> bool:
        """Whether a formula can be followed more closely. For A, that takes smaller pixels."""
        problem, quadrature_level = self.stage.problem, self.stage.quadrature_level
        return problem.medium.has_formula or (
            problem.loads.has_formula and quadrature_level < MAX_QUADRATURE_LEVEL
        )

    @property
    def squares(self) -> list[float]:
        """E², for each of the `pairs`."""
        goals = zip(self.stage.problem.goals.values(), self.bounds[1:], strict=True)
        solved = (bound for goal, bound in goals if goal in self.stage.solved_goals)
        return [bound.cre**2 for bound in (self.bounds[0], *solved)]

    def fields_at(self, *points: Array) -> Array:
        return fields_at(self.pairs[0], *points)

    def balance(self) -> dict[str, float]:
        return balance(self.pairs[0])

    def pair(self, case: int) -> CornerPair:
        """The pair of a case. A goal that is an energy has the problem's own, up to a factor."""
        loads = self.stage.problem.cases[case]
        return next((pair for pair in self.pairs if pair.loads.loads is loads), self.pairs[0])

    def keep(self, problem: Problem, store: Store) -> None:
        """Store nothing: the library is about as quick to make as to read."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "CornerSolution | None":
        """Cut where a formula or a long pixel holds the error, and else raise the degree."""
        stage, pixels, degree = self.stage, self.stage.pixels, self.degree
        cut = partial(self._cut, max_unknowns=max_unknowns)
        if refine_quadrature and stage.problem.medium.has_formula:
            return cut(
                refinement.halved(pixels, pixels.inner(pixels.relative_error) ** 2), min(degree, 1)
            )
        if refine_quadrature:
            return self.on(replace(stage, quadrature_level=stage.quadrature_level + 1), degree)
        goals = zip(self.intervals, self.bounds[1:], strict=True)
        worst, adjoint = max(
            goals, key=lambda g: stage.problem.whole.excess(g[0].value, g[0].half_width)
        )
        deviations = stage.cases[0].deviations
        if self.bounds[0].cre * adjoint.cre < worst.radius and deviations.any():
            return cut(refinement.halved(pixels, deviations), min(degree, 2))
        errors = np.tensordot(weights, [bound.cell_squares[0] for bound in self.bounds], 1)
        may_grade = degree and excess < self.excess_before_grading / 2
        lines = refinement.graded(pixels, errors) if may_grade else None
        if lines and (finer := cut(lines, degree)):
            return replace(finer, excess_before_grading=excess)
        if degree < MAX_DEGREE:
            return self.on(stage, degree + 1, self if self.problems else None)
        return cut(refinement.halved(pixels, refinement.on_pixels(errors)), degree)

    def _cut(self, lines: list[Array], degree: int, max_unknowns: int) -> "CornerSolution | None":
        count = len(lines[0]) * len(lines[1])
        if not self.stage.pixels.grid.size < count <= max_unknowns // max(1, degree) ** 2:
            return None
        return self.on(Stage.on(self.stage.problem, lines, self.stage.quadrature_level), degree)


def _pairs(
    stage: Stage, degree: int, problems: Sequence[TraceProblem], last: CornerSolution | None
) -> tuple[CornerPair, ...]:
    lattice, is_direct = Lattice(stage.pixels.shape, Ring(max(degree, 1))), stage.is_direct(degree)
    known = last.pairs if last and not is_direct else ()
    earlier = [p.potential.trace for p in known], [p.stream.trace for p in known]
    starts = in_threads(
        [
            partial(problem.started, lattice, stage.cases, is_direct, traces)
            for problem, traces in zip(problems, earlier, strict=True)
        ]
    )
    if not degree:
        squares = [inf] * len(stage.cases)
    else:
        squares = last.squares if last else [stage.problem.tolerance * u.energy for u in starts[0]]

    def fields(iterates: Sequence[Iterate]) -> list[CornerField]:
        share = _DIRECT_SHARE if is_direct else _SOLVER_SHARE
        return [each.field(share * size) for each, size in zip(iterates, squares, strict=True)]

    potentials_and_streams = in_threads([partial(fields, iterates) for iterates in starts])
    singular, batches = stage.kinds.singular[stage.kinds.of_cell], stage.kinds.batches(lattice.ring)
    return tuple(
        CornerPair(loads, lattice, singular, batches, potential, stream)
        for loads, potential, stream in zip(stage.cases, *potentials_and_streams, strict=True)
    )
