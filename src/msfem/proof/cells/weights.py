"""The terms of the energy: conduction in the cells, and each transfer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.formulas.enclosure import Enclosure
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Cells
from msfem.problem.medium import Medium, Tensor
from msfem.problem.model import Place
from msfem.problem.smoothness import ApproximationError
from msfem.proof.cells.approximation import (
    approximation_error,
    at_gauss_points,
    field_approximation_error,
)
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout, Selection

# A cell's value is within 128ε of its double, as in `problem/fields.py`. The other 4ε cover six
# roundings of ε/2: four for the cell's shape, its product with the value, and the inverse.
_CELL_ROUNDING = 132 * EPS
_UNIFORM_ERROR = 3.0  # up to this ratio to the mean, the largest stands for all, to spare memory
_MOST_RATIO = 1e3  # of a transfer's values on a cell that has a flow through it


class CellWeight(NamedTuple):
    """A weight W, or its inverse: a symmetric tensor at the Gauss points of some cells.

    If it is constant on each cell, one point stands for all.
    """

    diagonal: Array
    """Indexed [component, point, cell]."""
    mixed: Array | None
    """The entry off the diagonal of a plane tensor, if it has one, indexed [point, cell]."""
    most: Array
    """A bound on the exact diagonal, indexed [component, cell].

    The geometric mean of a row's and a column's bounds their entry, since W is positive definite.
    """
    relative_error: Array
    """On each cell, a bound on any entry's error and the Gauss rule's, as a share of that mean."""

    def at(self, cells: Selection) -> "CellWeight":
        """The weight on some of its cells."""
        mixed = None if self.mixed is None else self.mixed[:, cells]
        return CellWeight(
            self.diagonal[..., cells], mixed, self.most[:, cells], self.relative_error[cells]
        )

    def times(self, values: Array) -> Array:
        """The weight times a field, which is indexed as the diagonal is."""
        product = self.diagonal * values
        if self.mixed is not None:
            product += self.mixed * values[::-1]
        return product


@dataclass(frozen=True, eq=False)
class Term:
    """One term of the energy: its weight on its `cells`, or on their faces at the side `place`."""

    place: Place
    is_transfer: bool
    cells: Array
    extra_points: int
    """How many more Gauss points it takes than a product of two fields does."""
    weight: CellWeight
    known_inverse: CellWeight | None = None
    """W⁻¹. It is None, and worked out when needed, if W is diagonal and constant on each cell."""

    @property
    def is_constant(self) -> bool:
        """Whether the weight is diagonal, and constant on each cell."""
        return self.known_inverse is None

    def inverse(self, cells: Selection) -> CellWeight:
        """W⁻¹ on some of the term's cells. It is zero where a transfer carries no flow."""
        if self.known_inverse:
            return self.known_inverse.at(cells)
        values = 1 / self.weight.diagonal[..., cells]
        relative_error = self.weight.relative_error[cells]
        # If w is off by a share d, then 1/w is off by d/(1 − d) of itself: under d times `most`.
        most = values[:, 0] / (1 - relative_error) ** 2
        return CellWeight(values, None, most, relative_error)

    def counts(self, degrees: Degrees) -> Degrees:
        """The Gauss points of its rule along each of its axes, for fields of these degrees."""
        return tuple(p + 1 + self.extra_points for p in along(degrees, self.place))


def along(degrees: Degrees, place: Place) -> Degrees:
    """The degrees along the axes of a place: all of them, or all but the one across a side."""
    return tuple(p for axis, p in enumerate(degrees) if not place or axis != place.axis)


def medium_enclosures(medium: Medium, cells: Cells, ellipses: Sequence[Array]) -> list[Enclosure]:
    """Enclosures of the entries of A and then of A⁻¹: NaN where A may not be positive definite."""
    enclosures = []
    for entry, scale in medium.entries(cells, ellipses):
        is_valid = np.isfinite(scale)
        if not is_valid.all():
            entry = entry.where(is_valid, Enclosure.constant(np.array(np.nan), 0.0))
        enclosures.append(entry)
    return enclosures


