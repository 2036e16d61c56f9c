"""Adaptive multiscale solves: the route of `certify` for very fine media."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import (
    MAX_DEGREE,
    FineSolution,
    balance,
    fields_at,
    fits,
    has_formula,
    jump_lines,
    next_grid,
)
from msfem.engines.patches.indicators import sources
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.offline import Patches
from msfem.engines.patches.online import ReducedPair, ReducedSolver
from msfem.engines.solution import Solution
from msfem.engines.store import Store
from msfem.problem.fields import all_jumps
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.plane.loads import Loads
from msfem.proof.certificate import Interval
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.quadrature import MAX_QUADRATURE_LEVEL
from msfem.proof.patches.patchwork import patchwork_interval
from msfem.spaces.grid import Grid, distinct

_MAX_PATCH_UNKNOWNS = 1_500_000
_MAX_ORDER = 5
_FEW_SPIKES = 128  # lines; a thin barrier across the patches' edges gets patches of its own


@dataclass(frozen=True, eq=False)
class MultiscaleSolution:
    """A `Solution` that holds coarse coefficients alone."""

    solver: ReducedSolver
    reduced: tuple[ReducedPair, ...]

    @classmethod
    def on(
        cls, medium: Medium, layout: PatchLayout, cases: Sequence[Loads], store: Store
    ) -> "MultiscaleSolution":
        patches = Patches.of(medium, layout, layout.coarse_grid(medium, cases), store)
        return cls(ReducedSolver(patches, cases[0]), ()).again(cases)

    def again(self, cases: Sequence[Loads]) -> "MultiscaleSolution":
        """The solution for other loads, with as much of this one's work as fits them."""
        patches = self.patches
        if self.reduced:
            grid = patches.layout.coarse_grid(patches.medium, cases)
            if not grid.same_as(patches.grid) or set(cases[0].tractions) != self.solver.sides:
                return self.on(patches.medium, patches.layout, cases, patches.store)
        known = {pair.coarse.loads: pair for pair in self.reduced}
        if new := [loads for loads in cases if loads not in known]:
            known |= dict(zip(new, self.solver.solve(new), strict=True))
        return MultiscaleSolution(self.solver, tuple(known[loads] for loads in cases))

    @property
    def patches(self) -> Patches:
        return self.solver.patches

    @property
    def bounds(self) -> tuple[EnergyBound, ...]:
        return tuple(reduced.patchwork.bound for reduced in self.reduced)

    @cached_property
    def intervals(self) -> list[Interval]:
        primal, *adjoints = (pair.patchwork for pair in self.reduced)
        return [patchwork_interval(primal, adjoint) for adjoint in adjoints]

    @property
    def unknowns(self) -> int:
        return int(self.patches.records["unknowns"].sum())

    @property
    def summary(self) -> str:
        patches = self.patches
        fine = f"{self.unknowns} unknowns of degree {patches.layout.degree}"
        return f"{fine} in {len(patches.kinds)} patches of order {patches.grid.degree}"

    @property
    def can_refine_quadrature(self) -> bool:
        return (
            has_formula(self.bounds[0].pair)
            and self.patches.layout.quadrature_level < MAX_QUADRATURE_LEVEL
        )

    def fields_at(self, *points: Array) -> Array:
        primal = self.reduced[0]
        return fields_at(self.patches.grid, primal.piece, primal.coarse.loads.offset, *points)

    def balance(self) -> dict[str, float]:
        """The flows of the coarse pair: correctors change none through a patch's edges."""
        return balance(self.reduced[0].coarse)

    def pair(self, case: int) -> Pair:
        return self.reduced[case].expanded()

    def keep(self, problem: Problem, store: Store) -> None:
        """Store nothing more: the records were stored as they were made."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> Solution | None:
        """Refine the largest source of error, and each that alone takes half the tolerance."""
        medium, layout, store = self.patches.medium, self.patches.layout, self.patches.store
        cases = [bound.pair.loads for bound in self.bounds]
        if refine_quadrature:
            return self.on(
                medium, replace(layout, quadrature_level=layout.quadrature_level + 1), cases, store
            )
        errors = sources(self.reduced, self.intervals, weights)
        shares = np.array([errors.micro, errors.resonance, errors.macro.sum()])
        excesses = excess * shares / (shares.sum() or 1.0)
        micro, resonance, macro = excesses >= min(0.5, excesses.max())
        if resonance and errors.worst_model:
            spikes = layout.spikes(medium, errors.worst_model)
            if 0 < sum(map(len, spikes)) <= _FEW_SPIKES:
                return self.on(medium, layout.with_cuts(spikes), cases, store)
        if micro:
            layout = _finer_cells(layout)
        if resonance:
            # Blocks of twice the size halve it. A direct solve has none.
            whole = layout.whole_grid(medium, [jump_lines(medium, cases, a) for a in (0, 1)])
            is_far = excesses[1] > 1.5 or min(map(len, layout.blocks)) <= 6
            if is_far and fits(whole, len(cases), max_unknowns):
                return FineSolution.on(medium, whole, cases, layout.quadrature_level)
            layout = _larger_blocks(layout)
        if macro:
            layout = _finer_patches(layout, self.patches.grid, errors.macro, cases)
        if layout is self.patches.layout or layout.block_unknowns(medium) > _MAX_PATCH_UNKNOWNS:
            return None
        return self.on(medium, layout, cases, store)


def _finer_cells(layout: PatchLayout) -> PatchLayout:
    if layout.degree < MAX_DEGREE:
        return replace(layout, degree=layout.degree + 1)
    return replace(layout, cell=(layout.cell[0] / 2, layout.cell[1] / 2), degree=MAX_DEGREE - 2)


def _larger_blocks(layout: PatchLayout) -> PatchLayout:
    if max(map(len, layout.blocks)) == 2:
        return layout
    x, y = (np.append(lines[:-1:2], lines[-1]) for lines in layout.blocks)
    least_order = 3 if min(len(x), len(y)) <= 12 else 2
    return _of_order(replace(layout, blocks=(x, y)), max(layout.order, least_order))


def _finer_patches(
    layout: PatchLayout, grid: Grid, errors: Array, cases: Sequence[Loads]
) -> PatchLayout:
    """A few more lines where the error is local. Each adds resonance, which an order does not."""
    goals = [load for loads in cases[1:] for load in loads.body]
    corners = [
        distinct(all_jumps([g.field for g in goals], a), *grid.box.extent(a)) for a in (0, 1)
    ]
    highest = Grid.of(grid.x.lines, grid.y.lines, MAX_DEGREE)  # so that it is cut, not raised
    cut = next_grid(highest, [errors.sum(axis=1), errors.sum(axis=0)], corners, 0.7)
    added = cut.x.cells + cut.y.cells - sum(errors.shape)
    if added > max(4, sum(errors.shape) / 8) and layout.order < _MAX_ORDER:
        return _of_order(layout, layout.order + 1)
    return layout.with_cuts([np.setdiff1d(cut[a].lines, grid[a].lines) for a in (0, 1)])


def _of_order(layout: PatchLayout, order: int) -> PatchLayout:
    return replace(layout, order=order, degree=max(layout.degree, order))
