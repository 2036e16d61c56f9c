"""Adaptive direct solves: the engine of `certify`, of the reference and of the handbooks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct.evaluation import balance, fields_at
from msfem.engines.direct.grids import first_grid, jump_lines
from msfem.engines.direct.moments import Moments
from msfem.engines.direct.pairs import FineSolver, fine_memory
from msfem.engines.direct.refinement import directional_errors, next_degree, next_grid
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
    """Whether the medium or a load is a formula, so that quadrature is not exact."""
    return pair.medium.has_formula or pair.loads.has_formula


def grid_key(problem: Problem, store: Store) -> str:
    """The store's key of an adapted grid. Any grid gives a true interval, so it omits the loads."""
    return store.key("grid", [problem.tolerance])


def fits(grid: Grid, cases: int, max_unknowns: int) -> bool:
    """Whether a solve on the grid is within the limits on unknowns and on memory."""
    return grid.size <= max_unknowns and fine_memory(grid, cases) <= limits.spare_memory()


@dataclass(frozen=True, eq=False)
class FineSolution:
    """The `Solution` of direct solves on one grid."""

    grid: Grid
    quadrature_level: int
    bounds: tuple[EnergyBound, ...]
    intervals: list[Interval] = field(default_factory=list)
    solver: FineSolver | None = None
    """The solver, if it keeps its factors."""
    previous: tuple[int, float] | None = None
    """The degree and the excess of the last step, if only the degree has changed since."""

    @classmethod
    def on(
        cls, medium: Medium, grid: Grid, cases: Sequence[Loads], quadrature_level: int
    ) -> "FineSolution":
        """The solution on a grid. The first case is the problem's, and the others are goals'."""
        return cls.from_moments(Moments(medium, grid, quadrature_level), cases)

    @classmethod
    def from_moments(cls, moments: Moments, cases: Sequence[Loads]) -> "FineSolution":
        return cls.from_solver(FineSolver(moments, cases[0]), cases)

    @classmethod
    def from_solver(cls, solver: FineSolver, cases: Sequence[Loads]) -> "FineSolution":
        level = solver.moments.quadrature_level
        pairs = solver.pairs(cases)
        bounds = tuple(energy_bound(pair, level) for pair in pairs)
        intervals = [goal_bound(bounds[0], adjoint, level).interval for adjoint in bounds[1:]]
        kept_solver = solver if solver.keeps_factors else None
        return cls(solver.moments.grid, level, bounds, intervals, kept_solver)

    @classmethod
    def first(
        cls, problem: PlaneProblem, cases: Sequence[Loads], max_unknowns: int, quadrature_level: int
    ) -> "FineSolution":
        grid = first_grid(problem, cases, max_unknowns)
        return cls.on(problem.medium, grid, cases, quadrature_level)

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
        """Store the adapted grid, unless there is one: lines would pile up from run to run."""
        key = grid_key(problem, store)
        if store.find(key) is None:
            x, y = self.grid
            store.put(key, np.r_[x.degree, self.quadrature_level, len(x.lines), x.lines, y.lines])

    def refined(
        self,
        weights: Sequence[float],
        excess: float,
        refine_quadrature: bool,
        max_unknowns: int,
        bulks: Sequence[float] = (),
    ) -> "FineSolution | None":
        """The solution on the best finer grid that fits, or None if there is no such grid.

        The grids that are tried cut the shares `bulks` of the error, or those that suit the excess.
        """
        medium = self.pair(0).medium
        cases = [bound.pair.loads for bound in self.bounds]
        if refine_quadrature:
            return FineSolution.on(medium, self.grid, cases, self.quadrature_level + 1)
        grids = self._finer_grids(cases, weights, excess, bulks)
        grids = [grid for grid in grids if self.grid.size < grid.size <= max_unknowns]
        for grid in grids:
            # If the last does not fit the memory either, the solve says so.
            if grid is grids[-1] or fits(grid, len(cases), max_unknowns):
                solution = FineSolution.on(medium, grid, cases, self.quadrature_level)
                previous = (self.grid.degree, excess) if grid.degree > self.grid.degree else None
                return replace(solution, previous=previous)
        return None

    def _finer_grids(
        self,
        cases: Sequence[Loads],
        weights: Sequence[float],
        excess: float,
        bulks: Sequence[float],
    ) -> list[Grid]:
        """Candidates for the next grid, from the most ambitious to the most modest."""
        medium = self.pair(0).medium
        on_cells = np.zeros((2, *self.grid.areas.shape))
        for weight, bound in zip(weights, self.bounds, strict=True):
            if weight:
                on_cells += weight * directional_errors(bound)
        errors = on_cells[0].sum(axis=1), on_cells[1].sum(axis=0)
        jumps = [jump_lines(medium, cases, axis) for axis in (0, 1)]
        bulk = float(np.clip(1.5 * (1 - 1 / excess), 0.3, 0.8))
        grids = [next_grid(self.grid, errors, jumps, share) for share in bulks or (bulk, bulk / 2)]
        if grids[0].degree > self.grid.degree:
            degree = next_degree(self.grid.degree, excess, self.previous, medium.has_formula)
            grids.insert(0, Grid.of(self.grid.x.lines, self.grid.y.lines, degree))
        return grids
