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
from msfem.proof.cells.approximation import ApproximationError, at_gauss_points
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout, Selection

_CELL_ROUNDING = 132 * EPS
_UNIFORM_ERROR = 3.0  # up to this ratio to the mean, the largest stands for all, to spare memory
_MOST_RATIO = 1e3  # of a transfer's values on a cell that has a flow through it


class CellWeight(NamedTuple):
    """A symmetric tensor at the Gauss points of some cells. One point stands for all, if it can."""

    diagonal: Array
    """Indexed [component, point, cell]."""
    mixed: Array | None
    most: Array
    """Indexed [component, cell]. No entry exceeds the geometric mean of its row's and column's."""
    relative_error: Array
    """As a share of that, the error of each entry, with that of the Gauss rule."""

    def at(self, cells: Selection) -> "CellWeight":
        mixed = None if self.mixed is None else self.mixed[:, cells]
        return CellWeight(
            self.diagonal[..., cells], mixed, self.most[:, cells], self.relative_error[cells]
        )

    def times(self, values: Array) -> Array:
        """They are indexed as the diagonal is."""
        found = self.diagonal * values
        if self.mixed is not None:
            found += self.mixed * values[::-1]
        return found


@dataclass(frozen=True, eq=False)
class Term:
    place: Place
    is_transfer: bool
    cells: Array
    extra_points: int
    """How many more Gauss points it takes than a product of two fields does."""
    weight: CellWeight
    known_inverse: CellWeight | None = None
    """None if the weight is diagonal, and constant on each cell."""

    @property
    def is_constant(self) -> bool:
        return self.known_inverse is None

    def inverse(self, cells: Selection) -> CellWeight:
        """It is zero where a transfer carries no flow."""
        if self.known_inverse:
            return self.known_inverse.at(cells)
        values, relative_error = (
            1 / self.weight.diagonal[..., cells],
            self.weight.relative_error[cells],
        )
        return CellWeight(values, None, values[:, 0] / (1 - relative_error) ** 2, relative_error)

    def counts(self, degrees: Degrees) -> Degrees:
        return tuple(p + 1 + self.extra_points for p in self.own(degrees))

    def own(self, degrees: Degrees) -> Degrees:
        return along(degrees, self.place)


def along(degrees: Degrees, place: Place) -> Degrees:
    return tuple(p for axis, p in enumerate(degrees) if not place or axis != place.axis)


def medium_enclosures(medium: Medium, blocks: Cells, ellipses: Sequence[Array]) -> list[Enclosure]:
    """Those of A and then of A⁻¹. Where it may not be positive definite, nothing is known."""
    return [
        entry.where(np.isfinite(scale), Enclosure.constant(np.array(np.nan), 0.0))
        if not np.isfinite(scale).all() else entry
        for entry, scale in medium.entries(blocks, ellipses)
    ]  # fmt: skip


def transfer_enclosures(field: Field, blocks: Cells, ellipses: Sequence[Array]) -> list[Enclosure]:
    found = field.enclose(blocks, ellipses)
    return [found, found**-1]


def conduction(layout: Layout, degrees: Degrees, extra_points: int) -> Term:
    medium, cells = layout.problem.medium, layout.at(None)
    measure, relative_error = layout.measure(cells), layout.relative_error(cells)
    shapes = np.array([measure / layout.width(cells, axis) ** 2 for axis in layout.axes])
    if not medium.has_formula and medium.xy == ZERO:
        fields = {id(field): field for field in medium.diagonal}
        sampled = {
            key: np.broadcast_to(field.sample(layout.grid.centres), layout.shape)[layout.active]
            for key, field in fields.items()
        }
        for shape, field in zip(shapes, medium.diagonal, strict=True):
            shape *= sampled[id(field)]
        return Term(None, False, cells, 0, _constant(shapes, relative_error))

    extra_points *= medium.has_formula
    counts = tuple(p + 1 + extra_points if extra_points else 1 for p in degrees)
    exactness = 2 * extra_points + 1 if extra_points else 0  # one point stands for the whole cell
    found = ApproximationError.of(
        partial(medium_enclosures, medium), layout, cells, None, exactness
    )
    values = at_gauss_points(medium.with_inverse, layout, cells, None, counts)
    halves = (np.split(array, 2) for array in (values, found.most, found.error))
    weight, inverse = map(partial(_varying, relative_error), (shapes, 1 / shapes), *halves)
    return Term(None, False, cells, extra_points, weight, inverse)


