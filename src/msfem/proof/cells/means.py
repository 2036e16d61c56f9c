"""The regions over which goals take their means, and what the data alone adds to such a mean."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Side
from msfem.problem.model import LoadCase, Place
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import Expansion
from msfem.spaces.layout import FREE, Layout

_REGION_POINTS = 2**20  # Gauss points for a formula on a fixed region, in all


class MeanRegion(NamedTuple):
    """The part of a goal's box or side over which its mean is taken."""

    measure: Ball
    fixed_sets: dict[int, Ball]
    """The measure of each fixed set in it, by the set's number."""

    @classmethod
    def of(
        cls, layout: Layout, box: Box, place: Place = None, with_insulators: bool = False
    ) -> "MeanRegion":
        """Measure a box, whose ends must be lines of the grid, or its face on a side."""
        spans = [slice(*layout.lines[a].searchsorted(box.extent(a))) for a in layout.axes]
        if place:
            spans[place.axis] = slice(-1, None) if place.end else slice(0, 1)
        widths = [
            layout.widths[a][spans[a]] if a in layout.along(place) else np.ones(1)
            for a in layout.axes
        ]
        # The widths' errors combine as in `Layout.relative_error`. The sum goes an axis at a time,
        # so each cell's term takes one rounding for each slab.
        of_widths = sum(layout.width_errors[a][spans[a]].max() for a in layout.along(place))
        relative_error = of_widths / (1 - of_widths) + EPS * sum(map(len, widths))

        def measured(mask: Array) -> Ball:
            total = float(reduce(np.dot, reversed(widths), mask))
            return Ball(total, relative_error * total)

        sets = layout.fixed_sets[tuple(spans)]
        counted = layout.conducts[tuple(spans)] | (sets != FREE) | with_insulators
        measures = {int(k): measured(sets == k) for k in np.unique(sets[sets != FREE])}
        return cls(measured(counted), measures)

    @property
    def inverse(self) -> Ball:
        """One over the measure, which must be above its own error."""
        size, error = self.measure.middle, self.measure.radius
        return Ball(1 / size, error / size / (size - error) + EPS / size)


def known_part(layout: Layout, goal: LoadCase, accuracy: float) -> Ball:
    """What the problem's offset and the insides of fixed regions add to a goal.

    A rough formula on a region is integrated to about the relative `accuracy`.
    """
    problem = layout.problem
    names = list(problem.fixed)
    offset = Exact.of(problem.offset)
    # A constant adds nothing to a gradient or a flux. Their boxes are visited to refuse formulas.
    components = [(each.box, 0.0, None) for each in (goal.gradient, goal.flux) if each]
    total = Ball()
    for box, factor, place in [*goal.averages, *components]:
        region = MeanRegion.of(layout, box, place)
        for number, measure in region.fixed_sets.items():
            if place:
                _refuse_covered(layout, goal, number, place)
            value = problem.cases[0].dirichlet[names[number]]
            if isinstance(value, Exact):
                value -= offset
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
    """Refuse a mean on a side where a later region, of another value, lies over this one.

    The mean would count the covered part at the wrong value.
    """
    problem = layout.problem
    region = layout.inside_region(number)
    faces = region.geometry(region.at(side), side)
    values = problem.cases[0].dirichlet
    name, *later = list(problem.fixed)[number:]
    for other in later:
        if values[other] == values[name]:
            continue
        if any(faces.inside(box).any() for box in problem.fixed[other].boxes):
            raise ProblemError(
                f"{goal.label}: the regions '{name}' and '{other}' overlap on this side, and their "
                "values are not written alike; leave the overlap out of one of them"
            )


def _integral(region: Layout, value: Datum, box: Box, place: Place, accuracy: float) -> Ball:
    """The integral of a region's value less the offset, over its cells in a box.

    No refinement of the grid aims at its error, so it gets as many points as can be afforded.
    """
    dimension = len(region.along(place))
    cells = region.at(place)
    cells = cells[region.geometry(cells, place).inside(box)]
    count = int(np.clip((_REGION_POINTS / len(cells)) ** (1 / dimension), 4, 24))
    means = Expansion.of(value.field, region, cells, place, dimension * (0,), count)
    means = means.sharpened(value.field, region, cells, place, accuracy)
    if np.any(wrong := ~np.isfinite(means.error)):
        near = region.geometry(cells, place).place(wrong)
        raise ProblemError(f"{value.label}: it cannot be shown to stay finite near {near}")
    means = means.plus(-region.problem.offset, 0.0)
    integrals = means.times(region.measure(cells, place), region.relative_error(cells))
    return Ball(integrals.coefficients[0], integrals.error).total()
