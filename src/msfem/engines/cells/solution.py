"""The engine's `Solution`: pairs on the whole grid, and the integrals of corrections on tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells import evaluation, stages
from msfem.engines.cells.grids import EXTRA, first_layout
from msfem.engines.cells.refinement import MAX_DEGREE, RATE, finer
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.problem.statement import Statement
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.integrals import Product
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.tiles import Block, tiling
from msfem.proof.certificate import Interval
from msfem.proof.energy import PairBound
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

TILE = {2: 350, 3: 50}
TILED_CELLS = 20_000
"""From so many cells on, tiles are quicker than a finer solve of the whole."""
_TILED_CONTRAST = 1e3
_TILED_EXCESS = 16.0  # the tiles' faces keep a few percent of the width
_MOST_EXTRA = 11


@dataclass(frozen=True, eq=False)
class CellSolution:
    """Only the integrals of the corrections are kept, so the fields are those of the pairs."""

    pairs: Sequence[CellPair]
    store: Store
    blocks: list[Block]
    raised: Array
    """By how much each tile's degrees exceed the model's."""
    integrals: Array
    """For each tile."""
    first_integrals: Array

    @classmethod
    def first(cls, statement: Statement, store: Store) -> "CellSolution":
        limits.reserve(stages.CELL_BYTES * prod(len(lines) - 1 for lines in statement.lines()))
        layout = first_layout(statement)
        degree = 1 if layout.count > TILED_CELLS / 10 and not statement.medium.has_formula else 2
        accuracies = len(statement.cases) * [min(statement.tolerance, 0.02)]
        return cls.on(layout, statement.dimension * (degree,), EXTRA, accuracies, store)

    @classmethod
    def on(
        cls, layout: Layout, degrees: Degrees, extra: int, accuracies: Sequence[float], store: Store
    ) -> "CellSolution":
        """The `accuracies` are about the E² that is hoped for, relative to each case's energy."""
        limits.reserve(stages.memory(layout, degrees))
        pairs = stages.solved(Model(layout, degrees, extra), accuracies, store)
        blocks = [b for b in tiling(layout.shape, TILE[len(degrees)]) if layout.live[b].any()]
        found = stages.integrated(pairs, [(block, 0) for block in blocks], store)
        return cls(pairs, store, blocks, np.zeros(len(blocks), int), found, found)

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
    def can_try_harder(self) -> bool:
        return self.model.statement.has_formula and self.model.extra < _MOST_EXTRA

    @cached_property
    def _sizes(self) -> Array:
        """The unknowns of each tile."""
        counts = np.array([np.count_nonzero(self.model.layout.live[b]) for b in self.blocks], int)
        return counts * np.add.outer(self.raised, self.model.degrees).prod(axis=1)

    @property
    def unknowns(self) -> int:
        return int(self._sizes.sum())

    @property
    def summary(self) -> str:
        shape, degrees = (
            " x ".join(map(str, n)) for n in (self.model.layout.shape, self.model.degrees)
        )
        tiles = f", raised on {np.count_nonzero(self.raised)} of {len(self.blocks)} tiles"
        return f"{self.unknowns} unknowns on {shape} cells of degree {degrees}" + tiles * bool(
            self.raised.any()
        )

    def fields_at(self, *points: Array) -> Array:
        return evaluation.fields_at(self.pairs[0], points)

    def pair(self, case: int) -> CellPair:
        return self.pairs[case]

    def keep(self, problem: Problem, store: Store) -> None:
        """What serves another call is stored as it is found."""

    def refined(
        self, weights: Sequence[float], excess: float, more_effort: bool, max_unknowns: int
    ) -> "CellSolution | None":
        model = self.model
        if self.suits_tiles(excess):
            return self._on_tiles(weights, excess)
        lines, degrees = finer(self.pairs, weights, excess * self._tiles_gain(weights))
        layout = Layout(model.statement, lines)
        is_same = degrees == model.degrees and layout.shape == model.layout.shape
        is_direct = not model.terms[0].is_constant
        if is_same or (is_direct and layout.count * prod(degrees) > max_unknowns):
            return None
        if self._takes_tiles and stages.memory(layout, degrees) > limits.spare_memory():
            return self._on_tiles(weights, excess)
        errors = [abs(b.square.middle) / (b.norm**2 or 1.0) for b in self.bounds]
        accuracies = [np.clip(error / min(excess, 100), 1e-16, 0.02) for error in errors]
        return self.on(layout, degrees, model.extra + 3 * more_effort, accuracies, self.store)

    @property
    def _takes_tiles(self) -> bool:
        statement = self.model.statement
        is_plain = self.model.terms[0].is_constant and not (
            statement.has_formula or statement.transfers
        )
        return is_plain and self._open_tiles.size > 0

    @property
    def _open_tiles(self) -> Array:
        degrees = self.model.degrees
        return np.flatnonzero(self.raised + max(degrees) < MAX_DEGREE[len(degrees)])

    def suits_tiles(self, excess: float) -> bool:
        """Jacobi's steps need a mild medium, and each degree gains less than the last."""
        values, degree = (
            self.model.terms[0].weight.most,
            max(self.model.degrees) + self.raised.min(),
        )
        is_mild = values.max() < _TILED_CONTRAST * values.min()
        is_large = self.model.layout.count >= TILED_CELLS
        return self._takes_tiles and is_mild and is_large and excess < 1 + _TILED_EXCESS / degree**2

    def _gains(self, weights: Sequence[float]) -> Array:
        """What each tile's corrections have taken off the weighted E²."""
        change = (self.first_integrals - self.integrals)[:, 0].diagonal(axis1=2, axis2=3) @ weights
        return (
            change[:, Product.STIFFNESS]
            + change[:, Product.COMPLIANCE]
            - 2 * change[:, Product.CROSSED]
        )

    def _error(self, weights: Sequence[float]) -> float:
        return float(np.dot(weights, [bound.cre**2 for bound in self.bounds]))

    def _tiles_gain(self, weights: Sequence[float]) -> float:
        return 1 + self._gains(weights).sum() / (self._error(weights) or 1.0)

    def _on_tiles(self, weights: Sequence[float], excess: float) -> "CellSolution":
        """Raise the degree of the tiles that promise most for their cost, until that may do."""
        order, lowest = self._open_tiles, min(self.model.degrees)
        if self.raised.min():
            # What a tile has gained so far tells how much error it had.
            p = 1 + self.raised[order] / lowest
            gains = (
                self._gains(weights)[order]
                * (p**-RATE - (p + 1 / lowest) ** -RATE)
                / (1 - p**-RATE)
            )
            ranks = np.argsort(-gains / (self._sizes[order] * p))
            wanted = 2 * self._error(weights) * (1 - 1 / excess)
            order = order[ranks[: np.searchsorted(np.cumsum(gains[ranks]), wanted) + 2]]
        raised, integrals = self.raised.copy(), self.integrals.copy()
        raised[order] += 1
        integrals[order] = stages.integrated(
            self.pairs, [(self.blocks[k], int(raised[k])) for k in order], self.store
        )
        return replace(self, raised=raised, integrals=integrals)
