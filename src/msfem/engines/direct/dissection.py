"""Cholesky factors of a matrix that is assembled from the cells of a tensor grid."""

from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct.fronts import Front, Part, cell_points, fronts, rim
from msfem.spaces.grid import Grid

_BATCH_ENTRIES = 2**17  # a batch of fronts then stays in the processor's cache
_LONG_RUN = 10

Elimination: TypeAlias = Callable[[Array, Array, Array, Array], None]
"""It does what `_eliminate` does."""


class Dissection:
    """`matrices` gives those of some cells, on the coefficients of their sides.

    If the grid `is_open`, its boundary is not eliminated, and `boundary_matrix` is what remains.
    """

    def __init__(
        self,
        grid: Grid,
        matrices: Callable[[Array], Array],
        is_open: bool,
        eliminate: Elimination | None = None,
    ) -> None:
        eliminate = eliminate or _eliminate
        p, stride = grid.degree, grid.y.size
        on_sides = cell_points(p, stride)[rim(p)]
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        remainders: dict[Front, Array] = {}
        used: Counter[Front] = Counter()
        for front in fronts((grid.x.cells, grid.y.cells), p, is_open):
            count, inner, outer = len(front.origins), len(front.inner), len(front.outer)
            inverse, coupling = np.empty((count, inner, inner)), np.empty((count, inner, outer))
            remainder = remainders[front] = np.empty((count, outer, outer))
            step = max(1, _BATCH_ENTRIES // (inner + outer) ** 2)
            for batch in (slice(k, min(k + step, count)) for k in range(0, count, step)):
                limits.checkpoint()
                if front.parts:
                    matrix = _assembled(front, batch, remainders)
                else:
                    i, j = np.divmod(front.origins[batch] // p, stride)
                    order = np.searchsorted(on_sides, front.points)
                    matrix = matrices(i * grid.y.cells + j).reshape(len(i), -1)
                    matrix = matrix.take(np.add.outer(order * len(order), order), axis=1)
                eliminate(matrix, inverse[batch], coupling[batch], remainder[batch])
            for part in front.parts:
                used[part.front] += 1
                if used[part.front] == part.front.users:
                    del remainders[part.front]
            if inner:
                places = (front.origins[:, None] + points for points in (front.inner, front.outer))
                self._steps.append((next(places), next(places), inverse, coupling))
        order = np.argsort(front.outer)
        self.boundary_matrix = remainder[0][order[:, None], order]

    def solve(self, forces: Array) -> Array:
        """For forces on the grid's lines, indexed [flat coefficient, case]."""
        return self.backward(self.forward(forces))

    def forward(self, forces: Array) -> Array:
        """On an open boundary, this leaves the forces that go with `boundary_matrix`."""
        field, cases = forces.copy(), np.arange(forces.shape[1])
        for inner, outer, inverse, coupling in self._steps:
            field[inner] = reduced = inverse.mT @ field[inner]
            flat = (outer[..., None] * len(cases) + cases if len(cases) > 1 else outer).ravel()
            np.subtract.at(field.reshape(-1), flat, (coupling.mT @ reduced).ravel())
        return field

    def backward(self, field: Array) -> Array:
        """In place, from the result of `forward`, with its values on an open boundary."""
        for inner, outer, inverse, coupling in reversed(self._steps):
            field[inner] = inverse @ (field[inner] - coupling @ field[outer])
        return field


def _assembled(front: Front, batch: slice, remainders: dict[Front, Array]) -> Array:
    matrix = np.zeros((batch.stop - batch.start, len(front.points), len(front.points)))
    for part in front.parts:
        _add(matrix, part, remainders[part.front][part.start :][batch])
    return matrix


def _add(matrix: Array, part: Part, blocks: Array) -> None:
    if len(part.places) < _LONG_RUN * len(part.runs):
        count, size = matrix.shape[:2]
        flat = (part.places[:, None] * size + part.places).ravel()
        where = np.arange(0, matrix.size, size * size)[:, None] + flat
        np.add.at(matrix.reshape(-1), where.ravel(), blocks.reshape(count * len(flat)))
        return
    for rows, to_rows in part.runs:
        for columns, to_columns in part.runs:
            matrix[:, to_rows, to_columns] += blocks[:, rows, columns]


def _eliminate(matrix: Array, inverse: Array, coupling: Array, remainder: Array) -> None:
    """Fill in U⁻¹, U⁻ᵀ times the coupling and the Schur complement. UᵀU is the inner block."""
    n = inverse.shape[1]
    if not n:
        remainder[:] = matrix
        return
    # An upper triangle is inverted with no pivoting, which rows of unlike size would mislead.
    inverse[:] = np.linalg.inv(np.linalg.cholesky(matrix[:, :n, :n], upper=True))
    np.matmul(inverse.mT, matrix[:, :n, n:], out=coupling)
    np.matmul(coupling.mT, coupling, out=remainder)
    np.subtract(matrix[:, n:, n:], remainder, out=remainder)
