"""The potential's nodes, and its values on the fixed sets.

The interpolant of Dirichlet data misses it by some δ. Let D bound δ and its slopes on the fixed
faces around a cell. Blending δ inwards from the cell's corners, edges and faces gives a w for which
û + w meets the data, and whose values and slopes are within `_BLENDED` times D.
"""

from collections.abc import Collection, Iterable, Iterator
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
from msfem.problem.model import LoadCase, Problem, disagreement
from msfem.problem.smoothness import ellipses_along
from msfem.proof.cells.weights import along
from msfem.spaces.axis import lobatto
from msfem.spaces.cell_grid import FREE
from msfem.spaces.de_rham import Basis, Degrees, Kind, sampling
from msfem.spaces.gauss import gauss
from msfem.spaces.layout import Layout, Selection
from msfem.spaces.numbering import fixed_last, node_numbers, on_side

# w is the multilinear interpolant of δ at the corners, plus what that leaves on each edge, plus
# what both leave on each face, each blended linearly across the cell. What an edge leaves is within
# D/2, with a slope within 2D. What a face leaves is within D, with slopes within 4D. So a slope of
# w gets 2D from the corners, 2D from the edges along it, and D from those along each other axis:
# 5D in a plane. A volume adds 2D from the faces across it and 4D from each other pair: 16D. The
# values are within 2D and 5.5D.
_BLENDED = {2: 6.0, 3: 20.0}
_ELLIPSES = 1.5 ** np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20])[:, None]


class Trace(NamedTuple):
    """A case's Dirichlet data, as the potential takes it."""

    values: Array
    """The values at the fixed nodes."""
    misfit: Array
    """A bound on w and its slopes, on each cell."""


class _FaceData(NamedTuple):
    """The interpolant of one fixed set's data, on the faces at one side of some cells."""

    number: int
    side: Side
    cells: Array
    nodes: Array
    """The numbers of the faces' nodes among the fixed nodes, indexed [local, face]."""
    values: Array
    rounding: Array
    """A bound on the error of the values, on each face."""
    between: Array
    """D, if the values were exact."""


