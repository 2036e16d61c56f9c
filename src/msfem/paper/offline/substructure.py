"""Static condensation of one patch's local problem onto the patch's boundary."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import Condensed
from msfem.spaces.grid import Grid


class Eliminated(NamedTuple):
    """A load on the cells' local bases, and on the grid's lines after forward elimination."""

    on_cells: Array
    on_lines: Array


class Substructure:
    """A factorised local problem, with its interior unknowns eliminated.

    `matrices` are the stiffness matrices of the cells. Fields are flat arrays of coefficients in
    the grid's continuous basis.
    """

    def __init__(self, grid: Grid, matrices: Iterable[Array]) -> None:
        self.grid = grid
        self._cells = Condensed(grid, matrices)
        self._factors = self._cells.factorised(np.zeros(grid.size, dtype=bool), is_open=True)
        self.gram = self._factors.boundary_matrix
        """The Schur complement: the energy products of the boundary functions' extensions."""

    def eliminated(self, load: Array) -> Eliminated:
        """The condensed form of a load, which is an [x, y] array over the cells' local bases."""
        on_cells = self.grid.by_cell(load)[..., None]
        forces = self._cells.assembled(self._cells.forces(on_cells))
        return Eliminated(on_cells, self._factors.forward(forces))

    def work(self, load: Eliminated) -> Array:
        """The work of the load on the harmonic extension of each boundary function."""
        return load.on_lines[self.grid.on_boundary, 0]

    def extension(self, trace: Array, load: Eliminated | None = None) -> Array:
        """The field with this trace that balances the load inside.

        With no load it is harmonic, and several traces may stand side by side.
        """
        traces = trace.reshape(len(trace), -1)
        field = load.on_lines.copy() if load else np.zeros((self.grid.size, traces.shape[1]))
        field[self.grid.on_boundary] = traces
        on_cells = load.on_cells if load else None
        field = self._cells.completed(self._factors.backward(field), on_cells)
        return field.reshape(-1, *trace.shape[1:])

    def floating(self, load: Eliminated) -> Array:
        """A solution of the Neumann problem, for a load whose sum is zero.

        It is fixed only up to a constant, so its first boundary value is set to zero.
        """
        trace = np.zeros(len(self.gram))
        shift = 1e-13 * np.diag(np.diag(self.gram)[1:])  # at high contrast, rounding is as large
        trace[1:] = np.linalg.solve(self.gram[1:, 1:] + shift, self.work(load)[1:])
        return self.extension(trace, load)
