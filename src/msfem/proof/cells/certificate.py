"""The intervals of a problem's goals, from the integrals on each tile of a tiling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.problem.model import Goal, Place
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import norms
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.totals import Totals
from msfem.proof.cells.weights import along
from msfem.proof.certificate import Interval, PairBound

# On the unit cube, or on one of its faces, the mean square of v less its mean there is at most
# this constant times that of ∇v on the cube. The first is attained by cos πx, and the second by
# its harmonic extension from the face z = 1, which is cos πx cosh πz.
_POINCARE = 1 / np.pi**2
_ON_A_FACE = 1 / np.pi / np.tanh(np.pi)


def certified(
    pairs: Sequence[CellPair], tiles: Array
) -> tuple[tuple[PairBound, ...], list[Interval]]:
    """The energy bound of each case's pair, and the interval of each goal.

    `tiles` must stack what `integrals` gives for these pairs, on sets of cells that cover each
    active cell exactly once.
    """
    model = pairs[0].model
    problem = model.problem
    totals = Totals(problem, tiles)
    bounds = tuple(_energy_bound(pair, totals) for pair in pairs)
    known_parts = [_known_part(model, goal) for goal in problem.goals.values()]
    intervals = totals.intervals(bounds, known_parts, model.layout.winds)
    if problem.has_formula or problem.has_fixed_formula:
        # Finer cells shrink the errors of formulas too, so those are no floor.
        intervals = [replace(interval, floor=0.0) for interval in intervals]
    return bounds, intervals


def _energy_bound(pair: CellPair, totals: Totals) -> PairBound:
    on_cells = oscillations(pair.model, pair.case).values()
    of_data = sum(np.sqrt(squares.sum()) for squares in on_cells)
    return totals.bound(pair.case, of_data, pair.flux.error, pair.known_defects())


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
