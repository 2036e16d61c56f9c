"""Choose the next grid and degrees: hp-refinement of a tensor grid. Nothing here is a bound.

A *move* raises the degree along one axis, or cuts some slabs of cells across it. Its cost is the
logarithm of the factor by which it multiplies the unknowns.
"""

from collections.abc import Iterator, Sequence
from math import log, prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.grids import curved_axes, curved_faces
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Problem
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import Expansion, batches
from msfem.proof.cells.certificate import oscillations
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.traces import interpolation_errors
from msfem.proof.cells.weights import along
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.layout import Layout
from msfem.spaces.marking import grade

MAX_DEGREE = {2: 10, 3: 7}
"""The highest degree, in each dimension."""
_GRADING = 0.17  # the share of a slab that is cut off beside a jump of the data
RATE = 2
"""The squared error is expected to fall as the degree to this power."""
_CUT_GAIN = 0.75  # the share of a slab's error that a cut is expected to remove
_LEAST_DEGREE_SHARE = 0.2  # of a degree's expected gain, that counts in the slabs at corners
_POOR = 0.1  # a move's gain for its cost, over that of the step so far
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4.0  # of the unknowns, in one step
_MISFIT_SHARE = 0.3  # of the tolerance, for what the nodes miss of fixed values
_MISFIT_UNKNOWNS = 200_000  # any step may go to so many, to follow the fixed values


def indicators(pairs: Sequence[CellPair], weights: Sequence[float]) -> tuple[Array, Array]:
    """The weighted squared errors, indexed [axis, cell], and each cell's from the data's misfit.

    Along each axis, a cell has the part of its residual that one of the two fields cannot hold.
    The misfit is what polynomials miss of the Dirichlet and outside values.
    """
    model = pairs[0].model
    layout = model.layout
    errors = np.zeros((len(model.degrees), layout.count))
    misfits = np.zeros(layout.count)
    for case, (pair, weight) in enumerate(zip(pairs, weights, strict=True)):
        if not weight:
            continue
        for term in model.terms:
            counts = term.counts(model.degrees)
            axes = np.c_[layout.along(term.place)]
            for part in batches(len(term.cells), prod(counts) * len(counts)):
                own = term.weight.at(part)
                cells = term.cells[part]
                gradient = fields.gradient(model, case, pair.potential, term, part, counts)
                flux = fields.flux(model, case, pair.flux.coefficients, term, part, counts)
                residual = flux.values - own.times(gradient.values)
                residual /= np.sqrt(np.maximum(own.diagonal, 1e-300))
                squares = _by_axis(residual, counts, along(model.degrees, term.place))
                _, size, error = gradient.measured(own)
                errors[axes, cells] += weight * (squares + own.relative_error * size**2)
                misfits[cells] += weight * 2 * error * size
        for place, squares in oscillations(model, case).items():
            shares = _source_shares(model.loads[case].sources[place])
            errors[np.c_[layout.along(place)], layout.at(place)] += weight * squares * shares
    return errors, misfits


def _degrees_for_misfit(model: Model, gain: float) -> tuple[list[int], float]:
    """The least degrees that divide the fixed values' misfit by `gain`, and the share they leave.

    It needs no solve. Where the data is smooth, the misfit falls far faster than `RATE` says.
    """
    layout = model.layout
    faces = list(curved_faces(layout)) if gain > 1 else []
    if not faces:
        return list(model.degrees), 1.0
    raised = _misfit_axes(model.problem)
    most = max(2**3 * prod(model.degrees), _MISFIT_UNKNOWNS / layout.count)
    tried, misfits = [], []
    for least in range(min(model.degrees), MAX_DEGREE[len(layout.axes)] + 1):
        degrees = [max(p, least) if axis in raised else p for axis, p in enumerate(model.degrees)]
        if prod(degrees) > most:
            break
        tried.append(degrees)
        misfits.append(
            sum(_misfit(layout, degrees, side, on, datum) for side, _, on, datum in faces)
        )
    # No degree mends a kink, so within twice the least misfit is enough.
    first = np.argmax(np.array(misfits) <= max(misfits[0] / gain, 2 * min(misfits)))
    return tried[first], misfits[first] / (misfits[0] or 1.0)


def _misfit(layout: Layout, degrees: list[int], side: Side, faces: Cells, datum: Datum) -> float:
    """The sum over some faces of what an interpolant of these degrees misses of their datum."""
    own = {axis: degrees[axis] for axis in layout.along(side)}
    return float(interpolation_errors(datum, faces, own).sum())


def _misfit_axes(problem: Problem) -> list[int]:
    """The axes along which some Dirichlet or outside value is not affine, or else all."""
    case = problem.cases[0]
    axes: set[int] = set()
    for value in (*case.dirichlet.values(), *case.outside.values()):
        axes.update(curved_axes(value, problem.domain.axes))
    return sorted(axes or problem.domain.axes)


def _by_axis(residual: Array, counts: Degrees, degrees: Degrees) -> Array:
    """A residual's squared norm on each cell, shared among the axes by its highest modes."""
    total = np.einsum("aic,aic->c", residual, residual)
    tops = np.empty((len(counts), len(total)))
    for axis, (count, degree) in enumerate(zip(counts, degrees, strict=True)):
        modes = sampling(Basis.of(Kind.LEGENDRE, (count - 1,)), (count,)).matrix[:, degree:]
        top = modes.T @ residual.reshape(len(residual) * prod(counts[:axis]), count, -1)
        top = top.reshape(-1, len(total))
        tops[axis] = np.einsum("ic,ic->c", top, top)
    return tops * (total / np.maximum(tops.sum(axis=0), 1e-300))


