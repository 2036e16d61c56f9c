"""One patch's local problem: its inside, eliminated in favour of its boundary."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import Condensed
from msfem.spaces.grid import Grid


class Eliminated(NamedTuple):
    """A load, with the inside eliminated."""

    on_cells: Array
    on_lines: Array


class Substructure:
    """`matrices` are those of the cells. Fields are flat, over the grid's continuous basis."""

    def __init__(self, grid: Grid, matrices: Iterable[Array]) -> None:
        self.grid, self._cells = grid, Condensed(grid, matrices)
        self._factors = self._cells.factorised(np.zeros(grid.size, dtype=bool), is_open=True)
        self.gram = self._factors.boundary_matrix
        """The energy products of the harmonic extensions of all boundary functions."""

    def eliminated(self, load: Array) -> Eliminated:
        """Of an [x, y] array over the cells' local bases."""
        on_cells = self.grid.by_cell(load)[..., None]
        forces = self._cells.assembled(self._cells.forces(on_cells))
        return Eliminated(on_cells, self._factors.forward(forces))

    def work(self, load: Eliminated) -> Array:
        """On the harmonic extensions of all boundary functions."""
        return load.on_lines[self.grid.on_boundary, 0]

    def extension(self, trace: Array, load: Eliminated | None = None) -> Array:
        """The field with this trace that balances the load inside.

        With no load it is harmonic, and several traces may stand side by side.
        """
        traces = trace.reshape(len(trace), -1)
        field = load.on_lines.copy() if load else np.zeros((self.grid.size, traces.shape[1]))
        field[self.grid.on_boundary] = traces
        field = self._cells.completed(self._factors.backward(field), load and load.on_cells)
        return field.reshape(-1, *trace.shape[1:])

    def floating(self, load: Eliminated) -> Array:
        """A field that balances a load of no net force everywhere, with its boundary free."""
        trace = np.zeros(len(self.gram))
        shift = 1e-13 * np.diag(np.diag(self.gram)[1:])  # at high contrast, rounding is as large
        trace[1:] = np.linalg.solve(self.gram[1:, 1:] + shift, self.work(load)[1:])
        return self.extension(trace, load)
