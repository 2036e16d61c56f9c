"""Hierarchical bases on the unit cube, and their coefficients in Legendre's polynomials.

Let Pₖ be orthonormal on [0, 1]. Along one axis, function 0 is 1 − t, function 1 is t, and function
k ≥ 2 is the *bubble* ∫₀ᵗ Pₖ₋₁. A potential's *mode* is a product of three of them. A stream
function's has the constant 1 along its own axis instead. Each mode belongs to an *entity*: a
vertex, an edge, a face or the interior. Its *degree* grows with those of its bubbles.

The modes up to some degree are a trunk space, which is far smaller than a tensor product. It has
what is needed across an edge, where a scan's error sits.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.spaces.voxels import INSIDE

MAX_DEGREE = 10
_ALONG = 2  # the position of an entity along an axis in which it extends. 0 and 1 are the ends.
POTENTIAL = -1
"""In place of a stream function's axis."""


class Mode(NamedTuple):
    """One basis function. A stream function has its own `axis`, along which it is constant."""

    degree: int
    axis: int
    functions: tuple[int, ...]

    @property
    def entity(self) -> tuple[int, ...]:
        """The position of the mode's entity along each axis."""
        own = enumerate(self.functions)
        return tuple(_ALONG if axis == self.axis else min(k, _ALONG) for axis, k in own)


ENTITIES = list(product(range(3), repeat=3))


def _degree(functions: tuple[int, ...]) -> int:
    """The degree from which a mode is used. Each comes as early as its gain at an edge deserves."""
    bubbles = [k for k in functions if k > 1]
    if len(bubbles) == 1:
        return 2 if bubbles == [2] else bubbles[0] + 1
    return max(1, sum(bubbles) - 1)


@cache
def modes(degree: int, dimension: int, is_stream: bool) -> list[Mode]:
    """The modes up to a degree, the lowest first. In a plane, there is no bubble along z.

    Within each entity the order is the same, from whichever cell it is seen.
    """
    axes = ((0, 1, 2) if dimension == 3 else (2,)) if is_stream else (POTENTIAL,)
    every = []
    for axis in axes:
        counts = [degree + 1, degree + 1, degree + 1 if dimension == 3 else 2]
        if is_stream:
            counts[axis] = 1
        for functions in product(*map(range, counts)):
            every.append(Mode(_degree(functions), axis, functions))
    return sorted(mode for mode in every if mode.degree <= degree)


Factor = dict[int, float]
"""A function of one variable, by its coefficients in the Pₖ. Each is right to two roundings."""


def _value(k: int) -> Factor:
    if k < 2:
        return {0: 0.5, 1: (2 * k - 1) / sqrt(12)}
    lower, upper = (1 / sqrt(4 * (2 * k - 1) * odd) for odd in (2 * k - 3, 2 * k + 1))
    return {k - 2: -lower, k: upper}


def _slope(k: int) -> Factor:
    return {0: 2.0 * k - 1} if k < 2 else {k - 1: 1.0}


def _at_end(k: int, end: int) -> Factor:
    return {0: 1.0} if k == end else {}


Row = tuple[int, tuple[int, ...]]
"""A field's component, and the degree of a Legendre polynomial along each axis."""
Column = dict[Row, float]
"""A field, by its coefficients. Each is a product of three factors', right to 8 roundings."""


def _column(component: int, factors: list[Factor], sign: int = 1) -> Column:
    x, y, z = (factor.items() for factor in factors)
    return {(component, (i, j, k)): sign * a * b * c for i, a in x for j, b in y for k, c in z}


def _gradient(functions: tuple[int, ...]) -> Column:
    column: Column = {}
    for axis in range(3):
        factors = [_slope(k) if own == axis else _value(k) for own, k in enumerate(functions)]
        column |= _column(axis, factors)
    return column


def _trace(functions: tuple[int, ...], place: int) -> Column:
    """A potential's values on a side, or inside."""
    factors = [_value(k) for k in functions]
    if place != INSIDE:
        factors[place // 2] = _at_end(functions[place // 2], place % 2)
    return _column(0, factors)


def _curl(mode: Mode, side: int | None = None) -> Column:
    """A stream function's curl, or what that lets out of the domain through a side.

    With the axes c, a, b in cyclic order, ψ along c adds ∂_b ψ along a, and −∂_a ψ along b.
    """
    column: Column = {}
    a, b = (mode.axis + 1) % 3, (mode.axis + 2) % 3
    for along, across, sign in ((a, b, 1), (b, a, -1)):
        factors: list[Factor] = 3 * [{0: 1.0}]
        factors[across] = _slope(mode.functions[across])
        if side is None:
            factors[along] = _value(mode.functions[along])
            column |= _column(along, factors, sign)
        elif side // 2 == along:
            # The flux is A∇u, so what leaves is minus its outward component.
            factors[along] = _at_end(mode.functions[along], side % 2)
            column |= _column(0, factors, sign * (1 - 2 * (side % 2)))
    return column


def _through_face(side: int) -> Column:
    """The lowest Raviart-Thomas flux that is 1 on one face, along its axis."""
    factors: list[Factor] = 3 * [{0: 1.0}]
    factors[side // 2] = _value(side % 2)
    return _column(side // 2, factors)


CORNERS = [corner[::-1] for corner in product(range(2), repeat=3)]
"""The ends along x, y and z of each corner. Its number has a bit for each, with x the lowest."""


@dataclass(frozen=True, eq=False)
class FieldTables:
    """The matrices from a cell's coefficients to those of one term's gradient and flux.

    The first columns are for the pair of the lowest degree: the potential's 8 corners, and the
    flux's 6 faces or its one transfer. The others are for the `modes`. The first `low_rows` rows
    are all that the first columns reach.
    """

    gradient: Array
    flux: Array
    components: Array
    """The component of the field that each row belongs to."""
    low_rows: int


@cache
def tables(degree: int, dimension: int, place: int | None) -> FieldTables:
    """The tables of conduction if there is no `place`, and else of a transfer there."""
    potentials = [*CORNERS, *(mode.functions for mode in modes(degree, dimension, False))]
    streams = modes(degree, dimension, True)
    if place is None:
        gradients = [_gradient(functions) for functions in potentials]
        low_fluxes, curls = list(map(_through_face, range(6))), list(map(_curl, streams))
    else:
        gradients = [_trace(functions, place) for functions in potentials]
        low_fluxes, curls = [{(0, (0, 0, 0)): 1.0}], [_curl(mode, place) for mode in streams]
    low = sorted(set().union(*gradients[: len(CORNERS)], *low_fluxes))
    rows = low + sorted(set().union(*gradients, *curls) - set(low))
    numbers = {row: k for k, row in enumerate(rows)}

    def matrix(columns: list[Column]) -> Array:
        entries = np.zeros((len(rows), len(columns)))
        for k, column in enumerate(columns):
            entries[[numbers[row] for row in column], k] = list(column.values())
        return entries

    components = np.array([component for component, _ in rows], np.uint32)
    return FieldTables(matrix(gradients), matrix(low_fluxes + curls), components, len(low))


@cache
def mean_tables(degree: int, dimension: int, place: int | None, component: int = 0) -> FieldTables:
    """The row of `tables` for the mean of one component, to be paired with a given load."""
    whole = tables(degree, dimension, place)
    row = int(np.argmax(whole.components == component))
    return FieldTables(whole.gradient[row : row + 1], np.ones((1, 1)), np.zeros(1, np.uint32), 1)
