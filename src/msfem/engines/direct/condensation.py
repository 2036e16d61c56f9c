"""Cell matrices with their bubbles eliminated, and the factors of what remains on the lines."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.engines.direct.dissection import Dissection
from msfem.engines.direct.fronts import cell_points, side_mask
from msfem.spaces.axis import bubble_mask, local_from_continuous
from msfem.spaces.grid import Grid

_SHIFTS = 8 * EPS, 1e-13, 1e-11, 1e-8

Factors = TypeVar("Factors")


def with_least_shift(factorised: Callable[[float], Factors]) -> Factors:
    """Cholesky factors, with the diagonal raised by the least share that lets them be found.

    That keeps the pivots positive where rounding would not. No bound needs a true solve.
    """
    for shift in _SHIFTS[:-1]:
        with suppress(np.linalg.LinAlgError):
            return factorised(shift)
    return factorised(_SHIFTS[-1])


class Condensed:
    """The static condensation of a matrix: each cell's bubbles are eliminated.

    `batches` are the matrices on the local bases, for runs of cells in order. Fields are indexed
    [flat coefficient, case], and loads [cell, local function, case].
    """

    def __init__(self, grid: Grid, batches: Iterable[Array]) -> None:
        self.grid = grid
        p = grid.degree
        is_bubble = bubble_mask(p)
        self._inner = inner = np.flatnonzero(is_bubble)
        self._outer = outer = np.flatnonzero(~is_bubble)
        along_one_axis = local_from_continuous(p)
        self._to_local = np.kron(along_one_axis, along_one_axis)[outer][:, side_mask(p)]
        starts = np.add.outer(np.arange(grid.x.cells) * grid.y.size, np.arange(grid.y.cells)) * p
        points = starts.reshape(-1, 1) + cell_points(p, grid.y.size)
        self._sides, self._bubbles = points[:, side_mask(p)], points[:, ~side_mask(p)]
        self._matrices = np.empty((starts.size, len(outer), len(outer)))
        """The Schur complement of each cell."""
        self._extension = np.empty((starts.size, len(inner), len(outer)))
        self._inverse = np.empty((starts.size, len(inner), len(inner)))
        pairs = (inner, inner), (inner, outer), (outer, outer)
        blocks = [np.add.outer(rows * len(is_bubble), columns) for rows, columns in pairs]
        done = 0
        for full in batches:
            limits.checkpoint()
            cells = slice(done, done + len(full))
            done += len(full)
            flat = full.reshape(len(full), -1)
            bubbles, coupling, sides = (flat.take(places, axis=1) for places in blocks)
            if not inner.size:
                self._matrices[cells] = sides
                continue
            self._inverse[cells] = np.linalg.inv(bubbles)
            np.matmul(self._inverse[cells], coupling, out=self._extension[cells])
            self._matrices[cells] = sides - coupling.mT @ self._extension[cells]

    def factorised(self, fixed: Array, is_open: bool = False) -> Dissection:
        """The Cholesky factors, with rows and columns of the identity for `fixed` coefficients."""

        def matrices(shift: float, cells: Array) -> Array:
            blocks = self._to_local.T @ self._matrices[cells] @ self._to_local
            diagonal = np.einsum("cii->ci", blocks)  # a view
            diagonal *= 1 + shift
            is_fixed = fixed[self._sides[cells]]
            if is_fixed.any():
                blocks[is_fixed[:, :, None] | is_fixed[:, None]] = 0.0
                diagonal[is_fixed] = 1.0
            return blocks

        return with_least_shift(lambda s: Dissection(self.grid, partial(matrices, s), is_open))

    def forces(self, loads: Array) -> Array:
        """The condensed loads: those on the sides' local functions, once the bubbles balance."""
        return loads[:, self._outer] - self._extension.mT @ loads[:, self._inner]

    def internal_forces(self, field: Array) -> Array:
        """The condensed matrix of each cell times a field: the forces that balance the field."""
        return self._matrices @ (self._to_local @ field[self._sides])

    def assembled(self, forces: Array) -> Array:
        """The cells' forces, added up on the grid's continuous basis."""
        cases = forces.shape[2]
        flat = (self._sides[..., None] * cases + np.arange(cases)).ravel()
        sums = np.bincount(flat, (self._to_local.T @ forces).ravel(), self.grid.size * cases)
        return sums.reshape(-1, cases)

    def diagonal(self) -> Array:
        """An approximation of the assembled matrix's diagonal."""
        on_cells = np.einsum("cii->ci", self._matrices) @ self._to_local**2
        return np.bincount(self._sides.ravel(), np.abs(on_cells).ravel(), self.grid.size)

    def completed(self, field: Array, loads: Array | None) -> Array:
        """The field on the lines, with the bubbles that balance the loads filled in."""
        if self._inner.size:
            own = 0.0 if loads is None else self._inverse @ loads[:, self._inner]
            field[self._bubbles] = own - self._extension @ (self._to_local @ field[self._sides])
        return field
