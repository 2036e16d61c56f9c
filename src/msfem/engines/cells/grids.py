"""The first grid of a problem: it follows the jumps, and is fine enough for the formulas."""

from collections.abc import Iterable, Iterator
from functools import partial
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Place, Problem
from msfem.proof.cells.approximation import approximation_error, field_approximation_error
from msfem.proof.cells.traces import interpolation_errors
from msfem.proof.cells.weights import may_be_negative, medium_enclosures, transfer_enclosures
from msfem.spaces.grid import merged
from msfem.spaces.layout import Layout
from msfem.spaces.marking import halve

EXTRA_POINTS = 5
"""The extra Gauss points that a formula gets along each axis, at first."""
_FEW_CELLS = 4  # along a period, so that no cell is its own neighbour
_MOST_CELLS = 2**20
_MOST_PASSES = 45
_MANY_CELLS = 2**16  # past so many, ten times the mean distance is accepted
_LOAD_POINTS = 2**21  # Gauss points of a load, past which composite rules are cheaper than cells
_MOST_DISTANCE = 1e-3  # the mean relative distance of the formulas from polynomials
# Dirichlet data is followed until its interpolant of this degree is off by this share of what the
# tolerance allows, or until so many cells have been added. The last two are for each dimension.
_TRACE_SHARE = 0.01
_TRACE_DEGREE = {2: 5, 3: 6}
_TRACE_CELLS = {2: 2**14, 3: 2**9}


def first_layout(problem: Problem) -> Layout:
    """The layout of the first solve. A formula that cannot be shown valid raises `ProblemError`."""
    lines = problem.lines()
    for axis, count in enumerate(problem.coarse or ()):
        lines[axis] = merged(lines[axis], np.linspace(*problem.domain.extent(axis), count + 1))
    for axis in problem.periodic:
        while len(widths := np.diff(lines[axis])) < _FEW_CELLS:
            lines[axis] = halve(lines[axis], widths > widths.max() / 2)
    return _resolving_formulas(problem, _resolving_dirichlet_data(problem, lines))


def _resolving_formulas(problem: Problem, lines: list[Array]) -> Layout:
    """The layout on which polynomials follow the formulas, by halving the roughest slabs."""
    accuracy = min(_MOST_DISTANCE, 0.03 * problem.tolerance)
    for _ in range(_MOST_PASSES):
        layout = Layout(problem, lines)
        slabs = [np.zeros(count) for count in layout.shape]
        for label, cells, shares in _roughness(layout):
            for axis, errors in enumerate(slabs):
                errors += np.bincount(layout.index[axis][cells], shares[axis], len(errors))
            if np.isinf(shares).any():
                invalid = label, layout.geometry(cells).place(np.isinf(shares.max(axis=0)))
        total = sum(errors.sum() for errors in slabs)
        largest = max(errors.max() for errors in slabs)
        # Where halving gains little, as along a kink, the loop's indicators know better.
        is_tolerable = total <= _MOST_DISTANCE * 10 and layout.count > _MANY_CELLS
        if total <= accuracy or is_tolerable or np.prod(layout.shape) > _MOST_CELLS:
            break
        lines = list(map(halve, lines, [errors >= largest / 30 for errors in slabs]))
    if np.isinf(total):
        raise ProblemError(
            "{}: the formula cannot be shown to stay finite (and a coefficient positive definite, "
            "or a transfer zero or more) near {}".format(*invalid)
        )
    return layout


def curved_axes(value: Exact | Datum | None, axes: Iterable[int]) -> list[int]:
    """The axes along which a Dirichlet or outside value is not affine."""
    if not isinstance(value, Datum):
        return []
    return [axis for axis in axes if value.bends_along(axis)]


def _curved_data(problem: Problem) -> dict[int, Datum]:
    """The Dirichlet data that is not affine, by the number of its fixed set."""
    values = map(problem.cases[0].dirichlet.get, problem.fixed)
    return {
        number: value
        for number, value in enumerate(values)
        if isinstance(value, Datum) and curved_axes(value, problem.domain.axes)
    }


def curved_faces(layout: Layout) -> Iterator[tuple[Side, Array, Cells, Datum]]:
    """The faces whose Dirichlet data is not affine: their side, cells, extents and datum."""
    curved = _curved_data(layout.problem)
    for side, (fixed, sets) in layout.dirichlet_faces.items():
        for number, datum in curved.items():
            cells = fixed[sets == number]
            if cells.size:
                yield side, cells, layout.fixed_faces(cells, side, number), datum


def _resolving_dirichlet_data(problem: Problem, lines: list[Array]) -> list[Array]:
    """The lines, with faces halved where the data bends too much: no degree mends a kink."""
    if not _curved_data(problem):
        return lines
    most_cells = prod(len(along) - 1 for along in lines) + _TRACE_CELLS[problem.dimension]
    for _ in range(_MOST_PASSES):
        layout = Layout(problem, lines)
        marked = _slabs_with_rough_data(layout)
        if not any(map(np.any, marked)) or prod(layout.shape) > most_cells:
            break
        lines = list(map(halve, lines, marked))
    return lines


