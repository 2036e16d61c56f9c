"""The engine's `Solution`: pairs on the whole grid, and the integrals of corrections on tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells import evaluation, stages
from msfem.engines.cells.grids import EXTRA_POINTS, first_layout
from msfem.engines.cells.marking import levels
from msfem.engines.cells.refinement import RATE, finer
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.tiles import Block, tiling
from msfem.proof.certificate import Interval, PairBound
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

TILE = {2: 350, 3: 50}
TILED_UNKNOWNS = 20_000
"""From so many on, tiles are quicker than a finer solve of the whole."""
_LINEAR_CELLS = 2_000  # more than so many start at degree 1
_TILED_REACH = 20.0  # the tiles' faces keep a few percent of the width
_FIRST_MARGIN, _MARGIN = 0.86, 0.96  # a step that just misses has to be done again
_EXPENSIVE_UNKNOWNS, _FINER_SHARE = (
    10**6,
    1.4,
)  # so much is asked of a dear solve: tiles do the rest
_SHORTEST_STRIDE, _BLIND_STRIDE = 1.5, 10.0
_FIRST_WORK, _MOST_WORK = 100, 400
"""On tiles, for each unknown: before their rate is known, and before a finer solve is cheaper."""
_MOST_EXTRA_POINTS = 11
_LOAD_SHARE, _LOAD_GAIN = 0.5, 2.0
"""The tolerance's share for a rough load's quadrature, and its divisor for each extra_points point."""


class _Layered(NamedTuple):
    survey: stages.Survey
    threshold: float
    left: float
    """The share of the pairs' own error that is left."""
    unknowns: int


@dataclass(frozen=True, eq=False)
class CellSolution:
    """Only the integrals of the corrections are kept, so the fields are those of the pairs."""

    pairs: Sequence[CellPair]
    store: Store
    blocks: list[Block]
    integrals: Array
    """For each tile."""
    layered: _Layered | None = None
    rate: float = 0.0
    """How fast layers have been seen to take the error away, if they have."""

    @classmethod
    def first(cls, problem: Problem, store: Store) -> "CellSolution":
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
        """The `accuracies` are about the E² that is hoped for, relative to each case's energy."""
        limits.reserve(stages.memory(layout, degrees, is_even=max(degrees) == 1))
        accuracy = (
            layout.problem.tolerance * _LOAD_SHARE * _LOAD_GAIN ** (EXTRA_POINTS - extra_points)
        )
        pairs = stages.solved(Model(layout, degrees, extra_points, accuracy), accuracies, store)
        blocks = [b for b in tiling(layout.shape, TILE[len(degrees)]) if layout.active[b].any()]
        return cls(pairs, store, blocks, stages.integrated(pairs, blocks))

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
        added = self.layered.unknowns if self.layered else 0
        return self.model.unknowns + added

    @property
    def summary(self) -> str:
        shape, degrees = (
            " x ".join(map(str, n)) for n in (self.model.layout.shape, self.model.degrees)
        )
        tiles = ", raised where the error is" if self.layered else ""
        return f"{self.unknowns} unknowns on {shape} cells of degree {degrees}{tiles}"

    def fields_at(self, *points: Array) -> Array:
        return evaluation.fields_at(self.pairs[0], points)

    def balance(self) -> dict[str, float]:
        return evaluation.balance(self.pairs[0])

    def pair(self, case: int) -> CellPair:
        return self.pairs[case]

    def keep(self, problem: Problem, store: Store) -> None:
        """What serves another call is stored as it is found."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "CellSolution | None":
        model = self.model
        if plan := self.plan(excess):
            return self._on_tiles(*plan)
        is_expensive = self.layered and model.unknowns > _EXPENSIVE_UNKNOWNS
        lines, degrees = finer(
            self.pairs, weights, min(excess, _FINER_SHARE) if is_expensive else excess
        )
        layout = Layout(model.problem, lines)
        is_same = degrees == model.degrees and layout.shape == model.layout.shape
        is_direct = not model.terms[0].is_constant
        if (is_same and not refine_quadrature) or (
            is_direct and layout.count * prod(degrees) > max_unknowns
        ):
            return None
        is_too_large = stages.memory(layout, degrees) > limits.spare_memory()
        if is_too_large and (plan := self.plan(excess, is_last_resort=True)):
            return self._on_tiles(*plan)
        errors = [abs(b.square.middle) / (b.norm**2 or 1.0) for b in self.bounds]
        accuracies = [np.clip(error / min(excess, 100), 1e-16, 0.02) for error in errors]
        found = self.on(
            layout, degrees, model.extra_points + 3 * refine_quadrature, accuracies, self.store
        )
        return replace(found, rate=self.rate)

    @property
    def _left(self) -> float:
        return self.layered.left if self.layered else 1.0

    def plan(
        self, excess: float, is_last_resort: bool = False
    ) -> tuple[stages.Survey, float] | None:
        """What to hand the tiles next, if they can be expected to narrow the intervals so much."""
        model, problem = self.model, self.model.problem
        is_plain = model.terms[0].is_constant and not (problem.has_formula or problem.transfers)
        if not (is_plain and levels(model.degrees)):
            return None
        wanted = (_MARGIN if self.rate else _FIRST_MARGIN) * self._left / excess
        is_in_reach = wanted * _TILED_REACH >= max(model.degrees)
        if not (is_last_resort or (is_in_reach and model.unknowns >= TILED_UNKNOWNS)):
            return None
        if not self.layered:
            weights = [1 / (b.cre**2 + 1e-20 * b.norm**2 or 1.0) for b in self.bounds]
            survey = stages.surveyed(self.pairs, weights, self.blocks)
            rate, work = (self.rate, _MOST_WORK) if self.rate else (RATE, _FIRST_WORK)
            return survey, survey.forecast.threshold(wanted, rate, work * model.unknowns)[0]
        survey, last, left, _ = self.layered
        forecast, rate = survey.forecast, self.rate
        expected = forecast.outcome(last, rate)[0]
        threshold, is_enough = forecast.threshold(
            wanted * expected / left, rate, _MOST_WORK * model.unknowns
        )
        threshold = min(threshold, last / (_SHORTEST_STRIDE if is_enough else _BLIND_STRIDE))
        is_of_use = is_last_resort and forecast.outcome(threshold, rate)[0] < _MARGIN * expected
        return (survey, threshold) if is_enough or is_of_use else None

    def _on_tiles(self, survey: stages.Survey, threshold: float) -> "CellSolution":
        found, added = stages.corrected(self.pairs, self.blocks, survey, threshold, self.store)
        bounds = certified(self.pairs, found)[0]
        left = float(np.mean([w * b.cre**2 for w, b in zip(survey.weights, bounds, strict=True)]))
        layered, rate = (
            _Layered(survey, threshold, left, added),
            survey.forecast.rate_for(threshold, left),
        )
        return replace(self, integrals=found, layered=layered, rate=rate)
