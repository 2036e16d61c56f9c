"""The fine solve on one grid: condense the cells' bubbles, factorise the rest, and polish."""

import numpy as np
from scipy import sparse

from msfem.arrays import EPS, Array, Sparse
from msfem.fine.assembly import block_diagonal, cell_matrices
from msfem.fine.linear import factorise
from msfem.fine.skeleton import Skeleton, selection
from msfem.problem.medium import Tensor

_BATCH_ENTRIES = 2**21
_MAX_ITERATIONS = 100


class DirectSolver:
    """Minimises an energy on a skeleton of one patch, over the traces that `basis` spans.

    The weights `tensor` are its coefficient.
    """

    def __init__(self, skeleton: Skeleton, tensor: Tensor, basis: Sparse) -> None:
        (self.grid,) = skeleton.grids
        grid, p = self.grid, self.grid.degree
        self.is_bubble = np.logical_and.outer(*2 * [np.arange(p + 1) >= 2]).ravel()
        self._condense(tensor)
        on_lines = np.logical_or.outer(*(np.arange(n) % p == 0 for n in grid.shape)).ravel()
        gather, is_bubble = grid.gather(), np.tile(self.is_bubble, len(self.matrices))
        self.gather, self.bubbles = gather[~is_bubble], gather[is_bubble].indices
        self.lift = selection(grid.on_boundary) @ skeleton.trace(0)
        inner = selection(on_lines & ~grid.on_boundary)
        self.basis = sparse.hstack([inner, self.lift @ basis], format="csr")
        self.local = self.gather @ self.basis
        matrix = self.local.T.tocsr() @ (block_diagonal(self.matrices) @ self.local)
        self.diagonal = np.abs(matrix.diagonal())
        self.precondition = factorise(matrix)

    def _condense(self, tensor: Tensor) -> None:
        grid = self.grid
        inner, outer = np.flatnonzero(self.is_bubble), np.flatnonzero(~self.is_bubble)
        step = max(1, _BATCH_ENTRIES // (grid.y.cells * self.is_bubble.size**2))
        batches = []
        for start in range(0, grid.x.cells, step):
            full = cell_matrices(grid, tensor, slice(start, start + step))
            coupling = full[:, inner[:, None], outer]
            inverse = np.linalg.inv(full[:, inner[:, None], inner])
            extension = inverse @ coupling
            condensed = full[:, outer[:, None], outer] - coupling.mT @ extension
            batches.append((condensed, extension, inverse))
        self.matrices, self.extension, self.inverse = map(
            np.concatenate, zip(*batches, strict=True)
        )

    def solve(self, local_load: Array, traces: Array) -> Array:
        """The field for a load on the cells' local bases, with `traces` added to the space."""
        load = self.grid.by_cell(local_load)
        bubble_load = load[:, self.is_bubble]
        forces = load[:, ~self.is_bubble] - _each(self.extension.mT, bubble_load)
        field = self.lift @ traces
        field += self.basis @ self._minimise(forces - _each(self.matrices, self.gather @ field))
        bubbles = _each(self.inverse, bubble_load) - _each(self.extension, self.gather @ field)
        field[self.bubbles] = bubbles.ravel()
        return field.reshape(self.grid.shape)

    def _minimise(self, forces: Array) -> Array:
        """Conjugate gradients, with residuals formed cell by cell in the local bases.

        The assembled matrix forgets soft cells beside very stiff ones, as in a thin barrier. Its
        factors then serve as a preconditioner; otherwise the first step is the whole solve.
        """
        solution, direction = np.zeros((2, self.local.shape[1]))
        image, curvature = np.zeros_like(solution), 1.0
        for _ in range(_MAX_ITERATIONS):
            unbalanced = forces - _each(self.matrices, self.local @ solution)
            residual = self.local.T @ unbalanced.ravel()
            descent = self.precondition(residual)
            direction = descent - (descent @ image / curvature) * direction
            image = self.local.T @ _each(self.matrices, self.local @ direction).ravel()
            curvature = direction @ image
            if not curvature > 0:
                break
            step = direction @ residual / curvature
            solution = solution + step * direction
            if step**2 * curvature <= (100 * EPS) ** 2 * (self.diagonal @ solution**2):
                break
        return solution


def _each(matrices: Array, vectors: Array) -> Array:
    return np.einsum("cij,cj->ci", matrices, vectors.reshape(len(matrices), matrices.shape[2]))
