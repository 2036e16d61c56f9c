"""The bounds and the intervals of a problem, from its integrals on each tile of a tiling."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.model import Goal, Problem
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.certificate import GoalIntegrals, Interval, PairBound, goal_interval


class Product(IntEnum):
    """The kinds of integral of two cases i and j, with gradients g, fluxes σ and the weight W."""

    STIFFNESS = 0
    """∫ Wg_i·g_j"""
    COMPLIANCE = 1
    """∫ W⁻¹σ_i·σ_j"""
    CROSSED = 2
    """∫ g_i·σ_j"""
    WORK = 3
    """The work of the sources and the pre-flux of j, on the potential of i."""


class _CellBound(PairBound):
    """The bound of a pair on cells. It must conform exactly: only its balance may be off."""

    uncounted = ("dirichlet", "potential_jump", "flux_jump")


class Totals:
    """The integrals over the whole domain, and the factor by which each case's flux is scaled.

    `tiles` is indexed [tile, middle or radius, product, first, second]. The tiles must cover each
    active cell exactly once.
    """

    def __init__(self, problem: Problem, tiles: Array) -> None:
        if not np.isfinite(tiles).all():
            raise FloatingPointError("the fields are not finite")
        self._problem = problem
        self._middle, radius = tiles.sum(axis=0)
        # The sum over the tiles takes one rounding for each.
        self._radius = radius + EPS * len(tiles) * np.abs(tiles[:, 0]).sum(axis=0)
        # A flux that carries no load stays in equilibrium at any scale. This one makes E least.
        crossed = self._middle[Product.CROSSED].diagonal()
        compliance = self._middle[Product.COMPLIANCE].diagonal()
        may_scale = np.array([case.is_unloaded for case in problem.cases]) & (compliance > 0)
        scales = np.divide(crossed, compliance, out=np.ones(len(crossed)), where=may_scale)
        self.scales: list[float] = scales.clip(0, 2).tolist()

    def of(self, product: Product, i: int, j: int) -> Ball:
        return Ball(float(self._middle[product, i, j]), float(self._radius[product, i, j]))

    def mismatch(self, i: int, j: int) -> Ball:
        """∫ W⁻¹ρ_i·ρ_j, where ρ = σ − Wg has the scaled flux. For i = j it is E²."""
        first, second = self.scales[i], self.scales[j]
        works = self.of(Product.CROSSED, i, j) * second + self.of(Product.CROSSED, j, i) * first
        fluxes = self.of(Product.COMPLIANCE, i, j) * (first * second)
        return self.of(Product.STIFFNESS, i, j) + fluxes - works

    def bound(
        self, case: int, of_data: float, flux_error: float, defects: Admissibility
    ) -> PairBound:
        """E² and o of one pair.

        o is the oscillation `of_data`, plus `flux_error`: the flux's distance from equilibrium.
        """
        square = self.mismatch(case, case)
        upper = UPWARDS * (of_data + self.scales[case] * flux_error)
        oscillation = Ball(float(of_data), float(upper - of_data))
        norm = float(np.sqrt(abs(self.of(Product.STIFFNESS, case, case).middle)))
        cell_squares = (np.array([abs(square.middle) + of_data**2]),)
        return _CellBound(square, oscillation, norm, cell_squares, defects)

    def intervals(
        self, bounds: Sequence[PairBound], known_parts: Sequence[Ball], winds: Array
    ) -> list[Interval]:
        """The interval of each goal.

        `known_parts` has what the data alone adds to each goal. `winds` says for each axis whether
        some path goes round its period.
        """
        intervals = []
        for goal, known in zip(self._problem.goals.values(), known_parts, strict=True):
            i, j = goal.primal, goal.adjoint
            integrals = GoalIntegrals(
                work=self.of(Product.WORK, i, j) + self.of(Product.WORK, j, i) + known,
                stiffness=self.of(Product.STIFFNESS, i, j),
                mismatch=self.mismatch(i, j),
            )
            factor = _factor(self._problem, goal, winds)
            intervals.append(goal_interval(integrals, bounds[i], bounds[j], factor))
        return _judged_by_diagonal(intervals, self._problem)


def _factor(problem: Problem, goal: Goal, winds: Array) -> Ball:
    """The goal's factor, or zero for an effective value along a period that no path goes round."""
    axes = [axis for k in (goal.primal, goal.adjoint) for axis in problem.cases[k].jumps]
    if goal.kind == "effective" and not winds[axes].all():
        return Ball()
    # An effective value's factor is two ratios of lengths over the domain's measure. That takes
    # at most 11 roundings of ε/2: 2 for each ratio, 5 for the measure, and 2 to combine them.
    return Ball(goal.factor, 0.0 if goal.factor == 1 else 8 * EPS * abs(goal.factor))


def _judged_by_diagonal(intervals: list[Interval], problem: Problem) -> list[Interval]:
    """The intervals, with each entry off a tensor's diagonal judged by the two on it."""
    goals = list(zip(problem.goals.values(), intervals, strict=True))
    diagonal = {goal.primal: abs(each.value) for goal, each in goals if goal.primal == goal.adjoint}
    judged = []
    for goal, interval in goals:
        if diagonal and goal.primal != goal.adjoint:
            size = float(np.sqrt(diagonal[goal.primal] * diagonal[goal.adjoint]))
            interval = replace(interval, judged_by=size)
        judged.append(interval)
    return judged