class Nodes:
    """The numbering of a potential's nodes. The `free` ones come first, and then the fixed ones.

    Besides those on Dirichlet faces, one node is fixed at zero in each of the cells `roots`.
    """

    def __init__(self, layout: Layout, degrees: Degrees, roots: Array) -> None:
        self._layout, self._degrees = layout, degrees
        numbers = node_numbers(layout.active, degrees, layout.problem.periodic)
        faces = {side: cells for side, (cells, _) in layout.dirichlet_faces.items()}
        self.numbers, self.free = fixed_last(numbers, degrees, faces, numbers[0, roots])
        self.count = int(self.numbers.max(initial=-1)) + 1

    def local(self, case: LoadCase, values: Array, cells: Selection) -> Array:
        """The values on some cells, indexed [local, cell], with the jump added past a period."""
        local = values[self.numbers[:, cells]]
        for axis, jump in case.jumps.items():
            is_last = self._layout.index[axis][cells] == self._layout.shape[axis] - 1
            local[on_side(self._degrees, Side(axis, 1))] += np.where(is_last, jump, 0.0)
        return local

    def exactly_periodic(self, case: LoadCase, values: Array) -> Array:
        """The values, so rounded that the jump over a period is added to them without error.

        They become multiples of a unit that a double can still resolve in their sum with the jump.
        The jump is such a multiple too: it has at most 24 bits, and the clip keeps the unit under
        2⁻²⁹ of it.
        """
        if not case.jumps:
            return values
        (jump,) = map(abs, case.jumps.values())
        values = values.clip(-(2**20) * jump, 2**20 * jump)
        unit = np.spacing(2 * (np.abs(values).max(initial=0) + jump))
        return np.round(values / unit) * unit

    def trace(self, case: LoadCase, offset: float) -> Trace:
        """A case's Dirichlet data less the offset. Sets that disagree raise `ProblemError`."""
        layout = self._layout
        refuse_overlaid(layout.problem, case, layout.overlaid)
        count = self.count - self.free
        values, roundings, owners = np.zeros(count), np.zeros(count), np.zeros(count, int)
        # Where faces share a node, the last one sets its value. The others count the gap as misfit.
        faces = [self._face_data(case, offset, *each) for each in self._faces()]
        for face in faces:
            values[face.nodes] = face.values
            roundings[face.nodes] = face.rounding
            owners[face.nodes] = face.number
        misfit = np.zeros(layout.count)
        for face in faces:
            gaps = np.abs(values[face.nodes] - face.values)
            if np.any(wrong := gaps > 4 * (face.rounding + roundings[face.nodes])):
                points = self._lobatto_points(face.side)
                at = layout.geometry(face.cells, face.side).points_at(points)
                place = at.place(wrong.reshape(*map(len, points), -1))
                other = owners[face.nodes][wrong][0]
                raise ProblemError(clash(layout.problem, case, face.number, other, place))
            at_nodes = gaps.max(axis=0) + face.rounding
            sizes = _magnified(along(self._degrees, face.side)) * at_nodes + face.between
            self._widen(misfit, face.side, face.cells, sizes)
        misfit[misfit > 0] *= _BLENDED[len(layout.axes)]  # zeros that stay untouched take no memory
        return Trace(values, misfit)

    def _face_data(
        self, case: LoadCase, offset: float, number: int, side: Side, cells: Array
    ) -> _FaceData:
        layout = self._layout
        if side.axis in case.jumps and np.any(seam := np.isin(cells, layout.at(side))):
            place = layout.geometry(cells, side).place(seam)
            raise ProblemError(clash(layout.problem, case, number, number, place))
        on_face = on_side(self._degrees, side)
        nodes = self.numbers[on_face[:, None], cells] - self.free
        values, rounding, between = self._interpolated(case, offset, number, side, cells)
        if case.jumps:
            # `local` adds the jump at the nodes past a period, so it is taken off here.
            values = values - self.local(case, np.zeros(self.count), cells)[on_face]
        return _FaceData(number, side, cells, nodes, values, rounding, between)

    def _faces(self) -> Iterator[tuple[int, Side, Array]]:
        """Each fixed set's number, with a side and the cells whose face on that side it fixes."""
        for side, (cells, sets) in self._layout.dirichlet_faces.items():
            for number in np.unique(sets):
                yield int(number), side, cells[sets == number]

    def _lobatto_points(self, side: Side) -> list[Array]:
        """The coordinates of the nodes on a face, along each axis of the unit cube."""
        return [np.zeros(1) if a == side.axis else lobatto(p) for a, p in enumerate(self._degrees)]

    def _interpolated(
        self, case: LoadCase, offset: float, number: int, side: Side, cells: Array
    ) -> tuple[Array, Array, Array]:
        """The values at the nodes of some faces, their error, and D for exact values."""
        given = case.dirichlet.get(list(self._layout.problem.fixed)[number], Exact.of(0))
        if isinstance(given, Exact):
            value = given - Exact.of(offset)
            return np.array(value.value), np.ptp(value.ends), np.array(0.0)
        faces = self._layout.fixed_faces(cells, side, number)
        points = self._lobatto_points(side)
        values = given.field.sample(faces.points_at(points)) - offset
        values = np.broadcast_to(values, (*map(len, points), len(cells))).reshape(-1, len(cells))
        # The formula's rounding counts once for its evaluation and once for the node's rounded
        # coordinates. The last term is for the subtraction of the offset.
        rounding = 2 * given.field.enclose(faces).rounding + EPS * np.abs(values).max(axis=0)
        degrees = {axis: self._degrees[axis] for axis in self._layout.along(side)}
        between = interpolation_errors(given, faces, degrees).sum(axis=0)
        if np.any(wrong := ~np.isfinite(between + rounding)):
            raise ProblemError(
                f"{given.label}: it, or its slope along the boundary, cannot be shown to stay "
                f"finite near {faces.place(wrong)}, so no interval could be guaranteed"
            )
        return values, rounding, between

    def _widen(self, misfit: Array, side: Side, cells: Array, sizes: Array) -> None:
        """Raise the `misfit` to each face's size, in all the cells that touch that face."""
        if not sizes.any():
            return
        layout = self._layout
        steps = [(0, side.outward) if axis == side.axis else (-1, 0, 1) for axis in layout.axes]
        for step in product(*steps):
            moved = []
            for axis, count in enumerate(layout.shape):
                at = layout.index[axis][cells] + step[axis]
                moved.append(
                    at % count if axis in layout.problem.periodic else at.clip(0, count - 1)
                )
            near = layout.numbers[tuple(moved)]
            np.maximum.at(misfit, near[near != FREE], sizes[near != FREE])


def clash(problem: Problem, case: LoadCase, first: int, second: int, place: str) -> str:
    """The refusal of two fixed sets, given by number, whose values differ where they meet."""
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


