"""Energies as quadratic forms, applied cell by cell."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.weights import Weight


def scatter(total: Array, numbers: Array, local: Array) -> None:
    """Numbers past the end go to the last entry."""
    np.add.at(total, _within(total, numbers).ravel(), local.astype(total.dtype, copy=False).ravel())


def _within(vector: Array, numbers: Array) -> Array:
    return np.minimum(numbers, len(vector) - 1, dtype=np.intp)


def diagonals(matrix: Array, weights: Array) -> Array:
    """Those of a component's own form on each cell, from its weights at the points."""
    squares = matrix.T**2
    return squares.sum(axis=1, keepdims=True) * weights if len(weights) == 1 else squares @ weights


class Form:
    """One term. Each of the `matrices` takes a cell's coefficients to a component at the points.

    The last entry of a vector is zero, and stands for all the `numbers` from there on.
    """

    def __init__(
        self, numbers: Array, matrices: Sequence[Array], weight: Weight, kind: type = float
    ) -> None:
        self._matrices, self._weight, self._kind = np.array(matrices), weight, kind
        self._numbers, self.batches = numbers, list(batches(numbers.shape[1], len(numbers)))

    @cached_property
    def _stiffness(self) -> tuple[Array, Array] | None:
        """Matrices and a factor for each cell, if the weight is that simple."""
        weights = self._weight.diagonal
        if weights.shape[1] > 1 or self._weight.mixed is not None:
            return None
        matrices, weights = self._matrices.mT @ self._matrices, weights[:, 0]
        shapes = weights / weights[:, :1]
        # Components whose weights are in proportion share one matrix.
        leaders = np.array(
            [next(k for k, b in enumerate(shapes) if _is_same(a, b)) for a in shapes]
        )
        kept = np.unique(leaders)
        shares = (leaders == kept[:, None]) * weights[:, 0] / weights[kept, :1]
        matrices, weights = np.tensordot(shares, matrices, 1), weights[kept]
        return matrices.astype(self._kind), weights.astype(self._kind, copy=False)

    def add_product(self, vector: Array, total: Array) -> None:
        for batch in self.batches:
            local = vector.take(numbers := _within(vector, self._numbers[:, batch]))
            if self._stiffness:
                forces = self._stiffness[0] @ local
                forces *= self._stiffness[1][:, None, batch]
            else:
                forces = self._matrices.mT @ self._weight.at(batch).times(self._matrices @ local)
            summed = forces[0] if len(forces) == 1 else forces.sum(axis=0)
            np.add.at(total, numbers.ravel(), summed.ravel())

    def add_forces(self, batch: slice, stresses: Array, total: Array) -> None:
        """The work on each coefficient of a field at the points of some cells."""
        stacked = self._matrices.reshape(-1, self._matrices.shape[2]).T
        scatter(total, self._numbers[:, batch], stacked @ stresses.reshape(stacked.shape[1], -1))

    def add_diagonal(self, total: Array) -> None:
        """For a weight that is constant on each cell."""
        squares = (self._matrices**2).sum(axis=1).T
        for batch in self.batches:
            scatter(total, self._numbers[:, batch], squares @ self._weight.diagonal[:, 0, batch])


def _is_same(first: Array, second: Array) -> bool:
    return bool(np.all(np.abs(first - second) <= 1e-12 * second))


def operator(forms: Iterable[Form]) -> Callable[[Array], Array]:
    def applied(vector: Array) -> Array:
        total = np.zeros_like(vector)
        for form in forms:
            form.add_product(vector, total)
        total[-1] = 0.0
        return total

    return applied
