"""Choose the next grid and degrees. Nothing here is a bound."""

from collections.abc import Sequence
from math import log, prod

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.grids import bent_faces, cut
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Problem
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import Expansion, batches
from msfem.proof.cells.certificate import oscillations
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.traces import interpolation_errors
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.layout import Layout

MAX_DEGREE = {2: 10, 3: 7}
_GRADING = 0.17
RATE = 2
"""The squared error is expected to fall as the degree to this power."""
_CUT_GAIN = 0.75  # the share of a slab's error that a cut is expected to remove
_LEAST_CREDIT = 0.2
_POOR = 0.1  # a move's gain for its cost, over that of the step so far
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4.0
_MISFIT_SHARE = 0.3  # of the tolerance, for what the nodes miss of fixed values
_LEAP = 200_000  # unknowns that any step may go to for their sake


def indicators(pairs: Sequence[CellPair], weights: Sequence[float]) -> tuple[Array, Array]:
    """The weighted squared errors, indexed [axis, cell], and those from missing given values.

    Along each axis, a cell has the part of its residual that one of the two fields cannot hold.
    """
    model = pairs[0].model
    found, misfits = (
        np.zeros((len(model.degrees), model.layout.count)),
        np.zeros(model.layout.count),
    )
    for case, (pair, weight) in enumerate(zip(pairs, weights, strict=True)):
        for term in model.terms if weight else ():
            counts, axes = term.counts(model.degrees), model.layout.along(term.place)
            for part in batches(len(term.cells), prod(counts) * len(counts)):
                own, cells = term.weight.at(part), term.cells[part]
                gradient = fields.gradient(model, case, pair.potential, term, part, counts)
                flux = fields.flux(model, case, pair.flux.coefficients, term, part, counts)
                residual = flux.values - own.times(gradient.values)
                residual /= np.sqrt(np.maximum(own.diagonal, 1e-300))
                squares = _by_axis(residual, counts, term.own(model.degrees))
                _, size, error = gradient.measured(own)
                found[np.c_[axes], cells] += weight * (squares + own.relative_error * size**2)
                misfits[cells] += weight * 2 * error * size
        for place, squares in oscillations(model, case).items():
            cells, axes = model.layout.at(place), model.layout.along(place)
            found[np.c_[axes], cells] += (
                weight * squares * _varying(model.loads[case].sources[place])
            )
    return found, misfits


def _following(model: Model, gain: float) -> tuple[list[int], float]:
    """The least degrees that divide the fixed values' misfit by `gain`, and the share they leave.

    It needs no solve. Where the data is smooth, it falls far faster than `RATE` says.
    """
    layout, bent = model.layout, _bent_axes(model.problem)
    if gain <= 1 or not (faces := list(bent_faces(layout))):
        return list(model.degrees), 1.0
    most = max(2**3 * prod(model.degrees), _LEAP / layout.count)
    tried, misfits = [], []
    for least in range(min(model.degrees), MAX_DEGREE[len(layout.axes)] + 1):
        degrees = [max(p, least * (axis in bent)) for axis, p in enumerate(model.degrees)]
        if prod(degrees) > most:
            break
        tried.append(degrees)
        misfits.append(sum(_misfit(layout, degrees, w, on, datum) for w, _, on, datum in faces))
    # No degree mends a kink.
    first = np.argmax(np.array(misfits) <= max(misfits[0] / gain, 2 * min(misfits)))
    return tried[first], misfits[first] / (misfits[0] or 1.0)


def _misfit(layout: Layout, degrees: list[int], side: Side, faces: Cells, datum: Datum) -> float:
    own = {axis: degrees[axis] for axis in layout.along(side)}
    return float(interpolation_errors(datum, faces, own).sum())


def _bent_axes(problem: Problem) -> list[int]:
    """Those along which Dirichlet data is not affine, or else all."""
    case, axes = problem.cases[0], problem.domain.axes
    given = [v for v in (*case.dirichlet.values(), *case.outside.values()) if isinstance(v, Datum)]
    return [axis for axis in axes if any(v.bends_along(axis) for v in given)] or list(axes)


def _by_axis(residual: Array, counts: Degrees, degrees: Degrees) -> Array:
    total = np.einsum("aic,aic->c", residual, residual)
    tops = np.empty((len(counts), len(total)))
    for axis, (count, degree) in enumerate(zip(counts, degrees, strict=True)):
        modes = sampling(Basis.of(Kind.LEGENDRE, (count - 1,)), (count,)).matrix[:, degree:]
        top = modes.T @ residual.reshape(len(residual) * prod(counts[:axis]), count, -1)
        top = top.reshape(-1, len(total))
        tops[axis] = np.einsum("ic,ic->c", top, top)
    return tops * (total / np.maximum(tops.sum(axis=0), 1e-300))


