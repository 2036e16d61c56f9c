"""One case's loads on the cells of a layout."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Side
from msfem.problem.model import Component, LoadCase, Place
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import Expansion, norms
from msfem.proof.cells.weights import along
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import FREE, Layout

MOST_IMBALANCE = 1e-9
_REGION_POINTS = 2**20


class Region(NamedTuple):
    """The part of a goal's box or side over which its mean is taken."""

    measure: Ball
    fixed_sets: dict[int, Ball]
    """The measure of each fixed set in it."""

    @classmethod
    def of(cls, layout: Layout, box: Box, place: Place = None, whole: bool = False) -> "Region":
        """Insulators are left out, unless it is the `whole` box."""
        spans = [slice(*layout.lines[a].searchsorted(box.extent(a))) for a in layout.axes]
        if place:
            spans[place.axis] = slice(-1, None) if place.end else slice(0, 1)
        widths = [
            layout.widths[a][spans[a]] if a in layout.along(place) else np.ones(1)
            for a in layout.axes
        ]
        both = sum(layout.width_errors[a][spans[a]].max() for a in layout.along(place))
        relative_error = both / (1 - both) + EPS * sum(map(len, widths))

        def measured(mask: Array) -> Ball:
            total = float(reduce(np.dot, reversed(widths), mask))
            return Ball(total, relative_error * total)

        fixed_sets, conducts = layout.fixed_sets[tuple(spans)], layout.conducts[tuple(spans)]
        measures = {
            int(k): measured(fixed_sets == k) for k in np.unique(fixed_sets[fixed_sets != FREE])
        }
        return cls(measured(conducts | (fixed_sets != FREE) | whole), measures)

    @property
    def inverse(self) -> Ball:
        size, error = self.measure.middle, self.measure.radius
        return Ball(1 / size, error / size / (size - error) + EPS / size)


def sources(
    layout: Layout,
    case: LoadCase,
    degrees: Degrees,
    count: int,
    accuracy: float,
    is_floating: Array,
) -> dict[Place, Expansion]:
    """On all the cells at each place. The mean of each times v is its work there.

    What they leave unbalanced on a piece that `is_floating` is spread over it, or refused.
    """
    found = {}
    for place, datum in case.sources.items():
        if not (cells := layout.at(place)).size:
            continue
        load = Expansion.of(datum.field, layout, cells, place, along(degrees, place), count)
        load = load.sharpened(datum.field, layout, cells, place, accuracy)
        found[place] = load.times(
            layout.measure(cells, place) * layout.is_free(place), layout.relative_error(cells)
        )
    for box, factor, place in case.averages:
        values, error = _averaging(
            layout, case, box, place, layout.measure(layout.at(place), place)
        )
        found[place] = _plus(found.get(place), layout, place, factor * values, error)
    return _spread(layout, case, found, is_floating) if is_floating.any() and found else found


def _plus(
    load: Expansion | None, layout: Layout, place: Place, values: Array, error: Array
) -> Expansion:
    return (
        load.plus(values, error)
        if load
        else Expansion.constant(values, error, len(layout.along(place)))
    )


def _averaging(
    layout: Layout, case: LoadCase, box: Box, place: Place, sizes: Array, whole: bool = False
) -> tuple[Array, Array]:
    """These sizes of cells, over the measure of the box, in the box alone. And their errors."""
    region, cells = Region.of(layout, box, place, whole), layout.at(place)
    if not region.measure.middle:
        raise ProblemError(f"{case.label}: its region is all insulator, so it has no mean")
    sizes = sizes * layout.geometry(cells, place).inside(box)
    found = Ball(sizes, sizes * layout.relative_error(cells)).times(region.inverse)
    return found.middle, found.radius


class NetLoads(NamedTuple):
    """The sum of the loads on each floating piece, and of their moduli."""

    net: Array
    error: Array
    size: Array

    @classmethod
    def of(cls, layout: Layout, loads: dict[Place, Expansion], is_floating: Array) -> "NetLoads":
        net, error, size = np.zeros((3, len(is_floating)))
        for place, load in loads.items():
            pieces = layout.pieces[layout.at(place)]
            parts = load.coefficients[0], load.error, norms(load.coefficients) + load.rest
            for total, part in zip((net, error, size), parts, strict=True):
                total += np.bincount(pieces, part, len(total)) * is_floating
        return cls(net, error + len(loads) * _summing(layout, len(net)) * size, size)


def _summing(layout: Layout, count: int) -> Array:
    """The relative rounding of a sum over each piece."""
    return EPS * (np.bincount(layout.pieces, minlength=count) + 8)


def _spread(
    layout: Layout, case: LoadCase, loads: dict[Place, Expansion], is_floating: Array
) -> dict[Place, Expansion]:
    net, error, size = NetLoads.of(layout, loads, is_floating)
    for piece in np.flatnonzero(np.abs(net) - error > MOST_IMBALANCE * size)[:1]:
        raise ProblemError(_unbalanced(layout, case, loads, piece, net[piece]))
    cells = layout.at(None)
    measure, relative_error = layout.measure(cells), layout.relative_error(cells)
    volume = np.bincount(layout.pieces, measure)[layout.pieces]
    rounding = _summing(layout, len(net))[layout.pieces] * volume
    unsure = np.bincount(layout.pieces, measure * relative_error)[layout.pieces] + rounding
    shares = Ball(
        measure / volume, measure * (relative_error + unsure / volume) / (volume - unsure)
    )
    spread = Ball(-net[layout.pieces], error[layout.pieces]).times(shares)
    return loads | {None: _plus(loads.get(None), layout, None, spread.middle, spread.radius)}


