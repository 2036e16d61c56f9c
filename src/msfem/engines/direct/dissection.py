"""Cholesky factors of a matrix that is assembled from the cells of a tensor grid."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from msfem import limits
from msfem.arrays import Array, numbered
from msfem.engines.direct.fronts import Front, Part, cell_points, fronts, side_mask
from msfem.spaces.grid import Grid

_BATCH_ENTRIES = 2**18  # a batch of fronts then stays in the processor's cache
_LONG_RUN = 10
_MOSTLY_DISTINCT = 0.8

Elimination: TypeAlias = Callable[[Array, Array, Array, Array], None]
"""A function with the arguments and the effect of `_eliminate`."""


class _Boxes(NamedTuple):
    """The boxes of a front, sorted into kinds that have the same matrix."""

    examples: Array
    """One box of each kind."""
    kinds: Array | None
    """The kind of each box. It is None if so few are alike that each counts as its own."""

    def of(self, table: Array) -> Array:
        """The entry of each box, from a table of the kinds."""
        return table if self.kinds is None else table[self.kinds]


class _Factors(NamedTuple):
    """The Cholesky factors of one front, for each kind of its boxes."""

    inner: Array
    """The flat coefficients that each box eliminates."""
    outer: Array
    """The flat coefficients that each box leaves to larger boxes."""
    inverse: Array
    coupling: Array
    boxes: _Boxes


class Dissection:
    """A Cholesky factorisation by nested dissection, with dense fronts.

    `matrices` gives the matrices of some cells, on the coefficients of their sides. If the grid
    `is_open`, its boundary is not eliminated, and `boundary_matrix` is what remains. Cells of the
    same `kinds` have the same matrix, and boxes that are alike are eliminated once.
    """

    def __init__(
        self,
        grid: Grid,
        matrices: Callable[[Array], Array],
        is_open: bool,
        eliminate: Elimination | None = None,
        kinds: Array | None = None,
    ) -> None:
        p, stride = grid.degree, grid.y.size
        eliminate = eliminate or _eliminate
        on_sides = cell_points(p, stride)[side_mask(p)]
        self._factors: list[_Factors] = []
        # The Schur complements of smaller fronts, each kept only until its last use.
        done: dict[Front, tuple[Array, _Boxes]] = {}
        used: Counter[Front] = Counter()
        for front in fronts((grid.x.cells, grid.y.cells), p, is_open):
            i, j = np.divmod(front.origins // p, stride)
            cells = i * grid.y.cells + j
            if front.parts:
                keys = [_kinds_in(part, done, len(cells)) for part in front.parts]
            else:
                keys = [None if kinds is None else kinds[cells]]
            boxes = _sorted_boxes(keys, len(cells))
            count, inner, outer = len(boxes.examples), len(front.inner), len(front.outer)
            inverse, coupling = np.empty((count, inner, inner)), np.empty((count, inner, outer))
            remainder = np.empty((count, outer, outer))
            step = max(1, _BATCH_ENTRIES // (inner + outer) ** 2)
            for batch in (slice(k, k + step) for k in range(0, count, step)):
                limits.checkpoint()
                chosen = boxes.examples[batch]
                if front.parts:
                    matrix = _assembled(front, chosen, done)
                else:
                    order = np.searchsorted(on_sides, front.points)
                    matrix = matrices(cells[chosen]).reshape(len(chosen), -1)
                    matrix = matrix.take(np.add.outer(order * len(order), order), axis=1)
                eliminate(matrix, inverse[batch], coupling[batch], remainder[batch])
            done[front] = remainder, boxes
            for part in front.parts:
                used[part.front] += 1
                if used[part.front] == part.front.users:
                    del done[part.front]
            if inner:
                origins = front.origins[:, None]
                self._factors.append(
                    _Factors(origins + front.inner, origins + front.outer, inverse, coupling, boxes)
                )
        order = np.argsort(front.outer)
        self.boundary_matrix = remainder[0][order[:, None], order]

    def solve(self, forces: Array) -> Array:
        """The solution for forces on the grid's lines, both indexed [flat coefficient, case]."""
        return self.backward(self.forward(forces))

    def forward(self, forces: Array) -> Array:
        """Forward substitution. On an open boundary it leaves the forces for `boundary_matrix`."""
        field = forces.copy()
        cases = np.arange(forces.shape[1])
        for inner, outer, inverse, coupling, boxes in self._factors:
            field[inner] = reduced = boxes.of(inverse).mT @ field[inner]
            flat = (outer[..., None] * len(cases) + cases if len(cases) > 1 else outer).ravel()
            np.subtract.at(field.reshape(-1), flat, (boxes.of(coupling).mT @ reduced).ravel())
        return field

    def backward(self, field: Array) -> Array:
        """Back substitution in place, of what `forward` gave, with values on an open boundary."""
        for inner, outer, inverse, coupling, boxes in reversed(self._factors):
            field[inner] = boxes.of(inverse) @ (field[inner] - boxes.of(coupling) @ field[outer])
        return field


def _kinds_in(part: Part, done: dict[Front, tuple[Array, _Boxes]], count: int) -> Array | None:
    kinds = done[part.front][1].kinds
    return None if kinds is None else kinds[part.start :][:count]


def _sorted_boxes(keys: list[Array | None], count: int) -> _Boxes:
    """The kinds of `count` boxes. Two are alike if all their keys are."""
    kinds = np.zeros(count, int)
    for key in keys:
        if key is None:
            return _Boxes(np.arange(count), None)
        kinds, examples = numbered(kinds, key)
    if count > 16 and len(examples) > _MOSTLY_DISTINCT * count:
        return _Boxes(np.arange(count), None)
    return _Boxes(examples, kinds)


def _assembled(front: Front, chosen: Array, done: dict[Front, tuple[Array, _Boxes]]) -> Array:
    """The matrices of the chosen boxes of a front, from the Schur complements of their parts."""
    matrix = np.zeros((len(chosen), len(front.points), len(front.points)))
    for part in front.parts:
        remainder, (_, kinds) = done[part.front]
        first = part.start + chosen[0]
        rows = slice(first, first + len(chosen)) if kinds is None else kinds[part.start + chosen]
        _add(matrix, part, remainder[rows])
    return matrix


def _add(matrix: Array, part: Part, blocks: Array) -> None:
    """Add a part's blocks to the matrices: entry by entry or, if its runs are long, by slices."""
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
