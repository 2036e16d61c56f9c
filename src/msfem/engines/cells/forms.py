"""Energies as quadratic forms, applied cell by cell."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.weights import CellWeight
from msfem.spaces.de_rham import Basis, sampling


def scatter(total: Array, numbers: Array, local: Array) -> None:
    """Add local values to the entries that they number. Numbers past the end go to the last."""
    np.add.at(total, _within(total, numbers).ravel(), local.astype(total.dtype, copy=False).ravel())


def _within(vector: Array, numbers: Array) -> Array:
    """The numbers as indices of the vector, with its last entry for all those past it."""
    return np.minimum(numbers, len(vector) - 1, dtype=np.intp)


def diagonals(matrix: Array, weights: Array) -> Array:
    """The diagonal of one component's form on each cell, from its weights at the points."""
    squares = matrix.T**2
    return squares.sum(axis=1, keepdims=True) * weights if len(weights) == 1 else squares @ weights


class Form:
    """The quadratic form of one term, without an assembled matrix.

    Each of the `matrices` takes a cell's coefficients to one component at the Gauss points. The
    last entry of a vector is zero, and stands for all the `numbers` from there on.
    """

    def __init__(self, numbers: Array, matrices: Sequence[Array], weight: CellWeight) -> None:
        self._numbers = numbers
        self._matrices = np.array(matrices)
        self._weight = weight
        self.batches = list(batches(numbers.shape[1], len(numbers)))

    @cached_property
    def _stiffness(self) -> tuple[Array, Array] | None:
        """Element matrices and each cell's factors, if the weight is diagonal and constant."""
        if self._weight.diagonal.shape[1] > 1 or self._weight.mixed is not None:
            return None
        matrices = self._matrices.mT @ self._matrices
        weights = self._weight.diagonal[:, 0]
        # Components whose weights are in proportion share one matrix, that of the first of them.
        profiles = weights / weights[:, :1]
        leaders = np.array([_first_alike(profile, profiles) for profile in profiles])
        kept = np.unique(leaders)
        shares = np.where(leaders == kept[:, None], weights[:, 0] / weights[kept, :1], 0.0)
        return np.tensordot(shares, matrices, 1), weights[kept]

    def _forces(self, local: Array, batch: slice) -> Array:
        """The element matrices of a batch of cells, times their coefficients."""
        if self._stiffness:
            forces = self._stiffness[0] @ local
            forces *= self._stiffness[1][:, None, batch]
        else:
            forces = self._matrices.mT @ self._weight.at(batch).times(self._matrices @ local)
        return forces[0] if len(forces) == 1 else forces.sum(axis=0)

    def add_product(self, vector: Array, total: Array) -> None:
        """Add the form's matrix times a vector to `total`."""
        for batch in self.batches:
            numbers = _within(vector, self._numbers[:, batch])
            np.add.at(total, numbers.ravel(), self._forces(vector.take(numbers), batch).ravel())

    def add_forces(self, batch: slice, values: Array, total: Array) -> None:
        """Add to `total` the work on each basis function of a field at the points of some cells."""
        stacked = self._matrices.reshape(-1, self._matrices.shape[2]).T
        scatter(total, self._numbers[:, batch], stacked @ values.reshape(stacked.shape[1], -1))


def mass(basis: Basis) -> Array:
    """The mass matrix of a basis on the unit cube."""
    matrix = sampling(basis, tuple(p + 1 for p in basis.degrees)).matrix
    return matrix.T @ matrix


def _first_alike(row: Array, rows: Array) -> int:
    """The index of the first of some positive rows that equals this one, up to rounding."""
    return next(k for k, other in enumerate(rows) if np.all(np.abs(row - other) <= 1e-12 * other))


def operator(forms: Iterable[Form]) -> Callable[[Array], Array]:
    """The function that applies the sum of the forms' matrices."""

    def applied(vector: Array) -> Array:
        total = np.zeros_like(vector)
        for form in forms:
            form.add_product(vector, total)
        total[-1] = 0.0
        return total

    return applied
