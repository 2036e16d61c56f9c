"""The intervals of a problem's goals, from the integrals on each tile of a tiling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.model import Goal, Place
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.cells.approximation import norms
from msfem.proof.cells.integrals import Product
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.weights import along
from msfem.proof.certificate import GoalIntegrals, Interval, PairBound, goal_interval

# On the unit cube, or on one of its faces, the mean square of v less its mean there is at most
# this constant times that of ∇v on the cube. The first is attained by cos πx, and the second by
# its harmonic extension from the face z = 1, which is cos πx cosh πz.
_POINCARE = 1 / np.pi**2
_ON_A_FACE = 1 / np.pi / np.tanh(np.pi)


class _CellBound(PairBound):
    """The bound of a `CellPair`. û must take its stored values at the fixed nodes exactly."""

    uncounted = ("dirichlet",)


def certified(
    pairs: Sequence[CellPair], tiles: Array
) -> tuple[tuple[PairBound, ...], list[Interval]]:
    """The energy bound of each case's pair, and the interval of each goal.

    `tiles` must stack what `integrals` gives for these pairs, on sets of cells that cover each
    active cell exactly once.
    """
    if not np.isfinite(tiles).all():
        raise FloatingPointError("the fields are not finite")
    model = pairs[0].model
    totals = _Totals(model, tiles)
    bounds = tuple(_energy_bound(pair, totals) for pair in pairs)
    intervals = [_interval(model, goal, totals, bounds) for goal in model.problem.goals.values()]
    return bounds, _judged_by_diagonal(intervals, model)


class _Totals:
    """The integrals over the whole domain, and the factor by which each case's flux is scaled."""

    def __init__(self, model: Model, tiles: Array) -> None:
        self._middle, radius = tiles.sum(axis=0)
        # The sum over the tiles takes one rounding for each.
        self._radius = radius + EPS * len(tiles) * np.abs(tiles[:, 0]).sum(axis=0)
        # A flux that carries no load stays in equilibrium at any scale. This one makes E least.
        crossed = self._middle[Product.CROSSED].diagonal()
        compliance = self._middle[Product.COMPLIANCE].diagonal()
        may_scale = np.array([case.is_unloaded for case in model.problem.cases]) & (compliance > 0)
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


def _energy_bound(pair: CellPair, totals: _Totals) -> PairBound:
    """E² and o of one pair. The flux's distance from equilibrium counts towards o."""
    case = pair.case
    square = totals.mismatch(case, case)
    of_data = sum(np.sqrt(squares.sum()) for squares in oscillations(pair.model, case).values())
    upper = UPWARDS * (of_data + totals.scales[case] * pair.flux.error)
    oscillation = Ball(float(of_data), float(upper - of_data))
    norm = float(np.sqrt(abs(totals.of(Product.STIFFNESS, case, case).middle)))
    cell_squares = (np.array([abs(square.middle) + of_data**2]),)
    return _CellBound(square, oscillation, norm, cell_squares, pair.known_defects())


def _interval(model: Model, goal: Goal, totals: _Totals, bounds: Sequence[PairBound]) -> Interval:
    """The interval of one goal."""
    i, j = goal.primal, goal.adjoint
    work = totals.of(Product.WORK, i, j) + totals.of(Product.WORK, j, i)
    integrals = GoalIntegrals(
        work=work + _known_part(model, goal),
        stiffness=totals.of(Product.STIFFNESS, i, j),
        mismatch=totals.mismatch(i, j),
    )
    interval = goal_interval(integrals, bounds[i], bounds[j], _factor(model, goal))
    if model.problem.has_formula or model.problem.has_fixed_formula:
        # Finer cells shrink the errors of formulas too, so those are no floor.
        return replace(interval, floor=0.0)
    return interval


def oscillations(model: Model, case: int) -> dict[Place, Array]:
    """The squared data oscillation o² of the sources at each place, on each of its cells.

    It bounds the work of what the flux's divergence leaves out of a source: the modes from the
    flux's degree on, and the rest of the expansion. That has no mean on a cell, so Poincaré's
    inequality applies. It holds for a flux that balances the exact coefficients of the lower modes.
    """
    squares = {}
    for place, load in model.loads[case].sources.items():
        if not any(load.basis.degrees):
            continue
        modes = np.indices(load.basis.shape).reshape(len(load.basis.shape), -1)
        is_left_out = (along(model.degrees, place) <= modes.T).any(axis=1)
        square = load.rest**2 + (norms(load.coefficients[is_left_out]) + load.error) ** 2
        # The largest eigenvalue of W⁻¹ is its largest entry if it is diagonal, and else is at most
        # its trace.
        inverse = model.terms[0].inverse(model.layout.at(place))
        largest = inverse.most.max(axis=0) if inverse.mixed is None else inverse.most.sum(axis=0)
        squares[place] = (_ON_A_FACE if place else _POINCARE) * largest * square
    return squares


def _known_part(model: Model, goal: Goal) -> Ball:
    """The part of a goal that the data settles, without any solve."""
    side = model.problem.cases[goal.adjoint].given_flow
    sources = model.loads[goal.primal].sources
    if side and side in sources:
        return Ball(sources[side].coefficients[0], sources[side].error).total()
    return model.known_parts[goal.adjoint]


def _factor(model: Model, goal: Goal) -> Ball:
    """The goal's factor, or zero for an effective value along a period that no path goes round."""
    axes = [axis for k in (goal.primal, goal.adjoint) for axis in model.problem.cases[k].jumps]
    if goal.kind == "effective" and not model.layout.winds[axes].all():
        return Ball()
    # An effective value's factor is two ratios of lengths over the domain's measure. That takes
    # at most 11 roundings of ε/2: 2 for each ratio, 5 for the measure, and 2 to combine them.
    return Ball(goal.factor, 0.0 if goal.factor == 1 else 8 * EPS * abs(goal.factor))


def _judged_by_diagonal(intervals: list[Interval], model: Model) -> list[Interval]:
    """The intervals, with each entry off a tensor's diagonal judged by the two on it."""
    goals = list(zip(model.problem.goals.values(), intervals, strict=True))
    diagonal = {goal.primal: abs(each.value) for goal, each in goals if goal.primal == goal.adjoint}
    judged = []
    for goal, interval in goals:
        if diagonal and goal.primal != goal.adjoint:
            size = float(np.sqrt(diagonal[goal.primal] * diagonal[goal.adjoint]))
            interval = replace(interval, judged_by=size)
        judged.append(interval)
    return judged
