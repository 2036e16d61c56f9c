"""The local problems on a fine grid of a higher degree, by our own static condensation."""

from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import Condensed, matrix_batches
from msfem.paper.offline.local_problem import LocalProblem
from msfem.problem.medium import Tensor
from msfem.spaces.grid import Grid


class Eliminated(NamedTuple):
    """A load on the cells' local bases, and on the grid's lines after forward elimination."""

    on_cells: Array
    on_lines: Array


class Substructure(LocalProblem[Eliminated]):
    """A local problem with its interior unknowns eliminated, by nested dissection.

    `weights` are those of its coefficient, as `Moments` has them.
    """

    def __init__(self, grid: Grid, weights: Tensor) -> None:
        self.grid = grid
        self._cells = Condensed(grid, matrix_batches(grid, weights))
        self._factors = self._cells.factorised(np.zeros(grid.size, dtype=bool), is_open=True)

    @property
    def gram(self) -> Array:
        return self._factors.boundary_matrix

    def load(self, on_cells: Array) -> Eliminated:
        by_cell = self.grid.by_cell(on_cells)[..., None]
        forces = self._cells.assembled(self._cells.forces(by_cell))
        return Eliminated(by_cell, self._factors.forward(forces))

    def work(self, load: Eliminated) -> Array:
        return load.on_lines[self.grid.on_boundary, 0]

    def extension(self, trace: Array, load: Eliminated | None = None) -> Array:
        traces = trace.reshape(len(trace), -1)
        field = load.on_lines.copy() if load else np.zeros((self.grid.size, traces.shape[1]))
        field[self.grid.on_boundary] = traces
        on_cells = load.on_cells if load else None
        field = self._cells.completed(self._factors.backward(field), on_cells)
        return field.reshape(-1, *trace.shape[1:])