def _slabs_with_rough_data(layout: Layout) -> list[Array]:
    """For each axis, a mask of the slabs on whose faces the interpolant misses the data too far."""
    problem = layout.problem
    marked = [np.zeros(count, bool) for count in layout.shape]
    for side, cells, faces, datum in curved_faces(layout):
        along = layout.along(side)
        degrees = dict.fromkeys(along, _TRACE_DEGREE[problem.dimension])
        enclosure = datum.field.enclose(faces)
        errors = interpolation_errors(datum, faces, degrees)
        is_known = np.isfinite(errors.sum(axis=0) + enclosure.rounding)
        lo, hi = (np.where(is_known, end, np.nan) for end in enclosure.range)
        rise = np.nanmax(hi) - np.nanmin(lo) if is_known.any() else 0.0
        for axis, error in zip(along, errors, strict=True):
            share = layout.width(cells, axis) / problem.domain.length(axis)
            allowed = _TRACE_SHARE * rise * np.sqrt(problem.tolerance * share)
            is_rough = ~is_known | (error > np.maximum(allowed, 100 * enclosure.rounding))
            marked[axis][layout.index[axis][cells[is_rough]]] = True
    return marked


def _roughness(layout: Layout) -> Iterator[tuple[str, Array, Array]]:
    """For each formula: its label, its cells, and their shares of its mean relative distance.

    The shares are indexed [axis, cell], and are infinite where the formula may be invalid.
    """
    problem = layout.problem
    if problem.medium.has_formula:
        cells = layout.at(None)
        yield problem.medium.label, cells, _shares(layout, cells, None, _medium_distances(layout))
    for place, datum in problem.transfers.items():
        if datum.field.formulas and layout.at(place).size:
            cells = layout.at(place)
            relative = _transfer_distances(layout, cells, place, datum)
            _refuse_negative(layout, cells, place, datum)
            yield datum.label, cells, _shares(layout, cells, place, relative)
    for case in problem.cases:
        for place, datum in case.data:
            if datum.field.formulas:
                cells = layout.at(place)
                relative = _load_distances(layout, cells, place, datum)
                yield datum.label, cells, _shares(layout, cells, place, relative)


def _medium_distances(layout: Layout) -> Array:
    """δ of each entry of A and of A⁻¹, over the entry's size, indexed [axis, entry, cell]."""
    enclose = partial(medium_enclosures, layout.problem.medium)
    errors = approximation_error(enclose, layout, layout.at(None), None, 2 * EXTRA_POINTS + 1)
    sizes = errors.most
    if len(sizes) == 6:
        # A mixed entry may vanish, so the three entries of a full tensor are judged by its first.
        sizes = np.repeat(sizes[[0, 3]], 3, axis=0)
    return errors.distances / sizes


def _transfer_distances(layout: Layout, cells: Array, place: Place, datum: Datum) -> Array:
    """The relative δ of a transfer and of its inverse, weighted by its size: [axis, 1, cell]."""
    enclose = partial(transfer_enclosures, datum.field)
    errors = approximation_error(enclose, layout, cells, place, 2 * EXTRA_POINTS + 1)
    size, inverse_size = errors.most
    with np.errstate(all="ignore"):
        of_inverse = np.fmin(errors.distances[:, 1] / inverse_size, 1.0)
        relative = of_inverse + errors.distances[:, 0] / size
        relative *= size / (np.nan_to_num(size, posinf=0.0).mean() or 1.0)
    relative[:, errors.hi[0] == 0] = 0.0
    relative[:, may_be_negative(errors)] = np.inf
    return relative[:, None]


def _load_distances(layout: Layout, cells: Array, place: Place, datum: Datum) -> Array:
    """δ of a source or an outside value, over its mean size, indexed [axis, 1, cell]."""
    errors = field_approximation_error(datum.field, layout, cells, place, EXTRA_POINTS + 3)
    measures = layout.measure(cells, place)
    mean_size = (np.nan_to_num(errors.most[0], posinf=0.0) @ measures) / (measures.sum() or 1.0)
    relative = np.where(np.isfinite(errors.most), errors.distances / (mean_size or 1.0), np.inf)
    if len(cells) * (EXTRA_POINTS + 4) ** len(layout.along(place)) > _LOAD_POINTS:
        relative[np.isfinite(relative)] = 0.0
    return relative


def _refuse_negative(layout: Layout, cells: Array, place: Place, datum: Datum) -> None:
    """Refuse a transfer that is negative at the centre of some cell."""
    geometry = layout.geometry(cells, place)
    if np.any(wrong := ~(datum.field.sample(geometry.centres) >= 0)):
        raise ProblemError(
            f"{datum.label}: it must be zero or more, and is not at {geometry.place(wrong)}"
        )


def _shares(layout: Layout, cells: Array, place: Place, relative: Array) -> Array:
    """Each cell's share of a mean, for the worst of some distances: [axis, function, cell]."""
    measures = layout.measure(cells, place)
    shares = np.where(np.isnan(relative), np.inf, relative).max(axis=1) * measures / measures.sum()
    if place:
        shares[place.axis] = 0.0
    return shares
