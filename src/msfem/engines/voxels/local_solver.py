"""The corrections on a tile that about minimise E, by conjugate gradients in single precision.

Curls do no work on gradients, so the potential and the stream functions are found apart. What a
degree adds is local, so the diagonal is preconditioner enough.
"""

from collections.abc import Sequence
from functools import cache
from math import frexp

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.compiled import fast_kernel
from msfem.proof.voxels.corrections import Coefficients, CorrectionSpaces
from msfem.proof.voxels.terms import TileTerm
from msfem.spaces.voxels.hierarchical import FieldTables
from msfem.spaces.voxels.lanes import (
    LANES,
    LanedForm,
    SparseTable,
    add_diagonal,
    add_forces,
    in_lanes,
)

SINGLE_CONTRAST = 1e12
"""The ratio of weights that a solve in single precision can follow."""
_TINY = np.finfo(np.float32).tiny
_NO_TARGETS = np.empty((1, 0, LANES), np.float32)


class LocalProblem:
    """The search for the fields of one space that are nearest to each case's residual."""

    def __init__(
        self,
        terms: Sequence[TileTerm],
        residuals: Sequence[Array],
        spaces: CorrectionSpaces,
        is_stream: bool,
        scales: Array,
    ) -> None:
        self._scales = scales if is_stream else np.ones(len(scales))
        """The factor with which each case's correction enters its residual."""
        self.size = (spaces.streams if is_stream else spaces.potentials).size
        largest = float(terms[0].weights.max())
        # Weights and targets are scaled to about 1, so that single precision can serve.
        self._weight_unit = 1 / largest if is_stream else largest
        self._is_stream = is_stream
        self._forms: list[LanedForm] = []
        self._targets: list[tuple[Array, Array]] = []
        """For each form: every case's residual, and the voxels of it that the form has."""
        diagonal = np.zeros(self.size, np.float32)
        for term, residual in zip(terms, residuals, strict=True):
            relative = (term.weights / largest).clip(1 / SINGLE_CONTRAST, SINGLE_CONTRAST)
            weights = 1 / relative if is_stream else relative
            for degree, members in term.groups(spaces.degrees):
                if not degree:
                    continue
                table, transposed, components, squares = _matrices(
                    term.tables(degree), is_stream, term.flows.shape[2]
                )
                numbers = spaces.numbers(term.name, term.voxels[members], degree)[is_stream]
                form = LanedForm(table, transposed, components, numbers, in_lanes(weights, members))
                add_diagonal(form, squares, diagonal)
                self._forms.append(form)
                self._targets.append((residual, members))
        diagonal[:LANES] = 0
        self.inverse_diagonal = np.divide(1, diagonal, out=diagonal, where=diagonal > 0)

    def start(self, case: int, values: Array, exponent: int) -> Array:
        """The residual of some coefficients, which are multiples of 2 to this exponent."""
        residual, factor = np.zeros(self.size, np.float32), 2.0**-exponent / self._scales[case]
        values = values if values.any() else values[:0]
        for form, (mismatch, members) in zip(self._forms, self._targets, strict=True):
            # A curl is to cancel σ − Wg, and a gradient is to equal that over W.
            if self._is_stream:
                targets = in_lanes(mismatch[case], members, -factor)
            else:
                targets = in_lanes(mismatch[case], members, factor / self._weight_unit)
                for row, component in enumerate(form.components[: targets.shape[1]]):
                    targets[:, row] /= np.maximum(form.weights[:, component], _TINY)
            add_forces(form, values, targets, residual)
        return np.negative(residual, out=residual)

    def exponent(self, error: float) -> int:
        """The power of 2 that is about the size of a correction that removes this E²."""
        return frexp((error / self._weight_unit / self.size) ** 0.5)[1]

    def energy(self, gain: float, case: int, exponent: int) -> float:
        """The E² that a gain of the scaled problem stands for."""
        return gain * self._weight_unit * (2.0**exponent * float(self._scales[case])) ** 2

    def forget_targets(self) -> None:
        self._targets = []

    def add_product(self, values: Array, product: Array) -> float:
        """Add the matrix times the values to `product`, and return their energy."""
        return sum(add_forces(form, values, _NO_TARGETS, product) for form in self._forms)


@cache
def _matrices(
    tables: FieldTables, is_stream: bool, low_flows: int
) -> tuple[SparseTable, SparseTable, Array, SparseTable]:
    """The table of the modes, its transpose, each row's component, and the modes' squared norms."""
    matrix = tables.flux[:, low_flows:] if is_stream else tables.gradient[:, 8:]
    is_kept = matrix.any(axis=1) | (np.arange(len(matrix)) < tables.low_rows)
    matrix, components = matrix[is_kept], tables.components[is_kept]
    squares = matrix.T**2 @ np.eye(components.max() + 1)[components]
    table, transposed, norms = (SparseTable.of(m, np.float32) for m in (matrix, matrix.T, squares))
    return table, transposed, components, norms


class Descent:
    """Conjugate gradients for one case of a local problem, on its coefficients in place."""

    def __init__(self, problem: LocalProblem, coefficients: Coefficients, case: int) -> None:
        self._problem, self._case = problem, case
        self._values, self._exponent = coefficients.values[case], int(coefficients.exponents[case])
        self._residual = problem.start(case, self._values, self._exponent)
        self._direction = problem.inverse_diagonal * self._residual
        self._product = np.zeros_like(self._residual)
        self._size = _advance(
            self._values,
            self._residual,
            self._direction,
            self._product,
            problem.inverse_diagonal,
            0.0,
        )

    def step(self) -> float:
        """Take one step, and return by how much it has lowered E²."""
        limits.checkpoint()
        problem, inverse = self._problem, self._problem.inverse_diagonal
        if (
            not self._size > 0
            or not (curvature := problem.add_product(self._direction, self._product)) > 0
        ):
            return 0.0
        length, before = self._size / curvature, self._size
        self._size = _advance(
            self._values, self._residual, self._direction, self._product, inverse, length
        )
        _turn(self._direction, self._residual, inverse, self._size / before)
        return problem.energy(length * before, self._case, self._exponent)


@fast_kernel
def _advance(
    values: Array, residual: Array, direction: Array, product: Array, inverse: Array, length: float
) -> float:
    """Go along the direction, and clear the product. Return the new residual's squared norm."""
    step, size = np.float32(length), 0.0
    for k in range(len(values)):
        values[k] += step * direction[k]
        residual[k] -= step * product[k]
        product[k] = 0
        size += inverse[k] * residual[k] * residual[k]
    return size


@fast_kernel
def _turn(direction: Array, residual: Array, inverse: Array, kept: float) -> None:
    share = np.float32(kept)
    for k in range(len(direction)):
        direction[k] = inverse[k] * residual[k] + share * direction[k]
