"""The solve on one grid: condense the cells' bubbles, factorise the rest, and polish."""

from collections.abc import Iterable, Sequence

import numpy as np

from msfem.arrays import EPS, Array
from msfem.engines.direct.condensation import Condensed
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import FreeTraces, Skeleton

_MAX_ITERATIONS = 100
_MILD_CONTRAST = 1e10  # a contrast, and a condition number, at which the factors alone are accurate


class DirectSolver:
    """The minimiser of an energy on one patch, whose cells' `matrices` come in batches."""

    def __init__(self, skeleton: Skeleton, matrices: Iterable[Array], free: FreeTraces) -> None:
        self._skeleton = skeleton
        (self.grid,) = skeleton.grids
        self._cells = Condensed(self.grid, matrices)
        self._diagonal = self._cells.diagonal()
        self._fixed = skeleton.placed(free.fixed)
        self._factors = self._cells.factorised(self._fixed)
        p = self.grid.degree
        at_vertices = self._diagonal.reshape(self.grid.shape)[::p, ::p]
        self._is_mild = at_vertices.max() < _MILD_CONTRAST * at_vertices.min()
        # A free sum of fixed functions would fill the factors. Its harmonic extension is orthogonal
        # to their space in energy, and so is solved for apart.
        self._extensions = sums = self._lifted(free.sums)
        if sums.size:
            sums -= self._inner_solve(self._times(sums))
            sums /= np.sqrt(np.abs(_dot(sums, self._times(sums))))

    def solve(self, loads: Sequence[Array], traces: Sequence[Array]) -> list[Array]:
        """A field for each load [cell, local function], with its traces added to the space."""
        cells = self._cells
        stacked = np.stack(loads, axis=-1)
        fields = self._lifted(traces)
        fields += self._minimise(cells.forces(stacked) - cells.internal_forces(fields))
        return [f.reshape(self.grid.shape) for f in cells.completed(fields, stacked).T.copy()]

    def _lifted(self, traces: Sequence[Array]) -> Array:
        """The flat fields with these traces and zeros inside, as columns."""
        fields = np.empty((self.grid.size, len(traces)))
        for column, trace in zip(fields.T, traces, strict=True):
            column[:] = self._skeleton.placed(trace)
        return fields

    def _times(self, fields: Array) -> Array:
        return self._cells.assembled(self._cells.internal_forces(fields))

    def _inner_solve(self, forces: Array) -> Array:
        return self._factors.solve(forces * ~self._fixed[:, None])

    def _minimise(self, forces: Array) -> Array:
        """Conjugate gradients, with residuals formed cell by cell in the local bases.

        The assembled matrix forgets soft cells beside very stiff ones, as in a thin barrier. Its
        factors then serve as a preconditioner; otherwise the first step is the whole solve.
        """
        solution, direction, image = np.zeros((3, self.grid.size, forces.shape[2]))
        curvature = np.ones(forces.shape[2])
        active = np.ones(forces.shape[2], dtype=bool)
        unbalanced = forces
        for iteration in range(_MAX_ITERATIONS):
            residual = self._cells.assembled(unbalanced)
            preconditioned = self._inner_solve(residual)
            preconditioned += self._extensions @ (self._extensions.T @ residual)
            if self._is_mild and not iteration:
                sizes = self._diagonal @ preconditioned**2
                if np.all(sizes <= _MILD_CONTRAST * _dot(preconditioned, residual)):
                    return preconditioned
            active &= _dot(preconditioned, residual) > (100 * EPS) ** 2 * (
                self._diagonal @ solution**2
            )
            if not active.any():
                break
            direction = preconditioned - _dot(preconditioned, image) / curvature * direction
            direction[:, ~active] = 0.0
            image = self._times(direction)
            curvature = _dot(direction, image)
            active &= curvature > 0
            curvature[~active] = np.inf
            solution += _dot(direction, residual) / curvature * direction
            unbalanced = forces - self._cells.internal_forces(solution)
        return solution


def solver_memory(grid: Grid, cases: int) -> float:
    """An estimate of a solver's peak bytes: its cells, its factors and its vectors."""
    p, nx, ny = grid.degree, grid.x.cells, grid.y.cells
    factors = p**2 * (40 + 9 * np.log2(2 * min(nx, ny)))
    return 8.0 * nx * ny * ((p + 1) ** 4 + factors + 12 * (p + 1) ** 2 * cases)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)
