"""The engine's `Solution`: pairs on the whole grid, and the integrals of corrections on tiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells import evaluation, stages
from msfem.engines.cells.grids import EXTRA_POINTS, first_layout
from msfem.engines.cells.marking import degree_levels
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
"""The cells along a side of a tile, in each dimension."""
TILED_UNKNOWNS = 20_000
"""The unknowns from which tiles are quicker than a finer solve of the whole grid."""
_LINEAR_CELLS = 2_000  # a grid of more active cells starts at degree 1
_TILED_REACH = 20.0  # the most by which tiles divide the error, since their faces keep some
# Tiles aim at this share of the error that is allowed, since a step that just misses has to be done
# again. The first is for when their rate is not yet known.
_FIRST_MARGIN, _MARGIN = 0.86, 0.96
# Past so many unknowns, a finer solve is asked to divide the error only by this. Tiles do the rest.
_EXPENSIVE_UNKNOWNS = 10**6
_EXPENSIVE_GAIN = 1.4
# Each pass over the tiles divides the threshold by at least the first, or by the second if the
# forecast does not reach the tolerance.
_SHORTEST_STRIDE, _BLIND_STRIDE = 1.5, 10.0
_FIRST_WORK, _MOST_WORK = 100, 400
"""The most work on tiles for each unknown: before their rate is known, and afterwards."""
_MOST_EXTRA_POINTS = 11
_LOAD_SHARE, _LOAD_GAIN = 0.5, 2.0
"""The tolerance's share for a rough load's quadrature, and its divisor for each extra point."""


class _Layered(NamedTuple):
    """The record of the last pass over the tiles."""

    survey: stages.Survey
    threshold: float
    """The marking threshold of the layers."""
    left: float
    """The share of the pairs' own error that is left."""
    unknowns: int
    """The unknowns that the layers added."""


@dataclass(frozen=True, eq=False)
class CellSolution:
    """A pair for each case, and the integrals from which their intervals follow.

    Of the corrections on tiles only the integrals are kept, so the fields are those of the pairs.
    """

    pairs: Sequence[CellPair]
    store: Store
    blocks: list[Block]
    integrals: Array
    """The pairs' integrals on each tile, with its layers if it has any."""
    layered: _Layered | None = None
    rate: float = 0.0
    """The power of the degree by which layers were seen to lower the error, or 0 if unknown."""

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
        """Do nothing: what serves another call has been stored as it was computed."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "CellSolution | None":
        """The next solution: with more layers on the tiles if those will do, or else finer."""
        model = self.model
        if plan := self.plan(excess):
            return self._on_tiles(*plan)
        is_expensive = self.layered and model.unknowns > _EXPENSIVE_UNKNOWNS
        gain = min(excess, _EXPENSIVE_GAIN) if is_expensive else excess
        lines, degrees = finer(self.pairs, weights, gain)
        layout = Layout(model.problem, lines)
        is_same = degrees == model.degrees and layout.shape == model.layout.shape
        if is_same and not refine_quadrature:
            return None
        needs_direct_solve = not model.terms[0].is_constant
        if needs_direct_solve and layout.count * prod(degrees) > max_unknowns:
            return None
        is_too_large = stages.memory(layout, degrees) > limits.spare_memory()
        if is_too_large and (plan := self.plan(excess, is_last_resort=True)):
            return self._on_tiles(*plan)
        errors = [abs(b.square.middle) / (b.norm**2 or 1.0) for b in self.bounds]
        accuracies = [np.clip(error / min(excess, 100), 1e-16, 0.02) for error in errors]
        extra_points = model.extra_points + (3 if refine_quadrature else 0)
        solution = self.on(layout, degrees, extra_points, accuracies, self.store)
        return replace(solution, rate=self.rate)

    def plan(
        self, excess: float, is_last_resort: bool = False
    ) -> tuple[stages.Survey, float] | None:
        """The survey and the marking threshold for the next pass over the tiles, or None.

        Tiles must be expected to divide the error by `excess`. As a last resort, any gain will do.
        """
        model, problem = self.model, self.model.problem
        is_plain = model.terms[0].is_constant and not (problem.has_formula or problem.transfers)
        if not (is_plain and degree_levels(model.degrees)):
            return None
        left = self.layered.left if self.layered else 1.0
        wanted = (_MARGIN if self.rate else _FIRST_MARGIN) * left / excess
        is_in_reach = wanted * _TILED_REACH >= max(model.degrees)
        if not (is_last_resort or (is_in_reach and model.unknowns >= TILED_UNKNOWNS)):
            return None
        if self.layered:
            return self._next_plan(self.layered, wanted, is_last_resort)
        weights = [1 / (b.cre**2 + 1e-20 * b.norm**2 or 1.0) for b in self.bounds]
        survey = stages.surveyed(self.pairs, weights, self.blocks)
        work = _MOST_WORK if self.rate else _FIRST_WORK
        threshold, _ = survey.forecast.threshold(wanted, self.rate or RATE, work * model.unknowns)
        return survey, threshold

    def _next_plan(
        self, last: _Layered, wanted: float, is_last_resort: bool
    ) -> tuple[stages.Survey, float] | None:
        """The plan after a pass over the tiles. The forecast is scaled to what that pass left."""
        forecast = last.survey.forecast
        expected, _ = forecast.outcome(last.threshold, self.rate)
        threshold, is_enough = forecast.threshold(
            wanted * expected / last.left, self.rate, _MOST_WORK * self.model.unknowns
        )
        stride = _SHORTEST_STRIDE if is_enough else _BLIND_STRIDE
        threshold = min(threshold, last.threshold / stride)
        is_of_use = (
            is_last_resort and forecast.outcome(threshold, self.rate)[0] < _MARGIN * expected
        )
        return (last.survey, threshold) if is_enough or is_of_use else None

    def _on_tiles(self, survey: stages.Survey, threshold: float) -> "CellSolution":
        """This solution, with the layers that a marking threshold asks for on each tile."""
        integrals, added = stages.corrected(self.pairs, self.blocks, survey, threshold, self.store)
        bounds, _ = certified(self.pairs, integrals)
        left = float(np.mean([w * b.cre**2 for w, b in zip(survey.weights, bounds, strict=True)]))
        layered = _Layered(survey, threshold, left, added)
        rate = survey.forecast.rate_for(threshold, left)
        return replace(self, integrals=integrals, layered=layered, rate=rate)


def solve_shard(
    problem: Problem, store: Store, share: Callable[[Sequence[Block]], Sequence[Block]]
) -> None:
    """Store the first pairs and, if tiles come next, the work on the `share` of them."""
    first = CellSolution.first(problem, store)
    excess = max(problem.excess(i.size, i.half_width) for i in first.intervals)
    if excess > 1 and (plan := first.plan(excess)):
        stages.corrected(first.pairs, share(first.blocks), *plan, store)