def _unbalanced(
    layout: Layout, case: LoadCase, loads: dict[Place, Expansion], piece: int, net: float
) -> str:
    """It names the first load that acts on the piece, and where."""
    acts = {
        place: (layout.pieces[layout.at(place)] == piece) & load.coefficients.any(axis=0)
        for place, load in loads.items()
    }
    place = next(place for place, where in acts.items() if where.any())
    at = layout.geometry(layout.at(place), place).place(acts[place])
    where = "in a pocket that insulators seal off from every fixed value and transfer"
    is_tied = layout.problem.fixed or layout.problem.transfers
    if layout.conducts.all() and layout.problem.transfers:
        where = "and nothing fixes u, since every transfer is zero"
    elif not is_tied and np.ptp(layout.pieces) == 0:
        where = (
            "and nothing fixes u (boundary: no Dirichlet side or Robin side; no fixed region or "
            "leakage)"
        )
    if case.averages:
        return (
            f"{case.label}: u is not determined at {at}, {where}; measure it against another box "
            "there with `relative_to`"
        )
    return (
        f"{case.sources[place].label}: not zero at {at}, {where}; the sources and inflows there "
        f"add up to {net:.6g} and do not balance, so there is no steady state; make them add "
        "up to zero, or fix u there"
    )


def pre_gradient(layout: Layout, case: LoadCase, flux: Component) -> Expansion:
    """γ, for the mean of a flux. It counts insulators as zero."""
    widths = layout.width(slice(None), flux.axis)
    return Expansion.constant(
        *_averaging(layout, case, flux.box, None, widths, True), len(layout.axes)
    )


def pre_flux(layout: Layout, case: LoadCase, gradient: Component) -> Expansion:
    """π, for the mean of a gradient."""
    areas = layout.measure(slice(None)) / layout.width(slice(None), gradient.axis)
    return Expansion.constant(
        *_averaging(layout, case, gradient.box, None, areas), len(layout.axes)
    )


def known_parts(layout: Layout, goal: LoadCase, accuracy: float) -> Ball:
    """What the datum and the insides of fixed regions add to a goal."""
    problem, total = layout.problem, Ball()
    names, datum = list(problem.fixed), Exact.of(problem.offset)
    parts = [*goal.averages, *((c.box, 0.0, None) for c in (goal.gradient, goal.flux) if c)]
    for box, factor, place in parts:
        region = Region.of(layout, box, place)
        for number, measure in region.fixed_sets.items():
            if place:
                _refuse_covered(layout, goal, number, place)
            value = problem.cases[0].dirichlet[names[number]]
            if isinstance(value, Exact):
                value -= datum
                integral = Ball(value.value, np.ptp(value.ends)).times(measure)
            elif factor:
                integral = _integral(layout.inside_region(number), value, box, place, accuracy)
            else:
                raise ProblemError(
                    f"{goal.label}: it reaches into the region '{names[number]}', whose value is "
                    "a formula; leave the region out of its box"
                )
            total += integral.times(region.inverse) * factor
    return total + Ball(sum(average.factor for average in goal.averages) * problem.offset)


def _refuse_covered(layout: Layout, goal: LoadCase, number: int, side: Side) -> None:
    """A mean on a side counts a region at its own value, so no other may lie over it there."""
    problem, solid = layout.problem, layout.inside_region(number)
    faces, held = solid.geometry(solid.at(side), side), problem.cases[0].dirichlet
    name, *later = list(problem.fixed)[number:]
    for other in (other for other in later if held[other] != held[name]):
        if any(faces.inside(box).any() for box in problem.fixed[other].boxes):
            raise ProblemError(
                f"{goal.label}: the regions '{name}' and '{other}' overlap on this side, and their "
                "values are not written alike; leave the overlap out of one of them"
            )


def _integral(layout: Layout, value: Datum, box: Box, place: Place, accuracy: float) -> Ball:
    """Of a fixed value less the datum. No refinement of the grid aims at its error."""
    cells, dimension = layout.at(place), len(layout.along(place))
    cells = cells[layout.geometry(cells, place).inside(box)]
    count = int(np.clip((_REGION_POINTS / len(cells)) ** (1 / dimension), 4, 24))
    found = Expansion.of(value.field, layout, cells, place, dimension * (0,), count)
    found = found.sharpened(value.field, layout, cells, place, accuracy)
    if np.any(wrong := ~np.isfinite(found.error)):
        near = layout.geometry(cells, place).place(wrong)
        raise ProblemError(f"{value.label}: it cannot be shown to stay finite near {near}")
    found = found.plus(-layout.problem.offset, 0.0)
    found = found.times(layout.measure(cells, place), layout.relative_error(cells))
    return Ball(found.coefficients[0], found.error).total()
