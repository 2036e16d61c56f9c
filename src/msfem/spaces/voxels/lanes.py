"""Apply one small sparse matrix to many voxels, with the voxels in the processor's vector lanes.

Voxels come in *batches* of `LANES`. The coefficients of a batch are gathered into an array that is
indexed [column, lane], so that each entry of the matrix takes one vector operation.
"""

from typing import Any, NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import fast_kernel, inlined, kernel
from msfem.spaces.voxels.vectors import LANES, load, repeated, store

_CACHE_LINE = 64  # bytes


class SparseTable(NamedTuple):
    """A matrix by compressed rows: row r has the entries from `starts[r]` to `starts[r + 1]`."""

    starts: Array
    columns: Array
    entries: Array

    @classmethod
    def of(cls, matrix: Array, dtype: type = np.float64) -> "SparseTable":
        rows, columns = np.nonzero(matrix)
        starts = rows.searchsorted(np.arange(len(matrix) + 1)).astype(np.uint32)
        return cls(starts, columns.astype(np.uint32), matrix[rows, columns].astype(dtype))


@inlined
def _scratch(rows: int, dtype: type) -> Array:
    """Rows of zeros that start at a cache line, so that no vector straddles two."""
    buffer: Array = np.zeros((rows + 1) * LANES, dtype)
    start = (_CACHE_LINE - np.int64(buffer.ctypes.data) % _CACHE_LINE) // buffer.itemsize
    return buffer[start : start + rows * LANES].reshape(rows, LANES)


@inlined
def _row_times(table: SparseTable, row: int, batch: Array) -> Any:
    """One row of a table times a batch. A row of n entries takes n products and n − 1 sums."""
    total = repeated(batch.dtype.type(0))
    for k in range(table.starts[row], table.starts[row + 1]):
        total += repeated(table.entries[k]) * load(batch, table.columns[k])
    return total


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
    given, correction, unit = field.given, field.corrections, field.units[case]
    count = min(LANES, len(members) - batch * LANES)
    low = given.shape[2]
    for lane in range(LANES):
        member = np.uint32(members[batch * LANES + min(lane, count - 1)])
        for column in range(low):
            local[column, lane] = given[case, member, column] if lane < count else 0.0
    for mode in range(field.numbers.shape[1]):
        for lane in range(LANES):
            local[low + mode, lane] = unit * correction[case, field.numbers[batch, mode, lane]]
    for row in range(len(values)):
        store(values, row, _row_times(field.table, row, local))


@kernel
def _add_squares(weights: Array, local: Array, totals: Array, case: int) -> None:
    """Add the squares of a batch's coefficients, times the last row of the weights."""
    total = repeated(0.0)
    for column in range(len(local)):
        total += load(local, column) * load(local, column)
    store(totals, case, load(totals, case) + load(weights, len(weights) - 1) * total)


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
    g = _scratch(cases * rows, np.float64).reshape(cases, rows, LANES)
    sigma = _scratch(cases * rows, np.float64).reshape(cases, rows, LANES)
    of_potential = _scratch(gradient.given.shape[2] + gradient.numbers.shape[1], np.float64)
    of_flux = _scratch(flux.given.shape[2] + flux.numbers.shape[1], np.float64)
    weight, inverse = _scratch(4, np.float64), _scratch(4, np.float64)
    mismatch = _scratch(rows + 1, np.float64)
    for batch in range(len(gradient.numbers)):
        first = batch * LANES
        count = min(LANES, len(members) - first)
        _gather_weights(weights, members[first : first + count], weight, inverse)
        for case in range(cases):
            _sample(gradient, case, batch, members, of_potential, g[case])
            _sample(flux, case, batch, members, of_flux, sigma[case])
            _add_squares(weight, of_potential, sizes[0], case)
            _add_squares(inverse, of_flux, sizes[1], case)
            _subtract(scales[case], sigma[case], weight, inverse, components, g[case], mismatch)
            for lane in range(count):
                member = np.uint32(members[first + lane])
                errors[case, member] = mismatch[rows, lane]
                for row in range(residuals.shape[2]):
                    residuals[case, member, row] = mismatch[row, lane]
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            _add_weighted(weight, components, g[i], g[j], products[0, i], j)
            _add_weighted(inverse, components, sigma[i], sigma[j], products[1, i], j)
            _add_weighted(None, components, g[i], sigma[j], products[2, i], j)