def refuse_overlaid(problem: Problem, case: LoadCase, pairs: Iterable[tuple[int, int]]) -> None:
    """Refuse the flow through a region that shares a face with another: it has no meaning."""
    if case is problem.cases[0]:
        return
    sides = [side.name(problem.dimension) for side in Side.every(problem.dimension)]
    for pair in sorted(pairs):
        names = [list(problem.fixed)[number] for number in pair]
        if names[0] not in sides and any(name in case.dirichlet for name in names):
            raise ProblemError(clash(problem, case, *pair, "a face that both lie on"))


def interpolation_errors(datum: Datum, faces: Cells, degrees: dict[int, int]) -> Array:
    """Each axis's part of D for a formula's interpolant, indexed [axis of the degrees, face].

    Their sum bounds δ and its slopes on the unit face, if the values at the nodes are exact. Each
    face takes the better of two bounds. They are infinite where nothing is known.
    """
    formula = datum.field
    assert isinstance(formula, Formula)
    series, slopes = np.zeros((2, len(degrees), *faces.shape))
    with np.errstate(all="ignore"):
        for k, axis in enumerate(degrees):
            slopes[k] = _error_by_slope(formula, faces, degrees, axis)
            if not formula.is_affine_in(axis):
                series[k] = _error_by_series(formula, faces, degrees, axis)
    series[np.isnan(series)] = np.inf
    slopes[np.isnan(slopes)] = np.inf
    return np.where(series.sum(axis=0) <= slopes.sum(axis=0), series, slopes)


def _error_by_slope(formula: Formula, faces: Cells, degrees: dict[int, int], axis: int) -> Array:
    """One axis's part of D, from a bound on the formula's slope. It holds at a kink too.

    On a line of nodes, the interpolant's slope has the same means between them as the formula's.
    Lebesgue constants then bound it everywhere. δ vanishes at the nodes, so the sum of the bounds
    on its slopes also bounds its values.
    """
    start, stop = faces.extents[axis]
    rise = formula.steepest(faces, axis) * (stop - start) * (1 + 4 * EPS)  # for 3 roundings
    across = prod(_lebesgue(p) for other, p in degrees.items() if other != axis)
    return rise * (1 + across * _lebesgue(degrees[axis], Kind.INTEGRAL))


def _error_by_series(formula: Formula, faces: Cells, degrees: dict[int, int], axis: int) -> Array:
    """One axis's part of D, from the Chebyshev series. It is infinite if that is not analytic.

    Interpolation reproduces the series up to the degree p, so only its tail matters. The terms of
    that fall as xᵏ, with x = 1/ρ, and by Markov's inequality Tₖ has a slope of at most 2k². With
    k = p + 1 + i, k² ≤ (p + 1)²(1 + i)², and Σ (1 + i)²xⁱ is (1 + x)/(1 − x)² times Σ xⁱ. That
    bounds the tail's own slope. Its interpolant is `_magnified`, and on a face with two axes so
    are the tail and its interpolant once more, as they are interpolated along the other axis.
    """
    degree = degrees[axis]
    enclosure = formula.enclose(faces, ellipses_along([axis], _ELLIPSES))
    tails = np.where(enclosure.rest == 0, tail(enclosure.strip.imag, _ELLIPSES, degree), np.inf)
    x = 1 / _ELLIPSES
    own_slope = 2 * (degree + 1) ** 2 * (1 + x) / (1 - x) ** 2
    interpolants = (2 * len(degrees) - 1) * _magnified(degrees.values())
    return np.fmin.reduce(tails * (own_slope + interpolants), axis=0)


def _magnified(degrees: Collection[int]) -> float:
    """A bound on an interpolant and its slopes on the unit face, for nodal values within 1.

    The Lebesgue constants bound its values, and Markov's inequality multiplies that by 2p².
    """
    return 2 * max(degrees) ** 2 * prod(map(_lebesgue, degrees))


@cache
def _lebesgue(degree: int, kind: Kind = Kind.NODAL) -> float:
    """The Lebesgue constant: a bound on a polynomial whose values at the nodes are within 1.

    For the kind `INTEGRAL`, its means between the nodes are. With x = cos θ, each θ is within π/n
    of one of n Gauss points. There a polynomial of degree p keeps cos(pπ/n) of its largest value,
    by Riesz's lemma. That is over 0.7 for n = 4p.
    """
    count = 4 * degree
    matrix = sampling(Basis.of(kind, (degree,)), (count,)).matrix
    if kind == Kind.INTEGRAL:
        matrix = matrix * np.diff(lobatto(degree))
    return float(np.max(np.abs(matrix).sum(axis=1) / np.sqrt(gauss(count)[1]))) / 0.7
