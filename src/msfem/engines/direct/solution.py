"""Adaptive direct solves: the engine of `certify`, of the reference and of the handbooks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct.evaluation import balance, fields_at
from msfem.engines.direct.grids import (
    directional_errors,
    first_grid,
    jump_lines,
    next_degree,
    next_grid,
)
from msfem.engines.direct.moments import Moments
from msfem.engines.direct.pairs import FineSolver, fine_memory
from msfem.engines.store import Store
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.plane.loads import Loads
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.certificate import Interval
from msfem.proof.grids.energy import EnergyBound, energy_bound
from msfem.proof.grids.goals import goal_bound
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.quadrature import MAX_QUADRATURE_LEVEL
from msfem.spaces.grid import Grid

MAX_UNKNOWNS = 5_000_000


def has_formula(pair: Pair) -> bool:
    return pair.medium.has_formula or pair.loads.has_formula


def grid_key(problem: Problem, store: Store) -> str:
    """Any grid gives a true interval, so the loads and the sides need no place in it."""
    return store.key("grid", [problem.tolerance])


def fits(grid: Grid, cases: int, max_unknowns: int) -> bool:
    return grid.size <= max_unknowns and fine_memory(grid, cases) <= limits.spare_memory()


@dataclass(frozen=True, eq=False)
class FineSolution:
    """The `Solution` of direct solves on one grid."""

    grid: Grid
    quadrature_level: int
    bounds: tuple[EnergyBound, ...]
    intervals: list[Interval] = field(default_factory=list)
    solver: FineSolver | None = None
    """If it keeps its factors."""
    before: tuple[int, float] | None = None
    """The degree and the excess of the last step, if only the degree has changed since."""

    @classmethod
    def on(
        cls, medium: Medium, grid: Grid, cases: Sequence[Loads], quadrature_level: int
    ) -> "FineSolution":
        return cls.by(FineSolver(Moments(medium, grid, quadrature_level), cases[0]), cases)

    @classmethod
    def by(cls, solver: FineSolver, cases: Sequence[Loads]) -> "FineSolution":
        pairs, moments, quadrature_level = (
            solver.pairs(cases),
            solver.moments,
            solver.moments.quadrature_level,
        )
        primal, *adjoints = bounds = tuple(energy_bound(pair, quadrature_level) for pair in pairs)
        intervals = [goal_bound(primal, z, quadrature_level).interval for z in adjoints]
        return cls(
            moments.grid, quadrature_level, bounds, intervals, solver if solver.keeps else None
        )

    @classmethod
    def first(
        cls, problem: PlaneProblem, cases: Sequence[Loads], max_unknowns: int, quadrature_level: int
    ) -> "FineSolution":
        return cls.on(
            problem.medium, first_grid(problem, cases, max_unknowns), cases, quadrature_level
        )

    @property
    def unknowns(self) -> int:
        return self.grid.size

    @property
    def summary(self) -> str:
        return f"{self.unknowns} unknowns of degree {self.grid.degree}"

    @property
    def can_refine_quadrature(self) -> bool:
        return has_formula(self.bounds[0].pair) and self.quadrature_level < MAX_QUADRATURE_LEVEL

    def fields_at(self, *points: Array) -> Array:
        whole = Grid.of(self.grid.x.lines[[0, -1]], self.grid.y.lines[[0, -1]], 1)
        pair = self.pair(0)
        return fields_at(whole, pair.pieces.__getitem__, pair.loads.offset, *points)

    def balance(self) -> dict[str, float]:
        return balance(self.pair(0))

    def pair(self, case: int) -> Pair:
        return self.bounds[case].pair

    def keep(self, problem: Problem, store: Store) -> None:
        """Only the adapted grid is worth a place on disk, and only the first: lines pile up."""
        if store.find(key := grid_key(problem, store)) is None:
            x, y = self.grid
            store.put(key, np.r_[x.degree, self.quadrature_level, len(x.lines), x.lines, y.lines])

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "FineSolution | None":
        medium, cases = self.bounds[0].pair.medium, [bound.pair.loads for bound in self.bounds]
        if refine_quadrature:
            return FineSolution.on(medium, self.grid, cases, self.quadrature_level + 1)
        parts = (w * directional_errors(b) for w, b in zip(weights, self.bounds, strict=True) if w)
        across_x, across_y = sum(parts, np.zeros((2, *self.grid.areas.shape)))
        errors = across_x.sum(axis=1), across_y.sum(axis=0)
        jumps = [jump_lines(medium, cases, axis) for axis in (0, 1)]
        wanted = float(np.clip(1.5 * (1 - 1 / excess), 0.3, 0.8))
        grids = [next_grid(self.grid, errors, jumps, bulk) for bulk in (wanted, wanted / 2)]
        if grids[0].degree > self.grid.degree:
            degree = next_degree(self.grid.degree, excess, self.before, medium.has_formula)
            grids.insert(0, Grid.of(self.grid.x.lines, self.grid.y.lines, degree))
        grids = [grid for grid in grids if self.grid.size < grid.size <= max_unknowns]
        for grid in grids:
            # If the last does not fit the memory either, the solve says so.
            if grid is grids[-1] or fits(grid, len(cases), max_unknowns):
                before = (self.grid.degree, excess) if grid.degree > self.grid.degree else None
                return replace(
                    FineSolution.on(medium, grid, cases, self.quadrature_level), before=before
                )
        return None
