"""The potential's nodes, and its values on the fixed sets.

The interpolant of Dirichlet data misses it by some δ. If D bounds δ and its slopes on the fixed
faces around a cell, blending δ from its corners, edges and faces gives a w that mends û, and
whose values and slopes are within `_BLENDED` times D.
"""

from collections.abc import Collection, Iterator
from functools import cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.formulas.enclosure import tail
from msfem.problem.datum import Datum
from msfem.problem.formula import Formula
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import LoadCase, disagreement
from msfem.proof.cells.approximation import ellipses_along
from msfem.proof.cells.weights import along
from msfem.spaces.axis import lobatto
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.gauss import gauss
from msfem.spaces.layout import FREE, Layout, Selection
from msfem.spaces.numbering import fixed_last, node_numbers, on_side

_BLENDED = {2: 6.0, 3: 20.0}
_ELLIPSES = 1.5 ** np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20])[:, None]


class Trace(NamedTuple):
    values: Array
    """At the nodes that are held."""
    misfit: Array
    """A bound on w and its slopes, on each cell."""


class Nodes:
    """The `free` ones come first. One is held at zero in each of the `roots`."""

    def __init__(self, layout: Layout, degrees: Degrees, roots: Array) -> None:
        self._layout, self._degrees = layout, degrees
        numbers = node_numbers(layout.active, degrees, layout.problem.periodic)
        faces = {side: cells for side, (cells, _) in layout.dirichlet_faces.items()}
        self.numbers, self.free = fixed_last(numbers, degrees, faces, numbers[0, roots])
        self.count = int(self.numbers.max(initial=-1)) + 1

    def local(self, case: LoadCase, values: Array, cells: Selection) -> Array:
        """Each cell's own values. Past a period they have risen by the case's jumps."""
        found = values[self.numbers[:, cells]]
        for axis, jump in case.jumps.items():
            is_last = self._layout.index[axis][cells] == self._layout.shape[axis] - 1
            found[on_side(self._degrees, Side(axis, 1))] += jump * is_last
        return found

    def exactly_periodic(self, case: LoadCase, values: Array) -> Array:
        """So rounded that a jump is added without error."""
        if not case.jumps:
            return values
        (jump,) = map(abs, case.jumps.values())
        values = values.clip(-(2**20) * jump, 2**20 * jump)
        unit = np.spacing(2 * (np.abs(values).max(initial=0) + jump))
        return np.round(values / unit) * unit

    def trace(self, case: LoadCase, datum: float) -> Trace:
        layout, values = self._layout, np.zeros(self.count)
        relative_errors, owners = (
            np.zeros(self.count - self.free),
            np.zeros(self.count - self.free, int),
        )
        self._refuse_overlaid(case)
        faces = []
        for number, side, cells in self._faces():
            if side.axis in case.jumps and np.any(seam := np.isin(cells, layout.at(side))):
                place = layout.geometry(cells, side).place(seam)
                raise ProblemError(self._clash(case, number, number, place))
            nodes = self.numbers[on_side(self._degrees, side)[:, None], cells] - self.free
            wanted, rounding, between = self._interpolated(case, datum, number, side, cells)
            wanted = (
                wanted - self.local(case, np.zeros(self.count), cells)[on_side(self._degrees, side)]
                if case.jumps
                else wanted
            )
            values[self.free :][nodes], relative_errors[nodes], owners[nodes] = (
                wanted,
                rounding,
                number,
            )
            faces.append((number, side, cells, nodes, wanted, rounding, between))
        misfit = np.zeros(layout.count)
        for number, side, cells, nodes, wanted, rounding, between in faces:
            gaps = np.abs(values[self.free :][nodes] - wanted)
            if np.any(wrong := gaps > 4 * (rounding + relative_errors[nodes])):
                at = layout.geometry(cells, side).points_at(self._shares(side))
                place = at.place(wrong.reshape(*map(len, self._shares(side)), -1))
                raise ProblemError(self._clash(case, number, owners[nodes][wrong][0], place))
            at_nodes = gaps.max(axis=0) + rounding
            self._widen(
                misfit, side, cells, _magnified(along(self._degrees, side)) * at_nodes + between
            )
        misfit[misfit > 0] *= _BLENDED[len(layout.axes)]  # zeros that stay untouched take no memory
        return Trace(values[self.free :].copy(), misfit)

    def _refuse_overlaid(self, case: LoadCase) -> None:
        """A flow has no meaning if two regions share the face that it passes."""
        problem = self._layout.problem
        sides = [side.name(problem.dimension) for side in Side.every(problem.dimension)]
        for pair in sorted(self._layout.overlaid) if case is not problem.cases[0] else ():
            names = [list(problem.fixed)[number] for number in pair]
            if names[0] not in sides and any(name in case.dirichlet for name in names):
                raise ProblemError(self._clash(case, *pair, "a face that both lie on"))

    def _faces(self) -> Iterator[tuple[int, Side, Array]]:
        for side, (cells, sets) in self._layout.dirichlet_faces.items():
            for number in np.unique(sets):
                yield int(number), side, cells[sets == number]

    def _shares(self, side: Side) -> list[Array]:
        return [np.zeros(1) if a == side.axis else lobatto(p) for a, p in enumerate(self._degrees)]

    def _interpolated(
        self, case: LoadCase, datum: float, number: int, side: Side, cells: Array
    ) -> tuple[Array, Array, Array]:
        """The values at the nodes of some faces, their error, and D for exact values."""
        given = case.dirichlet.get(list(self._layout.problem.fixed)[number], Exact.of(0))
        if isinstance(given, Exact):
            value = given - Exact.of(datum)
            return np.array(value.value), np.ptp(value.ends), np.array(0.0)
        blocks, shares = self._layout.fixed_faces(cells, side, number), self._shares(side)
        shape, found = (*map(len, shares), len(cells)), given.field.enclose(blocks)
        values = np.broadcast_to(given.field.sample(blocks.points_at(shares)) - datum, shape)
        rounding = 2 * found.rounding + EPS * np.abs(values).reshape(-1, len(cells)).max(axis=0)
        degrees = {axis: self._degrees[axis] for axis in self._layout.along(side)}
        between = interpolation_errors(given, blocks, degrees).sum(axis=0)
        if np.any(wrong := ~np.isfinite(between + rounding)):
            raise ProblemError(
                f"{given.label}: it, or its slope along the boundary, cannot be shown to stay "
                f"finite near {blocks.place(wrong)}, so no interval could be guaranteed"
            )
        return values.reshape(-1, len(cells)), rounding, between

    def _widen(self, misfit: Array, side: Side, cells: Array, sizes: Array) -> None:
        """In all the cells that touch these faces."""
        layout = self._layout
        steps = [(0, 2 * side.end - 1) if a == side.axis else (-1, 0, 1) for a in layout.axes]
        for step in product(*steps) if sizes.any() else ():
            moved = []
            for axis, (index, by, n) in enumerate(
                zip(layout.index, step, layout.shape, strict=True)
            ):
                at = index[cells] + by
                moved.append(at % n if axis in layout.problem.periodic else at.clip(0, n - 1))
            near = layout.numbers[tuple(moved)]
            np.maximum.at(misfit, near[near != FREE], sizes[near != FREE])

    def _clash(self, case: LoadCase, first: int, second: int, place: str) -> str:
        problem = self._layout.problem
        one, other = (list(problem.fixed)[k] for k in sorted([first, second]))
        meeting = f"'{one}' and '{other}' touch"
        if first == second:
            meeting = f"'{one}' reaches across the period"
        if case is problem.cases[0]:
            return disagreement(problem.fixed[other].label, f"{meeting} at {place}")
        return (
            f"{case.label}: {meeting} at {place}, so the flow through just this part cannot be "
            "bounded; leave a gap, or make one region of all that touches"
        )


