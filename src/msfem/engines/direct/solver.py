"""The solve on one grid: condense the cells' bubbles, factorise the rest, and polish."""

from collections.abc import Iterable, Sequence

import numpy as np

from msfem.arrays import EPS, Array
from msfem.engines.direct.condensation import Condensed
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import FreeTraces, Skeleton

_MAX_ITERATIONS = 100
_MILD = 1e10  # a contrast, and a condition number, at which the factors alone are accurate


class DirectSolver:
    """Minimises an energy on a skeleton of one patch. `matrices` are its own, for runs of cells."""

    def __init__(self, skeleton: Skeleton, matrices: Iterable[Array], free: FreeTraces) -> None:
        self._skeleton, (self.grid,) = skeleton, skeleton.grids
        self._cells = Condensed(self.grid, matrices)
        self._diagonal, self._fixed = self._cells.diagonal(), skeleton.placed(free.fixed)
        self._factors = self._cells.factorised(self._fixed)
        p = self.grid.degree
        at_vertices = self._diagonal.reshape(self.grid.shape)[::p, ::p]
        self._is_mild = at_vertices.max() < _MILD * at_vertices.min()
        # A sum of functions would fill the factors. Its harmonic extension is orthogonal to them.
        self._extra = sums = self._lifted(free.sums)
        if sums.size:
            sums -= self._inner_solve(self._times(sums))
            sums /= np.sqrt(np.abs(_dot(sums, self._times(sums))))

    def solve(self, loads: Sequence[Array], traces: Sequence[Array]) -> list[Array]:
        """A field for each load [cell, local function], with its traces added to the space."""
        cells, stacked = self._cells, np.stack(loads, axis=-1)
        fields = self._lifted(traces)
        fields += self._minimise(cells.forces(stacked) - cells.stresses(fields))
        return [f.reshape(self.grid.shape) for f in cells.completed(fields, stacked).T.copy()]

    def _lifted(self, traces: Sequence[Array]) -> Array:
        fields = np.empty((self.grid.size, len(traces)))
        for column, trace in zip(fields.T, traces, strict=True):
            column[:] = self._skeleton.placed(trace)
        return fields

    def _times(self, fields: Array) -> Array:
        return self._cells.assembled(self._cells.stresses(fields))

    def _inner_solve(self, forces: Array) -> Array:
        return self._factors.solve(forces * ~self._fixed[:, None])

    def _minimise(self, forces: Array) -> Array:
        """Conjugate gradients, with residuals formed cell by cell in the local bases.

        The assembled matrix forgets soft cells beside very stiff ones, as in a thin barrier. Its
        factors then serve as a preconditioner; otherwise the first step is the whole solve.
        """
        solution, direction, image = np.zeros((3, self.grid.size, forces.shape[2]))
        curvature, active = np.ones(forces.shape[2]), np.ones(forces.shape[2], dtype=bool)
        unbalanced = forces
        for iteration in range(_MAX_ITERATIONS):
            residual = self._cells.assembled(unbalanced)
            descent = self._inner_solve(residual) + self._extra @ (self._extra.T @ residual)
            if self._is_mild and not iteration:
                sizes = self._diagonal @ descent**2
                if np.all(sizes <= _MILD * _dot(descent, residual)):
                    return descent
            active &= _dot(descent, residual) > (100 * EPS) ** 2 * (self._diagonal @ solution**2)
            if not active.any():
                break
            direction = active * (descent - _dot(descent, image) / curvature * direction)
            image = self._times(direction)
            curvature = _dot(direction, image)
            active &= curvature > 0
            curvature[~active] = np.inf
            solution += _dot(direction, residual) / curvature * direction
            unbalanced = forces - self._cells.stresses(solution)
        return solution


def solver_memory(grid: Grid, cases: int) -> float:
    """About the most bytes that a solver takes: its cells, its factors and its vectors."""
    p, nx, ny = grid.degree, grid.x.cells, grid.y.cells
    factors = p**2 * (40 + 9 * np.log2(2 * min(nx, ny)))
    return 8.0 * nx * ny * ((p + 1) ** 4 + factors + 12 * (p + 1) ** 2 * cases)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)
