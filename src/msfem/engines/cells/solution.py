"""The engine's `Solution`: a pair for each case, on the whole grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells import evaluation, stages
from msfem.engines.cells.grids import EXTRA_POINTS, first_layout
from msfem.engines.cells.refinement import finer
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.certificate import Interval, PairBound
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

_LINEAR_CELLS = 2_000  # a grid of more active cells starts at degree 1
_MOST_EXTRA_POINTS = 11
_LOAD_SHARE, _LOAD_GAIN = 0.5, 2.0
"""The tolerance's share for a rough load's quadrature, and its divisor for each extra point."""


@dataclass(frozen=True, eq=False)
class CellSolution:
    """A pair for each case, and the integrals from which their intervals follow."""

    pairs: Sequence[CellPair]
    store: Store
    integrals: Array

    @classmethod
    def first(cls, problem: Problem, store: Store) -> "CellSolution":
        """The solution on a problem's first grid, at a low degree."""
        limits.reserve(stages.CELL_BYTES * prod(len(lines) - 1 for lines in problem.lines()))
        layout = first_layout(problem)
        degree = 1 if layout.count > _LINEAR_CELLS and not problem.medium.has_formula else 2
        accuracies = len(problem.cases) * [min(problem.tolerance, 0.02)]
        return cls.on(layout, problem.dimension * (degree,), EXTRA_POINTS, accuracies, store)

    @classmethod
    def on(
        cls,
        layout: Layout,
        degrees: Degrees,
        extra_points: int,
        accuracies: Sequence[float],
        store: Store,
    ) -> "CellSolution":
        """The solution on a layout, at these degrees.

        The `accuracies` are about the E² that is hoped for, relative to each case's energy.
        """
        limits.reserve(stages.memory(layout, degrees, has_low_contrast=max(degrees) == 1))
        accuracy = (
            layout.problem.tolerance * _LOAD_SHARE * _LOAD_GAIN ** (EXTRA_POINTS - extra_points)
        )
        pairs = stages.solved(Model(layout, degrees, extra_points, accuracy), accuracies, store)
        return cls(pairs, store, stages.integrated(pairs))

    @property
    def model(self) -> Model:
        return self.pairs[0].model

    @cached_property
    def _certified(self) -> tuple[tuple[PairBound, ...], list[Interval]]:
        return certified(self.pairs, self.integrals)

    @property
    def bounds(self) -> tuple[PairBound, ...]:
        return self._certified[0]

    @property
    def intervals(self) -> list[Interval]:
        return self._certified[1]

    @property
    def can_refine_quadrature(self) -> bool:
        problem = self.model.problem
        return (
            problem.has_formula or problem.has_fixed_formula
        ) and self.model.extra_points < _MOST_EXTRA_POINTS

    @property
    def unknowns(self) -> int:
        return self.model.unknowns

    @property
    def summary(self) -> str:
        shape, degrees = (
            " x ".join(map(str, n)) for n in (self.model.layout.shape, self.model.degrees)
        )
        return f"{self.unknowns} unknowns on {shape} cells of degree {degrees}"

    def fields_at(self, *points: Array) -> Array:
        return evaluation.fields_at(self.pairs[0], points)

    def balance(self) -> dict[str, float]:
        return evaluation.balance(self.pairs[0])

    def pair(self, case: int) -> CellPair:
        return self.pairs[case]

    def keep(self, problem: Problem, store: Store) -> None:
        """Do nothing: what serves another call has been stored as it was computed."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "CellSolution | None":
        """The solution with more lines or higher degrees."""
        model = self.model
        lines, degrees = finer(self.pairs, weights, excess)
        layout = Layout(model.problem, lines)
        is_same = degrees == model.degrees and layout.shape == model.layout.shape
        if is_same and not refine_quadrature:
            return None
        needs_direct_solve = not model.terms[0].is_constant
        if needs_direct_solve and layout.count * prod(degrees) > max_unknowns:
            return None
        errors = [abs(b.square.middle) / (b.norm**2 or 1.0) for b in self.bounds]
        accuracies = [np.clip(error / min(excess, 100), 1e-16, 0.02) for error in errors]
        extra_points = model.extra_points + (3 if refine_quadrature else 0)
        return self.on(layout, degrees, extra_points, accuracies, self.store)