def transfer_enclosures(field: Field, cells: Cells, ellipses: Sequence[Array]) -> list[Enclosure]:
    """Enclosures of a transfer and of its inverse."""
    enclosure = field.enclose(cells, ellipses)
    return [enclosure, enclosure**-1]


def conduction(layout: Layout, degrees: Degrees, extra_points: int) -> Term:
    """The term ∫ A∇u·∇u. Its rule has the `extra_points` only if A has a formula."""
    medium = layout.problem.medium
    cells = layout.at(None)
    measure = layout.measure(cells)
    relative_error = layout.relative_error(cells)
    shapes = np.array([measure / layout.width(cells, axis) ** 2 for axis in layout.axes])
    if not medium.has_formula and medium.xy == ZERO:
        sampled: dict[int, Array] = {}  # the axes often share one field
        for shape, field in zip(shapes, medium.diagonal, strict=True):
            if id(field) not in sampled:
                values = np.broadcast_to(field.sample(layout.grid.centres), layout.shape)
                sampled[id(field)] = values[layout.active]
                del values  # a volume's array is large
            shape *= sampled[id(field)]
        return Term(None, False, cells, 0, _constant(shapes, relative_error))

    if medium.has_formula and extra_points:
        counts = tuple(p + 1 + extra_points for p in degrees)
        spare_degree = _spare_degree(extra_points)
    else:
        # One point stands for the whole cell, which is exact only for a constant.
        extra_points = spare_degree = 0
        counts = len(degrees) * (1,)
    enclose = partial(medium_enclosures, medium)
    approximation = approximation_error(enclose, layout, cells, None, spare_degree)
    values, inverse_values = np.split(
        at_gauss_points(medium.with_inverse, layout, cells, None, counts), 2
    )
    most, inverse_most = np.split(approximation.most, 2)
    error, inverse_error = np.split(approximation.error, 2)
    weight = _varying(relative_error, shapes, values, most, error)
    inverse = _varying(relative_error, 1 / shapes, inverse_values, inverse_most, inverse_error)
    return Term(None, False, cells, extra_points, weight, inverse)


def _spare_degree(extra_points: int) -> int:
    """The degree of a weight for which a rule with so many extra points is exact.

    With p + 1 + n points it is exact to the degree 2p + 2n + 1, and the two fields take 2p.
    """
    return 2 * extra_points + 1


def transfer(
    layout: Layout,
    place: Place,
    datum: Datum,
    degrees: Degrees,
    for_transfer: int,
    for_outside: int,
) -> Term:
    """The term ∫ c(u − u_c)², on the cells where the transfer c may be positive.

    Its rule has some extra points `for_transfer`, and some `for_outside`, whose u_c may vary.
    """
    field = datum.field
    cells = layout.at(place)[layout.is_free(place)]
    if field.formulas:
        enclose = partial(transfer_enclosures, field)
        bounds = approximation_error(enclose, layout, cells, place, _spare_degree(for_transfer))
    else:
        bounds = field_approximation_error(field, layout, cells, place, 0)
    if np.any(
        wrong := may_be_negative(bounds) | np.isnan(bounds.lo[0]) | np.isnan(bounds.rounding[0])
    ):
        near = layout.geometry(cells, place).place(wrong)
        raise ProblemError(f"{datum.label}: it cannot be shown to be zero or more near {near}")
    is_kept = ~(bounds.hi[0] <= 0)
    cells = cells[is_kept]
    measure = layout.measure(cells, place)[None]
    relative_error = layout.relative_error(cells)
    if not field.formulas:
        values = field.sample(layout.geometry(cells, place).centres)
        return Term(place, True, cells, for_outside, _constant(measure * values, relative_error))

    bounds = ApproximationError(*(array[..., is_kept] for array in bounds))
    extra_points = for_transfer + for_outside
    counts = tuple(p + 1 + extra_points for p in along(degrees, place))
    values = at_gauss_points(lambda points: [field.sample(points)], layout, cells, place, counts)
    weight = _varying(relative_error, measure, values, bounds.most[:1], bounds.error[:1])
    # Where c may come near zero, its inverse is of no use. The flux is zero there, and needs none.
    is_linked = bounds.hi[0] <= _MOST_RATIO * bounds.lo[0]
    with np.errstate(all="ignore"):
        inverse = _varying(
            relative_error,
            1 / measure,
            np.where(is_linked, 1 / values, 0.0),
            np.where(is_linked, bounds.most[1:], 0.0),
            np.where(is_linked, bounds.error[1:], 0.0),
        )
    return Term(place, True, cells, extra_points, weight, inverse)