@kernel
def _gather_weights(weights: Array, members: Array, weight: Array, inverse: Array) -> None:
    """Fill in W and 1/W for each component, and the largest of each in the last row.

    Spare lanes keep what they had, which is finite.
    """
    for lane in range(len(members)):
        least, most = np.inf, 0.0
        for component in range(weights.shape[1]):
            own = weights[np.uint32(members[lane]), component]
            weight[component, lane], inverse[component, lane] = own, 1.0 / own
            least, most = min(least, own), max(most, own)
        weight[3, lane], inverse[3, lane] = most, 1.0 / least


@kernel
def _subtract(
    scale: float,
    sigma: Array,
    weight: Array,
    inverse: Array,
    components: Array,
    g: Array,
    rows: Array,
) -> None:
    """Fill the rows with σ − Wg for the scaled flux, and a last one with its squared norm."""
    square = repeated(0.0)
    for row in range(len(components)):
        mismatch = repeated(scale) * load(sigma, row) - load(weight, components[row]) * load(g, row)
        store(rows, row, mismatch)
        square += load(inverse, components[row]) * mismatch * mismatch
    store(rows, len(components), square)


@kernel
def _add_weighted(
    weight: Array | None, components: Array, first: Array, second: Array, totals: Array, index: int
) -> None:
    total = load(totals, index)
    for row in range(len(components)):
        term = load(first, row)
        if weight is not None:
            term = load(weight, components[row]) * term
        total += term * load(second, row)
    store(totals, index, total)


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

    `targets` is indexed [batch, row, lane], and may have fewer rows than the table T. With no rows,
    one batch serves all. `values` that are all zero may be empty.

    This is for solvers: it works in single precision.
    """
    local = _scratch(form.numbers.shape[1], np.float32)
    field = _scratch(len(form.components), np.float32)
    squares = _scratch(1, np.float32)
    energy = 0.0
    for batch in range(len(form.numbers)):
        numbers, weights = form.numbers[batch], form.weights[batch]
        target = targets[min(batch, len(targets) - 1)]
        for mode in range(len(local) if len(values) else 0):
            for lane in range(LANES):
                local[mode, lane] = values[numbers[mode, lane]]
        square = repeated(np.float32(0))
        for row in range(len(field)):
            bracket = _row_times(form.table, row, local) if len(values) else repeated(np.float32(0))
            if row < len(target):
                bracket = bracket - load(target, row)
            weighted = load(weights, form.components[row]) * bracket
            square += weighted * bracket
            store(field, row, weighted)
        store(squares, 0, square)
        for lane in range(LANES):
            energy += squares[0, lane]
        _scatter(form.transposed, field, numbers, local, forces)
    return energy


@fast_kernel
def _scatter(table: SparseTable, batch: Array, numbers: Array, local: Array, totals: Array) -> None:
    """Add a table times a batch to the coefficients with these numbers."""
    for mode in range(len(local)):
        store(local, mode, _row_times(table, mode, batch))
    for mode in range(len(local)):
        for lane in range(LANES):
            totals[numbers[mode, lane]] += local[mode, lane]


@fast_kernel
def add_diagonal(form: LanedForm, squares: SparseTable, diagonal: Array) -> None:
    """Add the form's diagonal. `squares` has each mode's squared norm in each component."""
    local = _scratch(form.numbers.shape[1], np.float32)
    for batch in range(len(form.numbers)):
        _scatter(squares, form.weights[batch], form.numbers[batch], local, diagonal)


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
