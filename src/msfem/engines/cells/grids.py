"""The first grid of a problem: it follows the jumps, and is fine enough for the formulas."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.errors import ProblemError
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Place, Problem
from msfem.proof.cells.approximation import ApproximationError
from msfem.proof.cells.traces import interpolation_errors
from msfem.proof.cells.weights import medium_enclosures, transfer_enclosures
from msfem.spaces.grid import merged
from msfem.spaces.layout import Layout

EXTRA_POINTS = 5
"""Gauss points for a formula, along each axis, at first."""
_FEW_CELLS = 4  # along a period, so that no cell is its own neighbour
_MOST_CELLS = 2**20
_MOST_PASSES = 45
_CHEAP_CELLS = 2**12
_LOAD_POINTS = 2**21
_ROUGH = 1e-3
_TRACE_SHARE = 0.01
_TRACE_DEGREE, _TRACE_CELLS = {2: 5, 3: 6}, {2: 2**14, 3: 2**9}


def first_layout(problem: Problem) -> Layout:
    lines = problem.lines()
    for axis, count in enumerate(problem.coarse or ()):
        lines[axis] = merged(lines[axis], np.linspace(*problem.domain.extent(axis), count + 1))
    for axis in problem.periodic:
        while len(widths := np.diff(lines[axis])) < _FEW_CELLS:
            lines[axis] = cut(lines[axis], widths > widths.max() / 2)
    lines = _following_fixed_values(problem, lines)
    accuracy = min(_ROUGH, 0.03 * problem.tolerance)
    for _ in range(_MOST_PASSES):
        layout = Layout(problem, lines)
        masses = [np.zeros(count) for count in layout.shape]
        for label, cells, shares in _roughness(layout):
            for axis, mass in enumerate(masses):
                mass += np.bincount(layout.index[axis][cells], shares[axis], len(mass))
            if np.isinf(shares).any():
                hopeless = label, layout.geometry(cells).place(np.isinf(shares.max(axis=0)))
        total, largest = sum(mass.sum() for mass in masses), max(mass.max() for mass in masses)
        # Where halving gains little, as along a kink, the loop's indicators know better.
        is_enough = total <= accuracy or (total <= _ROUGH * 10 and layout.count > _CHEAP_CELLS * 16)
        if is_enough or np.prod(layout.shape) > _MOST_CELLS:
            break
        lines = [
            cut(along, mass >= largest / 30) for along, mass in zip(lines, masses, strict=True)
        ]
    if np.isinf(total):
        raise ProblemError(
            "{}: the formula cannot be shown to stay finite (and a coefficient positive definite, "
            "or a transfer zero or more) near {}".format(*hopeless)
        )
    return layout


def _bent(problem: Problem) -> dict[int, Datum]:
    given = map(problem.cases[0].dirichlet.get, problem.fixed)
    return {
        number: value
        for number, value in enumerate(given)
        if isinstance(value, Datum) and any(map(value.bends_along, problem.domain.axes))
    }


def bent_faces(layout: Layout) -> Iterator[tuple[Side, Array, Cells, Datum]]:
    """Those of the cells whose Dirichlet data is not affine."""
    bent = _bent(layout.problem)
    for (side, (held, sets)), (number, datum) in product(
        layout.dirichlet_faces.items(), bent.items()
    ):
        if (cells := held[sets == number]).size:
            yield side, cells, layout.fixed_faces(cells, side, number), datum


def _following_fixed_values(problem: Problem, lines: list[Array]) -> list[Array]:
    """Halve the faces on which Dirichlet data bends too much: no degree mends a kink or a front."""
    axes, most = problem.domain.axes, _TRACE_CELLS[problem.dimension]
    first = prod(len(along) - 1 for along in lines)
    for _ in range(_MOST_PASSES if _bent(problem) else 0):
        layout, marked = Layout(problem, lines), [np.zeros(len(a) - 1, bool) for a in lines]
        for side, cells, faces, datum in bent_faces(layout):
            along = layout.along(side)
            degrees = dict.fromkeys(along, _TRACE_DEGREE[len(axes)])
            found = datum.field.enclose(faces)
            errors = interpolation_errors(datum, faces, degrees)
            is_known = np.isfinite(errors.sum(axis=0) + found.rounding)
            lo, hi = (np.where(is_known, end, np.nan) for end in found.range)
            rise = np.nanmax(hi) - np.nanmin(lo) if is_known.any() else 0.0
            for axis, error in zip(along, errors, strict=True):
                share = layout.width(cells, axis) / problem.domain.length(axis)
                allowed = _TRACE_SHARE * rise * np.sqrt(problem.tolerance * share)
                is_rough = ~is_known | (error > np.maximum(allowed, 100 * found.rounding))
                marked[axis][layout.index[axis][cells[is_rough]]] = True
        if not any(map(np.any, marked)) or prod(layout.shape) > first + most:
            break
        lines = list(map(cut, lines, marked))
    return lines


def cut(lines: Array, is_marked: Array, shares: Array | float = 0.5) -> Array:
    return np.union1d(lines, (lines[:-1] + np.diff(lines) * shares)[is_marked])


def _roughness(layout: Layout) -> Iterator[tuple[str, Array, Array]]:
    """Of each formula: its cells, and their shares of its mean distance along each axis."""
    problem, every = layout.problem, layout.at(None)
    if (medium := problem.medium).has_formula:
        found = ApproximationError.of(
            partial(medium_enclosures, medium), layout, every, None, 2 * EXTRA_POINTS + 1
        )
        scales = found.most if len(found.most) < 6 else np.repeat(found.most[[0, 3]], 3, axis=0)
        yield medium.label, every, _shares(layout, every, None, found.distances / scales)
    for place, datum in problem.transfers.items():
        if datum.field.formulas and layout.at(place).size:
            cells, enclose = layout.at(place), partial(transfer_enclosures, datum.field)
            found = ApproximationError.of(enclose, layout, cells, place, 2 * EXTRA_POINTS + 1)
            with np.errstate(all="ignore"):
                relative = (
                    np.fmin(found.distances[:, 1] / found.most[1], 1.0)
                    + found.distances[:, 0] / found.most[0]
                )
                relative *= found.most[0] / (np.nan_to_num(found.most[0], posinf=0.0).mean() or 1.0)
            relative[:, found.hi[0] == 0] = 0.0
            relative[:, found.lo[0] < -4 * found.rounding[0]] = np.inf
            _refuse_negative(layout, cells, place, datum)
            yield datum.label, cells, _shares(layout, cells, place, relative[:, None])
    for place, datum in _loads(problem):
        cells = layout.at(place)
        found = ApproximationError.of_field(datum.field, layout, cells, place, EXTRA_POINTS + 3)
        measures, most = layout.measure(cells, place), np.nan_to_num(found.most[0], posinf=0.0)
        size = (most @ measures) / (measures.sum() or 1.0) or 1.0
        relative = np.where(np.isfinite(found.most), found.distances / size, np.inf)
        if len(cells) * (EXTRA_POINTS + 4) ** len(layout.along(place)) > _LOAD_POINTS:
            relative[np.isfinite(relative)] = 0.0  # from here on, composite rules are cheaper
        yield datum.label, cells, _shares(layout, cells, place, relative)


def _loads(problem: Problem) -> Sequence[tuple[Place, Datum]]:
    return [
        (place, datum)
        for case in problem.cases
        for place, datum in case.data
        if datum.field.formulas
    ]


def _refuse_negative(layout: Layout, cells: Array, place: Place, datum: Datum) -> None:
    blocks = layout.geometry(cells, place)
    if np.any(wrong := ~(datum.field.sample(blocks.centres) >= 0)):
        raise ProblemError(
            f"{datum.label}: it must be zero or more, and is not at {blocks.place(wrong)}"
        )


def _shares(layout: Layout, cells: Array, place: Place, relative: Array) -> Array:
    measures = layout.measure(cells, place)
    found = np.where(np.isnan(relative), np.inf, relative).max(axis=1) * measures / measures.sum()
    if place:
        found[place.axis] = 0.0
    return found
