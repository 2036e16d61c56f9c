"""Adaptive direct solves: the engine of `certify`, of the reference and of the handbooks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msfem.adapt.fine_grids import directional_errors, first_grid, jump_lines, next_grid
from msfem.bounds.energy import EnergyBound, energy_bound
from msfem.bounds.fine_pairs import fine_pairs
from msfem.fine.grid import Grid
from msfem.problem.loads import Loads
from msfem.problem.medium import Medium
from msfem.problem.model import Problem

MAX_UNKNOWNS = 2_000_000
MAX_EFFORT = 4


@dataclass(frozen=True, eq=False)
class FineSolution:
    """A bounded admissible pair for each set of loads, on one grid."""

    grid: Grid
    effort: int
    bounds: tuple[EnergyBound, ...]

    @classmethod
    def on(cls, medium: Medium, grid: Grid, cases: Sequence[Loads], effort: int) -> "FineSolution":
        pairs = fine_pairs(medium, grid, cases, effort)
        return cls(grid, effort, tuple(energy_bound(pair, effort) for pair in pairs))

    @classmethod
    def first(cls, problem: Problem, cases: Sequence[Loads], max_unknowns: int) -> "FineSolution":
        return cls.on(problem.medium, first_grid(problem, cases, max_unknowns), cases, 0)

    @property
    def can_try_harder(self) -> bool:
        """Whether there is a quadrature error that more effort could shrink."""
        pair = self.bounds[0].pair
        loads = pair.loads.source, *pair.loads.tractions.values()
        has_formula = pair.medium.has_formula or any(load.has_formula for load in loads)
        return has_formula and self.effort < MAX_EFFORT

    def refined(
        self, weights: Sequence[float], excess: float, more_effort: bool, max_unknowns: int
    ) -> "FineSolution | None":
        """The next solution, or None if none fits.

        `weights` say how much each pair's squared error matters, `excess` by what factor they
        must fall, and `more_effort` whether quadrature is what keeps them up.
        """
        medium, cases = self.bounds[0].pair.medium, [bound.pair.loads for bound in self.bounds]
        if more_effort:
            return FineSolution.on(medium, self.grid, cases, self.effort + 1)
        errors = [np.zeros(axis.cells) for axis in self.grid]
        for weight, bound in zip(weights, self.bounds, strict=True):
            across_x, across_y = weight * directional_errors(bound)
            errors[0] += across_x.sum(axis=1)
            errors[1] += across_y.sum(axis=0)
        jumps = [jump_lines(medium, cases, axis) for axis in (0, 1)]
        wanted = float(np.clip(1.5 * (1 - 1 / excess), 0.3, 0.8))
        for bulk in (wanted, wanted / 2):
            grid = next_grid(self.grid, errors, jumps, bulk)
            if self.grid.size < grid.size <= max_unknowns:
                return FineSolution.on(medium, grid, cases, self.effort)
        return None
