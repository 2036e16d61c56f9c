"""The regions over which goals take their means, and what the data alone adds to such a mean."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box, Side
from msfem.problem.model import LoadCase, Place
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import Expansion
from msfem.spaces.cell_grid import FREE, CellGrid
from msfem.spaces.layout import Layout

_REGION_POINTS = 2**20  # Gauss points for a formula on a fixed region, in all


class MeanRegion(NamedTuple):
    """The part of a goal's box or side over which its mean is taken."""

    measure: Ball
    fixed_sets: dict[int, Ball]
    """The measure of each fixed set in it, by the set's number."""

    @classmethod
    def of(
        cls, grid: CellGrid, box: Box, place: Place = None, with_insulators: bool = False
    ) -> "MeanRegion":
        """Measure a box, whose ends must be lines of the grid, or its face on a side."""
        spans = grid.spans(box)
        if place:
            last = grid.shape[place.axis] - 1
            spans[place.axis] = range(last, last + 1) if place.end else range(1)
        # The widths' errors combine as in `Layout.relative_error`. The sum goes an axis at a time,
        # so each cell's term takes one rounding for each slab, and one for each rank.
        of_widths = sum(grid.width_errors[a][spans[a]].max() for a in grid.along(place))
        roundings = sum(map(len, spans)) + grid.ranks.size
        relative_error = of_widths / (1 - of_widths) + EPS * roundings
        totals = np.zeros(1 + len(grid.problem.fixed))  # of the region, and of each fixed set in it
        for indices in grid.in_slabs(spans):
            widths = [
                grid.widths[a][indices[a]] if a in grid.along(place) else np.ones(1)
                for a in reversed(grid.axes)
            ]
            cells = grid.cells_at(indices)
            sets = grid.fixed_sets_on(cells)
            counted = grid.conducts_on(cells, sets) | (sets != FREE) | with_insulators
            totals[0] += reduce(np.dot, widths, counted)
            for number in np.unique(sets[sets != FREE]):
                totals[1 + number] += reduce(np.dot, widths, sets == number)
        whole, *of_sets = (Ball(t, relative_error * t) for t in grid.ranks.total(totals).tolist())
        return cls(whole, {k: measure for k, measure in enumerate(of_sets) if measure.middle})

    @property
    def inverse(self) -> Ball:
        """One over the measure, which must be above its own error."""
        size, error = self.measure.middle, self.measure.radius
        return Ball(1 / size, error / size / (size - error) + EPS / size)


def inverse_measure(
    grid: CellGrid, goal: LoadCase, box: Box, place: Place = None, with_insulators: bool = False
) -> Ball:
    """One over the measure of the region of a goal's mean. An empty one is refused."""
    region = MeanRegion.of(grid, box, place, with_insulators)
    if not region.measure.middle:
        raise ProblemError(f"{goal.label}: its region is all insulator, so it has no mean")
    return region.inverse


def known_part(grid: CellGrid, goal: LoadCase, accuracy: float) -> Ball:
    """What the problem's offset and the insides of fixed regions add to a goal.

    A rough formula on a region is integrated to about the relative `accuracy`.
    """
    problem = grid.problem
    names = list(problem.fixed)
    offset = Exact.of(problem.offset)
    # A constant adds nothing to a gradient or a flux. Their boxes are visited to refuse formulas.
    components = [(each.box, 0.0, None) for each in (goal.gradient, goal.flux) if each]
    total = Ball()
    for box, factor, place in [*goal.averages, *components]:
        region = MeanRegion.of(grid, box, place)
        for number, measure in region.fixed_sets.items():
            if place:
                _refuse_covered(grid, goal, number, place)
            value = problem.cases[0].dirichlet[names[number]]
            if isinstance(value, Exact):
                value -= offset
                integral = Ball(value.value, np.ptp(value.ends)).times(measure)
            elif factor:
                integral = _integral(_inside_region(grid, number), value, box, place, accuracy)
            else:
                raise ProblemError(
                    f"{goal.label}: it reaches into the region '{names[number]}', whose value is "
                    "a formula; leave the region out of its box"
                )
            total += integral.times(region.inverse) * factor
    return total + Ball(sum(average.factor for average in goal.averages) * problem.offset)


def _inside_region(grid: CellGrid, number: int) -> Layout:
    """A layout whose active cells are those that a fixed set fills, to integrate there."""
    layout = grid if isinstance(grid, Layout) else Layout(grid.problem, grid.lines)
    return layout.inside_region(number)


def _refuse_covered(grid: CellGrid, goal: LoadCase, number: int, side: Side) -> None:
    """Refuse a mean on a side where a later region, of another value, lies over this one.

    The mean would count the covered part at the wrong value.
    """
    problem = grid.problem
    values = problem.cases[0].dirichlet
    name, *later = list(problem.fixed)[number:]
    later = [other for other in later if values[other] != values[name]]
    if not later:
        return
    region = _inside_region(grid, number)
    faces = region.geometry(region.at(side), side)
    for other in later:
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