def transfer(
    layout: Layout, place: Place, datum: Datum, degrees: Degrees, extra_points: int, exact: int
) -> Term:
    """The rule has `extra_points` points, of which `exact` are for an outside value that varies."""
    cells = layout.at(place)[layout.is_free(place)]
    if datum.field.formulas:
        enclose = partial(transfer_enclosures, datum.field)
        found = ApproximationError.of(enclose, layout, cells, place, 2 * (extra_points - exact) + 1)
    else:
        found = ApproximationError.of_field(datum.field, layout, cells, place, 0)
    if np.any(wrong := ~(found.lo[0] >= -4 * found.rounding[0])):
        near = layout.geometry(cells, place).place(wrong)
        raise ProblemError(f"{datum.label}: it cannot be shown to be zero or more near {near}")
    cells, found = (
        cells[keep := ~(found.hi[0] <= 0)],
        ApproximationError(*(a[..., keep] if a.shape[-1] > 1 else a for a in found)),
    )
    measure, relative_error = layout.measure(cells, place)[None], layout.relative_error(cells)
    if not datum.field.formulas:
        values = datum.field.sample(layout.geometry(cells, place).centres)
        return Term(place, True, cells, exact, _constant(measure * values, relative_error))
    counts = tuple(p + 1 + extra_points for p in along(degrees, place))
    values = at_gauss_points(lambda s: [datum.field.sample(s)], layout, cells, place, counts)
    weight = _varying(relative_error, measure, values, found.most[:1], found.error[:1])
    is_linked = found.hi[0] <= _MOST_RATIO * found.lo[0]
    with np.errstate(all="ignore"):
        parts = (np.where(is_linked, a, 0.0) for a in (1 / values, found.most[1:], found.error[1:]))
        return Term(
            place, True, cells, extra_points, weight, _varying(relative_error, 1 / measure, *parts)
        )


def _constant(values: Array, relative_error: Array) -> CellWeight:
    own, relative_error = (
        _unrepeated(values),
        relative_error + _CELL_ROUNDING * (1 + relative_error),
    )
    if relative_error.size and relative_error.max() <= _UNIFORM_ERROR * relative_error.mean():
        relative_error = relative_error.max(keepdims=True)
    values, most = (np.broadcast_to(a, values.shape) for a in (own, own * (1 + relative_error)))
    return CellWeight(
        values[:, None], None, most, np.broadcast_to(relative_error, values.shape[1:])
    )


def _unrepeated(values: Array) -> Array:
    """The least array that broadcasts to them. On cubes of one phase, it is one number."""
    for axis in range(values.ndim):
        if values.size and (values == (first := values.take([0], axis))).all():
            values = first
    return values


def _varying(
    relative_error: Array, shapes: Array, values: Array, most: Array, error: Array
) -> CellWeight:
    """From the entries that differ. In two dimensions the mixed one needs no shape."""
    a, largest, errors = (Tensor.of(list(array)) for array in (values, most, error))
    count = len(shapes)
    sizes = np.array(largest[:count])
    shares = list(np.divide(errors[:count], sizes, out=np.zeros_like(sizes), where=sizes > 0))
    if a.xy is not None:
        shares.append(errors.xy / np.sqrt(sizes[0]) / np.sqrt(sizes[1]))
    diagonal = np.array(a[:count]) * shapes[:, None]
    return CellWeight(
        diagonal,
        a.xy,
        sizes * shapes * (1 + relative_error),
        np.max(shares, axis=0) + relative_error + 4 * EPS,
    )


def require_anchoring(layout: Layout, term: Term, is_floating: Array) -> None:
    """A piece that leaks at all must not be taken for a closed one."""
    if np.any(loose := is_floating[layout.pieces[term.cells]]):
        raise ProblemError(
            f"{layout.problem.transfers[term.place].label}: it cannot be shown to be positive "
            f"near {layout.geometry(term.cells).place(loose)}, and nothing else there determines u"
        )