def may_be_negative(transfer: ApproximationError) -> Array:
    """For each cell, whether a transfer's range goes further below zero than rounding explains."""
    return transfer.lo[0] < -4 * transfer.rounding[0]


def cell_data_error(of_widths: Array | float) -> Array:
    """The relative error of cell data times a cell's shape, whose widths have that error."""
    return np.asarray(of_widths + _CELL_ROUNDING * (1 + of_widths))


def _constant(values: Array, of_widths: Array) -> CellWeight:
    """The weight of cell data times the cells' shapes, whose widths have that relative error."""
    relative_error = cell_data_error(of_widths)
    if relative_error.size and relative_error.max() <= _UNIFORM_ERROR * relative_error.mean():
        relative_error = relative_error.max(keepdims=True)
    # What repeats is kept once and broadcast, to spare memory.
    distinct = _unrepeated(values)
    diagonal = np.broadcast_to(distinct, values.shape)[:, None]
    most = np.broadcast_to(distinct * (1 + relative_error), values.shape)
    return CellWeight(diagonal, None, most, np.broadcast_to(relative_error, values.shape[1:]))


def _unrepeated(values: Array) -> Array:
    """The least array that broadcasts to the values. On cubes of one phase, it is one number."""
    if not values.size:
        return values
    for axis in range(values.ndim):
        first = values.take([0], axis)
        if (values == first).all():
            values = first
    return values


def _varying(
    of_widths: Array, shapes: Array, values: Array, most: Array, error: Array
) -> CellWeight:
    """The weight of a tensor times the cells' shapes, whose widths have that relative error.

    `values`, `most` and `error` have a row for each of the tensor's distinct entries. In a plane
    the mixed entry needs no shape, since its widths cancel.
    """
    tensor, largest, errors = (Tensor.of(list(array)) for array in (values, most, error))
    count = len(shapes)
    sizes = np.array(largest[:count])
    shares = list(np.divide(errors[:count], sizes, out=np.zeros_like(sizes), where=sizes > 0))
    if tensor.xy is not None:
        shares.append(errors.xy / np.sqrt(sizes[0]) / np.sqrt(sizes[1]))
    diagonal = np.array(tensor[:count]) * shapes[:, None]
    # 4ε cover the same six roundings as in `_CELL_ROUNDING`.
    relative_error = np.max(shares, axis=0) + of_widths + 4 * EPS
    return CellWeight(diagonal, tensor.xy, sizes * shapes * (1 + of_widths), relative_error)


def require_anchoring(layout: Layout, term: Term, is_floating: Array) -> None:
    """Refuse a transfer on a cluster that counts as floating.

    Such a transfer may be positive, but is too near zero to carry a flow. The cluster must not be
    taken for a closed one.
    """
    if np.any(loose := is_floating[layout.clusters[term.cells]]):
        raise ProblemError(
            f"{layout.problem.transfers[term.place].label}: it cannot be shown to be positive "
            f"near {layout.geometry(term.cells).place(loose)}, and nothing else there determines u"
        )