def _varying(load: Expansion) -> Array:
    """Each axis's share of a source's highest modes."""
    squares = load.coefficients.reshape(*load.basis.shape, -1) ** 2
    tops = [
        squares.take(-1, a).reshape(-1, squares.shape[-1]).sum(axis=0)
        for a in range(squares.ndim - 1)
    ]
    shares = np.array(tops) + load.rest**2 / len(tops) + 1e-300
    return shares / shares.sum(axis=0)


def finer(
    pairs: Sequence[CellPair], weights: Sequence[float], excess: float
) -> tuple[list[Array], Degrees]:
    """Take the moves that promise most for their cost: an axis's next degree, or a slab's cut."""
    model = pairs[0].model
    layout, (errors, misfits) = model.layout, indicators(pairs, weights)
    if not (total := errors.sum() + misfits.sum()):
        return list(layout.lines), model.degrees
    degrees, left = _following(model, excess * misfits.sum() / total / _MISFIT_SHARE)
    errors *= np.divide(model.degrees, degrees)[:, None] ** RATE
    errors[_bent_axes(model.problem)] += left * misfits
    slabs: list[Array] = [
        np.bincount(i, e, n)
        for i, e, n in zip(layout.index, errors / total, layout.shape, strict=True)
    ]
    at_jumps = [np.isin(a, b) for a, b in zip(layout.lines, model.problem.lines(), strict=True)]
    cuts = [np.maximum(1, 1 * ends[:-1] + ends[1:]) for ends in at_jumps]
    credit = _credit(model, excess)
    credits = [np.where(ends[:-1] | ends[1:], credit, 1.0) for ends in at_jumps]
    marked, promised = [np.zeros(len(each), bool) for each in slabs], sum(map(np.sum, slabs))
    growth = log(prod(degrees) / prod(model.degrees))
    budget = log(np.clip(excess**2, _LEAST_GROWTH, _MOST_GROWTH))
    while growth < budget:
        moves, remaining = [], sum(map(np.sum, slabs))
        for axis, (shares, p) in enumerate(zip(slabs, degrees, strict=True)):
            if p < MAX_DEGREE[len(degrees)]:
                gain = (shares @ credits[axis]) * (1 - (p / (p + 1)) ** RATE)
                moves.append((gain / log(1 + 1 / p), axis, None))
            count = len(shares) + cuts[axis] @ marked[axis]
            rates = _CUT_GAIN * shares * ~marked[axis] / np.log1p(cuts[axis] / count)
            moves.append((rates.max(), axis, rates >= 0.7 * rates.max()))
        rate, axis, chosen = max(moves, key=lambda move: move[0])
        # A slab is cut once in a step, so the best moves may have to wait for the next.
        is_poor = rate * growth < _POOR * (promised - remaining)
        if not rate > 0 or (growth >= log(_LEAST_GROWTH) and (is_poor or remaining < 0.8 / excess)):
            break
        if chosen is None:
            growth += log(1 + 1 / degrees[axis])
            slabs[axis] = slabs[axis] * (degrees[axis] / (degrees[axis] + 1)) ** RATE
            degrees[axis] += 1
        else:
            growth += np.log1p(cuts[axis] @ chosen / (len(chosen) + cuts[axis] @ marked[axis]))
            slabs[axis] = slabs[axis] * (1 - _CUT_GAIN * chosen)
            marked[axis] |= chosen
    return list(map(_graded, layout.lines, marked, at_jumps)), tuple(degrees)


def _credit(model: Model, excess: float) -> float:
    """How much of a degree's promise counts in the slabs at jumps.

    At a corner of the medium or of a fixed set, the first cut gains little for its cost, but later
    ones gain far more than any degree. So with a long way to go, cuts come first.
    """
    crossed = [
        np.isin(lines[1:-1], np.concatenate(model.problem.outlines(axis))).any()
        for axis, lines in enumerate(model.layout.lines)
    ]
    has_corners = sum(crossed) > 1 and min(model.degrees) > 1
    return float(np.clip(1 / excess, _LEAST_CREDIT, 1.0)) if has_corners else 1.0


def _graded(lines: Array, marked: Array, at_jumps: Array) -> Array:
    """Towards the jumps of the data, where the solution may be singular."""
    first, last = marked & at_jumps[:-1], marked & at_jumps[1:]
    parts = (
        cut(lines, first, _GRADING),
        cut(lines, last, 1 - _GRADING),
        cut(lines, marked & ~first & ~last),
    )
    return np.unique(np.concatenate(parts))
