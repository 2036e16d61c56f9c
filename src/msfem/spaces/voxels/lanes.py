"""Apply one small sparse matrix to many voxels, with the voxels in the processor's vector lanes.

Voxels come in *batches* of `LANES`. The coefficients of a batch are gathered into an array that is
indexed [column, lane], so that each entry of the matrix takes one vector operation.
"""

from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import fast_kernel, kernel

LANES = 64
_WIDTH = 4  # entries of a row that are applied at once


class SparseTable(NamedTuple):
    """A matrix in groups of four entries. Each row of `places` has a row and four columns."""

    places: Array
    entries: Array

    @classmethod
    def of(cls, matrix: Array, dtype: type = np.float64) -> "SparseTable":
        rows, columns = np.nonzero(matrix)
        counts = np.bincount(rows, minlength=len(matrix))
        groups = np.maximum(-(-counts // _WIDTH), 1)
        # A row's entries fill its groups in turn, and zeros fill the rest.
        ranks = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        at = (np.cumsum(groups) - groups)[rows] + ranks // _WIDTH, ranks % _WIDTH
        places = np.zeros((groups.sum(), 1 + _WIDTH), np.uint32)
        entries: Array = np.zeros((groups.sum(), _WIDTH), dtype)
        places[:, 0] = np.repeat(np.arange(len(matrix)), groups)
        places[:, 1:][at], entries[at] = columns, matrix[rows, columns]
        return cls(places, entries)


@kernel
def _multiply(table: SparseTable, source: Array, result: Array) -> None:
    """The product of a table and a batch. A row of n entries takes n products and n − 1 sums."""
    places, entries = table
    for k in range(len(places)):
        row, i, j, m, n = places[k, 0], places[k, 1], places[k, 2], places[k, 3], places[k, 4]
        a, b, c, d = entries[k, 0], entries[k, 1], entries[k, 2], entries[k, 3]
        if k and row == places[k - 1, 0]:
            for lane in range(source.shape[1]):
                result[row, lane] += (a * source[i, lane] + b * source[j, lane]) + (
                    c * source[m, lane] + d * source[n, lane]
                )
        else:
            for lane in range(source.shape[1]):
                result[row, lane] = (a * source[i, lane] + b * source[j, lane]) + (
                    c * source[m, lane] + d * source[n, lane]
                )


class LanedField(NamedTuple):
    """The gradients or the fluxes of all cases, on a group of one term's voxels."""

    table: SparseTable
    given: Array
    """The first coefficients on each of the term's voxels, indexed [case, voxel, column]."""
    numbers: Array
    """Where the other coefficients are in a correction, indexed [batch, mode, lane]."""
    corrections: Array
    """In single precision, indexed [case, number]."""
    units: Array
    """The power of 2 that each case's correction is in multiples of."""


@kernel
def _sample(
    field: LanedField, case: int, batch: int, members: Array, local: Array, values: Array
) -> None:
    """Gather one batch's coefficients, with no rounding, and apply the table. Spare lanes get 0."""
    given, correction, unit = field.given[case], field.corrections[case], field.units[case]
    count = min(LANES, len(members) - batch * LANES)
    low = given.shape[1]
    for lane in range(count):
        member = np.uint32(members[batch * LANES + lane])
        for column in range(low):
            local[column, lane] = given[member, column]
    for lane in range(count, LANES):
        for column in range(low):
            local[column, lane] = 0.0
    numbers = field.numbers[batch]
    for mode in range(len(numbers)):
        for lane in range(LANES):
            local[low + mode, lane] = unit * correction[numbers[mode, lane]]
    _multiply(field.table, local, values)


@kernel
def add_products(
    gradient: LanedField,
    flux: LanedField,
    components: Array,
    weights: Array,
    members: Array,
    pairs: Array,
    products: Array,
    sizes: Array,
    scales: Array,
    residuals: Array,
    errors: Array,
) -> None:
    """Add up the products of some `members` of a term, in each lane apart.

    `weights` is indexed [voxel, component], and `components` gives that of each row. For each
    (i, j) of the `pairs` of cases, products[:, i, j] gains Σ W gᵢgⱼ, Σ σᵢσⱼ/W and Σ gᵢσⱼ. For each
    case, `sizes` gains the squared norm of the potential's coefficients times the voxel's largest
    W, and likewise for the flux. The rest serves only refinement. With each case's flux times its
    scale, each voxel's E² goes to `errors`, and the first rows of σ − Wg to `residuals`; both are
    indexed [case, voxel].
    """
    cases, rows = len(gradient.given), len(components)
    g, sigma = np.empty((cases, rows, LANES)), np.empty((cases, rows, LANES))
    of_potential = np.empty((gradient.given.shape[2] + gradient.numbers.shape[1], LANES))
    of_flux = np.empty((flux.given.shape[2] + flux.numbers.shape[1], LANES))
    # The last row of each has the largest of the components.
    weight, inverse = np.ones((weights.shape[1] + 1, LANES)), np.ones((weights.shape[1] + 1, LANES))
    lanes = weight.shape[1]
    squares = np.empty(lanes)
    for batch in range(len(gradient.numbers)):
        first = batch * LANES
        count = min(LANES, len(members) - first)
        for lane in range(lanes):
            weight[-1, lane] = inverse[-1, lane] = 0.0
        for component in range(weights.shape[1]):
            for lane in range(count):
                weight[component, lane] = weights[np.uint32(members[first + lane]), component]
            for lane in range(lanes):
                inverse[component, lane] = 1.0 / weight[component, lane]
                weight[-1, lane] = max(weight[-1, lane], weight[component, lane])
                inverse[-1, lane] = max(inverse[-1, lane], inverse[component, lane])
        for case in range(cases):
            _sample(gradient, case, batch, members, of_potential, g[case])
            _sample(flux, case, batch, members, of_flux, sigma[case])
            for column in range(len(of_potential)):
                for lane in range(lanes):
                    sizes[0, case, lane] += weight[-1, lane] * of_potential[column, lane] ** 2
            for column in range(len(of_flux)):
                for lane in range(lanes):
                    sizes[1, case, lane] += inverse[-1, lane] * of_flux[column, lane] ** 2
            scale = scales[case]
            for lane in range(lanes):
                squares[lane] = 0.0
            for row in range(rows):
                own = components[row]
                for lane in range(lanes):
                    residual = (
                        scale * sigma[case, row, lane] - weight[own, lane] * g[case, row, lane]
                    )
                    squares[lane] += inverse[own, lane] * residual * residual
            for lane in range(count):
                member = np.uint32(members[first + lane])
                errors[case, member] = squares[lane]
                for row in range(residuals.shape[2]):
                    stress = weight[components[row], lane] * g[case, row, lane]
                    residuals[case, member, row] = scale * sigma[case, row, lane] - stress
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            _add_weighted(weight, components, g[i], g[j], products[0, i, j])
            _add_weighted(inverse, components, sigma[i], sigma[j], products[1, i, j])
            for row in range(rows):
                for lane in range(lanes):
                    products[2, i, j, lane] += g[i, row, lane] * sigma[j, row, lane]


@kernel
def _add_weighted(
    weight: Array, components: Array, first: Array, second: Array, total: Array
) -> None:
    for row in range(len(components)):
        own = components[row]
        for lane in range(len(total)):
            total[lane] += weight[own, lane] * first[row, lane] * second[row, lane]


class LanedForm(NamedTuple):
    """The weighted squared norm of a correction's field, on a group of one term's voxels."""

    table: SparseTable
    transposed: SparseTable
    components: Array
    numbers: Array
    weights: Array
    """In single precision, indexed [batch, component, lane]. Spare lanes have 0."""


@fast_kernel
def add_forces(form: LanedForm, values: Array, targets: Array, forces: Array) -> float:
    """Add Tᵀ W (T values − targets) to `forces`, and return the weighted square of the bracket.

    `targets` is indexed [batch, row, lane], and may have fewer rows than the table T, or none.
    This is for solvers: it works in single precision.
    """
    local = np.empty((form.numbers.shape[1], LANES), np.float32)
    field = np.empty((len(form.components), LANES), np.float32)
    lanes = field.shape[1]
    energy = 0.0
    for batch in range(len(form.numbers)):
        numbers, weights = form.numbers[batch], form.weights[batch]
        for mode in range(len(local)):
            for lane in range(LANES):
                local[mode, lane] = values[numbers[mode, lane]]
        _multiply(form.table, local, field)
        for row in range(targets.shape[1]):
            for lane in range(lanes):
                field[row, lane] -= targets[batch, row, lane]
        square = np.float32(0)
        for row in range(len(field)):
            own = form.components[row]
            for lane in range(lanes):
                weighted = weights[own, lane] * field[row, lane]
                square += weighted * field[row, lane]
                field[row, lane] = weighted
        energy += float(square)
        _multiply(form.transposed, field, local)
        for mode in range(len(local)):
            for lane in range(LANES):
                forces[numbers[mode, lane]] += local[mode, lane]
    return energy


@fast_kernel
def add_diagonal(form: LanedForm, squares: SparseTable, diagonal: Array) -> None:
    """Add the form's diagonal. `squares` has each mode's squared norm in each component."""
    local = np.empty((form.numbers.shape[1], LANES), np.float32)
    for batch in range(len(form.numbers)):
        numbers = form.numbers[batch]
        _multiply(squares, form.weights[batch], local)
        for mode in range(len(local)):
            for lane in range(LANES):
                diagonal[numbers[mode, lane]] += local[mode, lane]


def in_lanes(values: Array, members: Array, factor: float = 1.0) -> Array:
    """Some rows of an array times a factor, in single precision: [batch, column, lane]."""
    laned = np.zeros((-(-len(members) // LANES), values.shape[1], LANES), np.float32)
    _transpose(values, members, factor, laned)
    return laned


@fast_kernel
def _transpose(values: Array, members: Array, factor: float, laned: Array) -> None:
    for k in range(len(members)):
        batch, lane = divmod(np.uint32(k), np.uint32(LANES))
        for column in range(values.shape[1]):
            laned[batch, column, lane] = factor * values[np.uint32(members[k]), column]
