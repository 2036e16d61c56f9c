"""The engine's `Solution`: its pairs at one degree, and the step to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf, isnan

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.corners import refinement
from msfem.engines.corners.evaluation import fields_at
from msfem.engines.corners.kinds import Kinds
from msfem.engines.corners.library import Library
from msfem.engines.corners.loads import is_loaded
from msfem.engines.corners.traces import Iterate, TraceProblem
from msfem.engines.store import Store
from msfem.parallel import in_threads
from msfem.problem.goals import Goal
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval
from msfem.proof.corner_pair import CornerField, CornerPair
from msfem.proof.corners import Certified, certified
from msfem.proof.energy import PairBound
from msfem.proof.pixels import PixelLoads, Pixels
from msfem.proof.quadrature import MAX_EFFORT
from msfem.spaces.rings import Lattice, Ring

MAX_DEGREE = 6
_DIRECT_UNKNOWNS = 30_000
_LONG_DIRECT_UNKNOWNS = 1_000_000  # where pixels are long, and iterations would be many
_SOLVER_SHARE = 2e-3  # of the last E², that one more iteration may gain
_WIDTH_AT_DEGREE_ONE, _GAIN_OF_A_DEGREE = 0.02, 15.0


@dataclass(frozen=True, eq=False)
class Stage:
    """A problem on a grid of pixels: all that does not depend on the degree."""

    problem: Problem
    pixels: Pixels
    effort: int

    @classmethod
    def on(cls, problem: Problem, lines: Sequence[Array], effort: int) -> "Stage":
        limits.reserve(200 * len(lines[0]) * len(lines[1]))
        return cls(problem, Pixels(problem.medium, problem.loads, *lines), effort)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.pixels)

    @cached_property
    def solved_goals(self) -> list[Goal]:
        """Those that need an adjoint."""
        return [g for g in self.problem.goals.values() if isnan(self.problem.energy_factor(g)[0])]

    @cached_property
    def cases(self) -> list[PixelLoads]:
        given = [(self.problem.loads, False), *((g.loads, g.is_mean) for g in self.solved_goals)]
        return [PixelLoads(self.pixels, loads, self.effort, is_mean) for loads, is_mean in given]

    @cached_property
    def is_loaded(self) -> bool:
        return any(map(is_loaded, self.cases))

    @cached_property
    def is_long(self) -> bool:
        return bool(refinement.lengths(self.pixels).max() > 5)

    def unknowns(self, degree: int) -> int:
        return self.pixels.live.size * max(1, 4 * degree - 1)

    def is_direct(self, degree: int) -> bool:
        most = _LONG_DIRECT_UNKNOWNS if self.is_long else _DIRECT_UNKNOWNS
        return degree > 0 and self.unknowns(degree) <= most

    def memory(self, degree: int, has_factors: bool = False) -> float:
        ring, steps = Ring(max(degree, 1)), 2 * degree if self.is_direct(degree) else 1
        rows, columns = self.pixels.shape
        factors = (
            50
            * steps**2
            * rows
            * columns
            * np.log2(2 * min(rows, columns))
            * (steps > 1 or not has_factors)
        )
        vectors = 8 * (7 + 2 * len(self.cases)) * self.unknowns(ring.degree)
        return 2 * (factors + vectors + Library.bytes_for(ring, self.kinds.count, self.is_loaded))

    @property
    def first_degree(self) -> int:
        """At degree 0 the trace follows from the pixels' centres. That cannot cancel a tree's flux."""
        excess = _WIDTH_AT_DEGREE_ONE / self.problem.tolerance
        wanted = int(np.clip(1 + np.ceil(np.log(excess) / np.log(_GAIN_OF_A_DEGREE)), 1, 4))
        return next((p for p in range(wanted, 0, -1) if self.is_direct(p)), int(self.is_loaded))


@dataclass(frozen=True, eq=False)
class CornerSolution:
    stage: Stage
    degree: int
    pairs: tuple[CornerPair, ...]
    found: Certified
    problems: tuple[TraceProblem, ...]
    """For û and ψ, with their factors, as long as there may be another step."""
    excess_before_cuts: float = inf

    @classmethod
    def on(
        cls, stage: Stage, degree: int, last: "CornerSolution | None" = None
    ) -> "CornerSolution":
        """`last` has the same stage, and a degree less."""
        last = last if last and last.problems else None
        limits.reserve(stage.memory(degree, bool(last and last.problems[0].coarse)))
        problems = (
            last.problems
            if last
            else tuple(TraceProblem(stage.pixels, stage.kinds, s) for s in (False, True))
        )
        lattice, is_direct = (
            Lattice(stage.pixels.shape, Ring(max(degree, 1))),
            stage.is_direct(degree),
        )
        earlier = (
            [[p.potential.trace for p in last.pairs], [p.stream.trace for p in last.pairs]]
            if last and not is_direct
            else [[], []]
        )
        starts = in_threads(
            [
                partial(p.started, lattice, stage.cases, is_direct, e)
                for p, e in zip(problems, earlier, strict=True)
            ]
        )
        if not degree:
            enough = [inf] * len(stage.cases)
        elif last:
            enough = [_SOLVER_SHARE * b.cre**2 for b in last._solved_bounds]
        else:
            enough = [_SOLVER_SHARE * stage.problem.tolerance * u.energy for u in starts[0]]
        fields = in_threads(
            [partial(_fields, iterates, enough, 1e-4 if is_direct else 1.0) for iterates in starts]
        )
        singular, batches = (
            stage.kinds.singular[stage.kinds.of_cell],
            starts[0][0].solver.operator.batches,
        )
        del starts
        pairs = tuple(
            CornerPair(loads, lattice, singular, batches, u, psi)
            for loads, u, psi in zip(stage.cases, *fields, strict=True)
        )
        found = certified(stage.problem, pairs)
        is_done = all(stage.problem.excess(i.value, i.half_width) <= 1 for i in found.intervals)
        return cls(stage, degree, pairs, found, () if is_done else problems)

    @classmethod
    def first(cls, stage: Stage) -> "CornerSolution":
        return cls.on(stage, stage.first_degree)

    @property
    def bounds(self) -> tuple[PairBound, ...]:
        return self.found.bounds

    @property
    def intervals(self) -> list[Interval]:
        return self.found.intervals

    @property
    def _solved_bounds(self) -> list[PairBound]:
        goals = zip(self.stage.problem.goals.values(), self.bounds[1:], strict=True)
        return [
            self.bounds[0],
            *(bound for goal, bound in goals if goal in self.stage.solved_goals),
        ]

    @property
    def unknowns(self) -> int:
        return self.stage.unknowns(self.degree)

    @property
    def summary(self) -> str:
        return f"{self.unknowns} unknowns of degree {self.degree} around the corners"

    @property
    def can_try_harder(self) -> bool:
        problem = self.stage.problem
        return problem.medium.has_formula or (
            problem.loads.has_formula and self.stage.effort < MAX_EFFORT
        )

    def fields_at(self, x: Array, y: Array) -> Array:
        return fields_at(self.pairs[0], x, y)

    def pair(self, case: int) -> CornerPair:
        """A goal that is an energy has the problem's own pair for its adjoint, up to a factor."""
        loads = self.stage.problem.cases[case]
        return next((pair for pair in self.pairs if pair.loads.loads is loads), self.pairs[0])

    def keep(self, problem: Problem, store: Store) -> None:
        """The library is quicker to make than to read."""

    def refined(
        self, weights: Sequence[float], excess: float, more_effort: bool, max_unknowns: int
    ) -> "CornerSolution | None":
        stage, pixels = self.stage, self.stage.pixels
        errors = sum(w * b.cell_squares[0] for w, b in zip(weights, self.bounds, strict=True))
        worst = max(self.intervals, key=lambda i: stage.problem.excess(i.value, i.half_width))
        if more_effort and not stage.problem.medium.has_formula:
            return self.on(replace(stage, effort=stage.effort + 1), self.degree)
        if more_effort:
            return self._cut(refinement.halved(pixels, pixels.inner(pixels.doubt)), 1, max_unknowns)
        primal, adjoint = self.bounds[0], self.bounds[1 + self.intervals.index(worst)]
        if (
            primal.cre * adjoint.cre < worst.radius
            and (deviations := stage.cases[0].deviations).any()
        ):
            return self._cut(refinement.halved(pixels, deviations), self.degree, max_unknowns)
        if (
            self.degree
            and excess < self.excess_before_cuts / 2
            and (lines := refinement.graded(pixels, errors))
        ):
            if finer := self._cut(lines, self.degree, max_unknowns):
                return replace(finer, excess_before_cuts=excess)
        if self.degree < MAX_DEGREE:
            return self.on(stage, self.degree + 1, self)
        return self._cut(
            refinement.halved(pixels, refinement.on_pixels(errors)), self.degree, max_unknowns
        )

    def _cut(self, lines: list[Array], degree: int, max_unknowns: int) -> "CornerSolution | None":
        if not self.stage.pixels.grid.size < len(lines[0]) * len(lines[1]) <= max_unknowns:
            return None
        stage = Stage.on(self.stage.problem, lines, self.stage.effort)
        return self.on(stage, degree)


def _fields(
    iterates: Sequence[Iterate], enough: Sequence[float], share: float
) -> list[CornerField]:
    return [iterate.field(share * gain) for iterate, gain in zip(iterates, enough, strict=True)]
