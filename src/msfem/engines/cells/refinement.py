"""Choose the next grid and degrees. Nothing here is a bound."""

from collections.abc import Sequence
from math import log, prod

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.grids import cut
from msfem.problem.formula import Formula
from msfem.problem.statement import Datum, Statement
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import Expansion, batches
from msfem.proof.cells.certificate import oscillations
from msfem.proof.cells.pair import CellPair
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling

MAX_DEGREE = {2: 10, 3: 7}
_GRADING = 0.17
RATE = 2
"""The squared error is expected to fall as the degree to this power."""
_CUT_GAIN = 0.75  # the share of a slab's error that a cut is expected to remove
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4.0


def indicators(pairs: Sequence[CellPair], weights: Sequence[float]) -> Array:
    """The weighted squared errors, indexed [axis, cell].

    Along each axis, a cell has the part of its residual that one of the two fields cannot hold.
    """
    model = pairs[0].model
    found = np.zeros((len(model.degrees), model.layout.count))
    bent = _bent_axes(model.statement)
    for case, (pair, weight) in enumerate(zip(pairs, weights, strict=True)):
        for term in model.terms if weight else ():
            counts, axes = term.counts(model.degrees), model.layout.along(term.place)
            for part in batches(len(term.cells), prod(counts) * len(counts)):
                own, cells = term.weight.at(part), term.cells[part]
                strain = fields.strain(model, case, pair.potential, term, part, counts)
                flux = fields.flux(model, case, pair.flux.coefficients, term, part, counts)
                residual = flux.values - own.times(strain.values)
                residual /= np.sqrt(np.maximum(own.diagonal, 1e-300))
                squares = _by_axis(residual, counts, term.own(model.degrees))
                _, size, error = strain.measured(own)
                found[np.c_[axes], cells] += weight * (squares + own.doubt * size**2)
                found[np.c_[bent], cells] += weight * 2 * error * size
        for place, squares in oscillations(model, case).items():
            cells, axes = model.layout.at(place), model.layout.along(place)
            found[np.c_[axes], cells] += (
                weight * squares * _varying(model.loads[case].sources[place])
            )
    return found


def _bent_axes(statement: Statement) -> list[int]:
    """Those along which Dirichlet data is not affine, or else all."""
    case = statement.cases[0]
    given = [
        value.field
        for value in (*case.held.values(), *case.outside.values())
        if isinstance(value, Datum)
    ]
    formulas, axes = [field for field in given if isinstance(field, Formula)], statement.domain.axes
    return [a for a in axes if not all(f.is_affine_in(a) for f in formulas)] or list(axes)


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
    layout, degrees, errors = model.layout, list(model.degrees), indicators(pairs, weights)
    slabs: list[Array] = [
        np.bincount(i, e, n)
        for i, e, n in zip(layout.index, errors / errors.sum(), layout.shape, strict=True)
    ]
    at_jumps = [np.isin(a, b) for a, b in zip(layout.lines, model.statement.lines(), strict=True)]
    cuts = [np.maximum(1, 1 * ends[:-1] + ends[1:]) for ends in at_jumps]
    marked = [np.zeros(len(each), bool) for each in slabs]
    growth, budget = 0.0, log(np.clip(excess**2, _LEAST_GROWTH, _MOST_GROWTH))
    while growth < log(_LEAST_GROWTH) or (
        growth < budget and sum(s.sum() for s in slabs) > 0.8 / excess
    ):
        moves = []
        for axis, (shares, p) in enumerate(zip(slabs, degrees, strict=True)):
            if p < MAX_DEGREE[len(degrees)]:
                moves.append(
                    (shares.sum() * (1 - (p / (p + 1)) ** RATE) / log(1 + 1 / p), axis, None)
                )
            count = len(shares) + cuts[axis] @ marked[axis]
            rates = _CUT_GAIN * shares * ~marked[axis] / np.log1p(cuts[axis] / count)
            moves.append((rates.max(), axis, rates >= 0.7 * rates.max()))
        rate, axis, chosen = max(moves, key=lambda move: move[0])
        if not rate > 0:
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


def _graded(lines: Array, marked: Array, at_jumps: Array) -> Array:
    """Towards the jumps of the data, where the solution may be singular."""
    first, last = marked & at_jumps[:-1], marked & at_jumps[1:]
    parts = (
        cut(lines, first, _GRADING),
        cut(lines, last, 1 - _GRADING),
        cut(lines, marked & ~first & ~last),
    )
    return np.unique(np.concatenate(parts))