def interpolation_errors(datum: Datum, faces: Cells, degrees: dict[int, int]) -> Array:
    """Each axis's part of D, by the Chebyshev series or else by bounds on the slopes.

    They are indexed [axis of the degrees, face], and infinite where nothing is known.
    """
    formula = datum.field
    assert isinstance(formula, Formula)
    series, rough = np.zeros((2, len(degrees), *faces.shape))
    x, magnified = 1 / _ELLIPSES, _magnified(degrees.values())
    for k, (axis, degree) in enumerate(degrees.items()):
        start, stop = faces.extents[axis]
        others = prod(_lebesgue(p) for a, p in degrees.items() if a != axis)
        with np.errstate(all="ignore"):
            rise = formula.steepest(faces, axis) * (stop - start) * (1 + 4 * EPS)
            rough[k] = rise * (1 + others * _lebesgue(degree, Kind.INTEGRAL))
            if not formula.is_affine_in(axis):
                found = formula.enclose(faces, ellipses_along(axis, _ELLIPSES))
                rest = np.where(found.rest == 0, tail(found.strip.imag, _ELLIPSES, degree), np.inf)
                slope = 2 * (degree + 1) ** 2 * (1 + x) / (1 - x) ** 2
                series[k] = np.fmin.reduce(
                    rest * (slope + (2 * len(degrees) - 1) * magnified), axis=0
                )
    series, rough = (np.where(np.isnan(parts), np.inf, parts) for parts in (series, rough))
    return np.where(series.sum(axis=0) <= rough.sum(axis=0), series, rough)


def _magnified(degrees: Collection[int]) -> float:
    """A bound on an interpolant and its slopes, for values within 1, by Markov's inequality."""
    return 2 * max(degrees) ** 2 * prod(map(_lebesgue, degrees))


@cache
def _lebesgue(degree: int, kind: Kind = Kind.NODAL) -> float:
    """A bound on a polynomial whose values at the nodes, or means between them, are within 1.

    With x = cos θ, each θ is within π/n of one of n Gauss points. There a polynomial of degree p
    keeps cos(pπ/n) of its largest value, by Riesz's lemma. That is over 0.7 for n = 4p.
    """
    count = 4 * degree
    matrix = sampling(Basis.of(kind, (degree,)), (count,)).matrix
    matrix = matrix * (np.diff(lobatto(degree)) if kind == Kind.INTEGRAL else 1.0)
    return float(np.max(np.abs(matrix).sum(axis=1) / np.sqrt(gauss(count)[1]))) / 0.7
