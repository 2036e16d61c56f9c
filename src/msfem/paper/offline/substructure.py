"""One patch's local problem: its inside, eliminated in favour of its boundary."""

import numpy as np

from msfem.arrays import Array, Sparse
from msfem.paper.offline.linear import factorise
from msfem.spaces.grid import Grid


class Substructure:
    """Vectors are flat, over the grid's continuous basis; several may stand side by side."""

    def __init__(self, grid: Grid, matrix: Sparse) -> None:
        self.matrix = matrix
        self.outer = np.flatnonzero(grid.on_boundary)
        self.inner = np.flatnonzero(~grid.on_boundary)
        self.coupling = matrix[self.inner][:, self.outer]

    def _solve(self, forces: Array) -> Array:
        # Factors are not kept: SuperLU reserves tens of megabytes for each, and there are many.
        return factorise(self.matrix[self.inner][:, self.inner])(forces)

    def extension(self, trace: Array, load: Array | None = None) -> Array:
        """The field with this trace that balances the load inside; with none, it is harmonic."""
        forces = -(self.coupling @ trace)
        field = np.empty((self.matrix.shape[0], *trace.shape[1:]))
        field[self.outer] = trace
        field[self.inner] = self._solve(forces if load is None else forces + load[self.inner])
        return field

    def condensed(self, load: Array) -> Array:
        """The load's work on the harmonic extensions of all boundary functions."""
        return load[self.outer] - self.coupling.T @ self._solve(load[self.inner])
