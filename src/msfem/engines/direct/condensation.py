"""Cell matrices with their bubbles eliminated, and the factors of what remains on the lines."""

from collections.abc import Iterable

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.engines.direct.dissection import Dissection
from msfem.engines.direct.fronts import cell_points, rim
from msfem.spaces.axis import bubble_mask, local_from_continuous
from msfem.spaces.grid import Grid

# Raising the diagonal keeps pivots positive where rounding would not. No bound needs a true solve.
_SHIFTS = 8 * EPS, 1e-13, 1e-11, 1e-8


class Condensed:
    """`batches` are the matrices on the local bases, for runs of cells in order.

    Fields are indexed [flat coefficient, case], and loads [cell, local function, case].
    """

    def __init__(self, grid: Grid, batches: Iterable[Array]) -> None:
        self.grid, p = grid, grid.degree
        is_bubble = bubble_mask(p)
        self._inner, self._outer = inner, outer = (
            np.flatnonzero(is_bubble),
            np.flatnonzero(~is_bubble),
        )
        self._to_local = np.kron(*2 * [local_from_continuous(p)])[outer][:, rim(p)]
        starts = np.add.outer(np.arange(grid.x.cells) * grid.y.size, np.arange(grid.y.cells)) * p
        points = starts.reshape(-1, 1) + cell_points(p, grid.y.size)
        self._sides, self._bubbles = points[:, rim(p)], points[:, ~rim(p)]
        sizes = (len(outer), len(outer)), (len(inner), len(outer)), (len(inner), len(inner))
        self._matrices, self._extension, self._inverse = (
            np.empty((starts.size, *s)) for s in sizes
        )
        pairs = (inner, inner), (inner, outer), (outer, outer)
        blocks, done = [np.add.outer(rows * len(is_bubble), columns) for rows, columns in pairs], 0
        for full in batches:
            limits.checkpoint()
            cells, done = slice(done, done + len(full)), done + len(full)
            flat = full.reshape(len(full), -1)
            bubbles, coupling, sides = (flat.take(places, axis=1) for places in blocks)
            if not inner.size:
                self._matrices[cells] = sides
                continue
            self._inverse[cells] = np.linalg.inv(bubbles)
            np.matmul(self._inverse[cells], coupling, out=self._extension[cells])
            self._matrices[cells] = sides - coupling.mT @ self._extension[cells]

    def factorised(self, fixed: Array, is_open: bool = False) -> Dissection:
        """With the `fixed` coefficients cut loose."""

        def matrices(cells: Array) -> Array:
            blocks = self._to_local.T @ self._matrices[cells] @ self._to_local
            diagonal = np.einsum("cii->ci", blocks)
            diagonal *= 1 + shift
            if (held := fixed[self._sides[cells]]).any():
                blocks[held[:, :, None] | held[:, None]] = 0.0
                diagonal[held] = 1.0
            return blocks

        for shift in _SHIFTS:
            try:
                return Dissection(self.grid, matrices, is_open)
            except np.linalg.LinAlgError:
                if shift == _SHIFTS[-1]:
                    raise
        raise AssertionError

    def forces(self, loads: Array) -> Array:
        """On the sides' local functions, once the bubbles are in balance."""
        return loads[:, self._outer] - self._extension.mT @ loads[:, self._inner]

    def stresses(self, field: Array) -> Array:
        """The forces that balance this field."""
        return self._matrices @ (self._to_local @ field[self._sides])

    def assembled(self, forces: Array) -> Array:
        cases = forces.shape[2]
        flat = (self._sides[..., None] * cases + np.arange(cases)).ravel()
        sums = np.bincount(flat, (self._to_local.T @ forces).ravel(), self.grid.size * cases)
        return sums.reshape(-1, cases)

    def diagonal(self) -> Array:
        """About that of the assembled matrix."""
        on_cells = np.einsum("cii->ci", self._matrices) @ self._to_local**2
        return np.bincount(self._sides.ravel(), np.abs(on_cells).ravel(), self.grid.size)

    def completed(self, field: Array, loads: Array | None) -> Array:
        """The field on the lines, with the bubbles that balance the loads filled in."""
        if self._inner.size:
            own = 0.0 if loads is None else self._inverse @ loads[:, self._inner]
            field[self._bubbles] = own - self._extension @ (self._to_local @ field[self._sides])
        return field