def _source_shares(load: Expansion) -> Array:
    """Each axis's share of a source's highest modes, indexed [axis, cell]."""
    squares = load.coefficients.reshape(*load.basis.shape, -1) ** 2
    tops = [
        squares.take(-1, axis).reshape(-1, squares.shape[-1]).sum(axis=0)
        for axis in range(squares.ndim - 1)
    ]
    shares = np.array(tops) + load.rest**2 / len(tops) + 1e-300
    return shares / shares.sum(axis=0)


class _Move(NamedTuple):
    """One way to refine an axis."""

    efficiency: float
    """The share of the error that it is expected to remove, over its cost."""
    slabs: Array | None
    """A mask of the slabs to cut, or None to raise the degree."""


class _AxisPlan:
    """The refinement of one axis so far, and the share of the error that each slab still has."""

    def __init__(
        self, errors: Array, degree: int, most_degree: int, at_jumps: Array, degree_share: float
    ) -> None:
        """`at_jumps` is a mask of the lines, and `degree_share` is what `_degree_share` gives."""
        self.errors = errors
        self.degree = degree
        self.at_jumps = at_jumps
        self.marked = np.zeros(len(errors), bool)
        self._most_degree = most_degree
        # A slab is cut once beside each end that lies at a jump, or else in its middle.
        self._cuts = np.where(at_jumps[:-1] & at_jumps[1:], 2, 1)
        self._degree_shares = np.where(at_jumps[:-1] | at_jumps[1:], degree_share, 1.0)

    @property
    def _count(self) -> int:
        """The number of slabs, once those that are marked have been cut."""
        return len(self.errors) + self._cuts @ self.marked

    def moves(self) -> Iterator[_Move]:
        """The next degree, and the cut of the best slabs that are not yet marked."""
        p = self.degree
        if p < self._most_degree:
            gain = (self.errors @ self._degree_shares) * (1 - (p / (p + 1)) ** RATE)
            yield _Move(gain / log(1 + 1 / p), None)
        gains = np.where(self.marked, 0.0, _CUT_GAIN * self.errors)
        efficiencies = gains / np.log1p(self._cuts / self._count)
        yield _Move(efficiencies.max(), efficiencies >= 0.7 * efficiencies.max())

    def take(self, move: _Move) -> float:
        """Make a move, and return its cost."""
        if move.slabs is None:
            p = self.degree
            self.errors = self.errors * (p / (p + 1)) ** RATE
            self.degree += 1
            return log(1 + 1 / p)
        cost = np.log1p(self._cuts @ move.slabs / self._count)
        self.errors = np.where(move.slabs, self.errors * (1 - _CUT_GAIN), self.errors)
        self.marked |= move.slabs
        return float(cost)


def finer(
    pairs: Sequence[CellPair], weights: Sequence[float], excess: float
) -> tuple[list[Array], Degrees]:
    """The next lines and degrees, if the weighted squared errors must fall by the factor `excess`.

    Cuts are graded towards the jumps of the data, where the solution may be singular.
    """
    model = pairs[0].model
    layout = model.layout
    errors, misfits = indicators(pairs, weights)
    total = errors.sum() + misfits.sum()
    if not total:
        return list(layout.lines), model.degrees
    degrees, left = _degrees_for_misfit(model, excess * misfits.sum() / total / _MISFIT_SHARE)
    errors *= np.divide(model.degrees, degrees)[:, None] ** RATE
    errors[_misfit_axes(model.problem)] += left * misfits
    most_degree = MAX_DEGREE[len(degrees)]
    degree_share = _degree_share(model, excess)
    plans = []
    for axis, jumps in enumerate(model.problem.lines()):
        slabs = np.bincount(layout.index[axis], errors[axis] / total, layout.shape[axis])
        at_jumps = np.isin(layout.lines[axis], jumps)
        plans.append(_AxisPlan(slabs, degrees[axis], most_degree, at_jumps, degree_share))
    _take_best_moves(plans, log(prod(degrees) / prod(model.degrees)), excess)
    lines = [
        grade(old, plan.marked, plan.at_jumps, _GRADING)
        for old, plan in zip(layout.lines, plans, strict=True)
    ]
    return lines, tuple(plan.degree for plan in plans)


def _take_best_moves(plans: Sequence[_AxisPlan], spent: float, excess: float) -> None:
    """Take the most efficient move again and again, until a step has cost or gained enough."""
    budget = log(np.clip(excess**2, _LEAST_GROWTH, _MOST_GROWTH))
    at_first = sum(plan.errors.sum() for plan in plans)
    while spent < budget:
        remaining = sum(plan.errors.sum() for plan in plans)
        options = [(plan, move) for plan in plans for move in plan.moves()]
        plan, move = max(options, key=lambda option: option[1].efficiency)
        # A slab is cut once in a step, so the best moves may have to wait for the next.
        is_poor = move.efficiency * spent < _POOR * (at_first - remaining)
        is_enough = remaining < 0.8 / excess
        if not move.efficiency > 0 or (spent >= log(_LEAST_GROWTH) and (is_poor or is_enough)):
            return
        spent += plan.take(move)


def _degree_share(model: Model, excess: float) -> float:
    """The share of a degree's expected gain that counts in the slabs at jumps.

    At a corner of the medium or of a fixed set, the first cut gains little for its cost, but later
    ones gain far more than any degree. So with a long way to go, cuts come first.
    """
    crossed = [
        np.isin(lines[1:-1], np.concatenate(model.problem.outlines(axis))).any()
        for axis, lines in enumerate(model.layout.lines)
    ]
    has_corners = sum(crossed) > 1 and min(model.degrees) > 1
    return float(np.clip(1 / excess, _LEAST_DEGREE_SHARE, 1.0)) if has_corners else 1.0
