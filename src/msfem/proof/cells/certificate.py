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

# On the unit cube, the mean square of v less its mean is within these times that of its gradient.
_POINCARE, _ON_A_FACE = 1 / np.pi**2, 1 / np.pi / np.tanh(np.pi)


class _CellBound(PairBound):
    uncounted = ("dirichlet",)


def certified(
    pairs: Sequence[CellPair], tiles: Array
) -> tuple[tuple[PairBound, ...], list[Interval]]:
    """`tiles` has what `integrals` gives, for each tile."""
    if not np.isfinite(tiles).all():
        raise FloatingPointError("the fields are not finite")
    model, (middle, radius) = pairs[0].model, tiles.sum(axis=0)
    radius = radius + EPS * len(tiles) * np.abs(tiles[:, 0]).sum(axis=0)

    def total(product: Product, i: int, j: int) -> Ball:
        return Ball(float(middle[product, i, j]), float(radius[product, i, j]))

    # A flux that carries no load may be scaled, and this factor makes E least.
    crossed, compliance = (
        middle[product].diagonal() for product in (Product.CROSSED, Product.COMPLIANCE)
    )
    is_free = np.array([case.is_unloaded for case in model.problem.cases]) & (compliance > 0)
    scales = (
        np.divide(crossed, compliance, out=np.ones(len(pairs)), where=is_free).clip(0, 2).tolist()
    )

    def mismatch(i: int, j: int) -> Ball:
        works = total(Product.CROSSED, i, j) * scales[j] + total(Product.CROSSED, j, i) * scales[i]
        fluxes = total(Product.COMPLIANCE, i, j) * (scales[i] * scales[j])
        return total(Product.STIFFNESS, i, j) + fluxes - works

    bounds = []
    for k, pair in enumerate(pairs):
        square, rest = (
            mismatch(k, k),
            sum(np.sqrt(s.sum()) for s in oscillations(model, k).values()),
        )
        oscillation = Ball(
            float(rest), float(UPWARDS * (rest + scales[k] * pair.flux.error) - rest)
        )
        norm = float(np.sqrt(abs(middle[Product.STIFFNESS, k, k])))
        cell_squares = (np.array([abs(square.middle) + rest**2]),)
        bounds.append(_CellBound(square, oscillation, norm, cell_squares, pair.known_defects()))

    has_formula = model.problem.has_formula or model.problem.has_fixed_formula

    def interval(goal: Goal) -> Interval:
        i, j = goal.primal, goal.adjoint
        integrals = GoalIntegrals(
            work=total(Product.WORK, i, j) + total(Product.WORK, j, i) + _given(model, goal),
            stiffness=total(Product.STIFFNESS, i, j),
            mismatch=mismatch(i, j),
        )
        proved = goal_interval(integrals, bounds[i], bounds[j], _factor(model, goal))
        # Finer cells shrink the errors of formulas too, so those are no floor.
        return replace(proved, floor=0.0) if has_formula else proved

    return tuple(bounds), _sized([interval(g) for g in model.problem.goals.values()], model)


def oscillations(model: Model, case: int) -> dict[Place, Array]:
    """o² of the sources at each place, on its cells: for what their projections leave out."""
    found = {}
    for place, load in model.loads[case].sources.items():
        if not any(load.basis.degrees):
            continue
        indices = np.indices(load.basis.shape).reshape(len(load.basis.shape), -1)
        is_top = (along(model.degrees, place) <= indices.T).any(axis=1)
        square = load.rest**2 + (norms(load.coefficients[is_top]) + load.error) ** 2
        inverse = model.terms[0].inverse(model.layout.at(place))
        largest = inverse.most.max(axis=0) if inverse.mixed is None else inverse.most.sum(axis=0)
        found[place] = (_ON_A_FACE if place else _POINCARE) * largest * square
    return found


def _given(model: Model, goal: Goal) -> Ball:
    """The part of a goal that the data settles."""
    adjoint = model.problem.cases[goal.adjoint]
    if inflow := adjoint.given_flow and model.loads[goal.primal].sources.get(adjoint.given_flow):
        return Ball(inflow.coefficients[0], inflow.error).total()
    return model.known_parts[goal.adjoint]


def _factor(model: Model, goal: Goal) -> Ball:
    """The goal's factor, or zero for an effective value along a period that no path goes round."""
    axes = [axis for k in (goal.primal, goal.adjoint) for axis in model.problem.cases[k].jumps]
    if goal.kind == "effective" and not model.layout.winds[axes].all():
        return Ball()
    return Ball(goal.factor, 0.0 if goal.factor == 1 else 8 * EPS * abs(goal.factor))


def _sized(intervals: list[Interval], model: Model) -> list[Interval]:
    """An entry off a tensor's diagonal is judged by the two on it."""
    goals = list(model.problem.goals.values())
    own = {
        g.primal: abs(i.value)
        for g, i in zip(goals, intervals, strict=True)
        if g.primal == g.adjoint
    }
    return [
        replace(i, judged_by=float(np.sqrt(own[g.primal] * own[g.adjoint])))
        if g.primal != g.adjoint and own
        else i
        for g, i in zip(goals, intervals, strict=True)
    ]
