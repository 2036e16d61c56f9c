"""What the solvers of a patch's local problems have in common."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from msfem.arrays import Array

Load = TypeVar("Load")


class LocalProblem(ABC, Generic[Load]):
    """The problem −div(T∇v) = f on one grid, factorised for any values on the boundary.

    Fields are flat arrays of coefficients in the grid's continuous basis, and traces are those of
    them that `Grid.on_boundary` marks.
    """

    @property
    @abstractmethod
    def gram(self) -> Array:
        """The Schur complement: the energy products of the boundary functions' extensions."""

    @abstractmethod
    def load(self, on_cells: Array) -> Load:
        """The solver's form of a load, from an [x, y] array over the cells' local bases."""

    @abstractmethod
    def work(self, load: Load) -> Array:
        """The work of the load on the harmonic extension of each boundary function."""

    @abstractmethod
    def extension(self, trace: Array, load: Load | None = None) -> Array:
        """The field with this trace that balances the load inside.

        With no load it is harmonic, and several traces may stand side by side.
        """

    def floating(self, load: Load) -> Array:
        """A solution of the Neumann problem, for a load whose sum is zero.

        It is fixed only up to a constant, so its first boundary value is set to zero.
        """
        trace = np.zeros(len(self.gram))
        shift = 1e-13 * np.diag(np.diag(self.gram)[1:])  # at high contrast, rounding is as large
        trace[1:] = np.linalg.solve(self.gram[1:, 1:] + shift, self.work(load)[1:])
        return self.extension(trace, load)
