"""Energies as quadratic forms, applied cell by cell."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.tiles import circulations, curl_maps
from msfem.proof.cells.weights import CellWeight
from msfem.spaces.de_rham import Basis, Degrees, flux_basis, sampling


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
        self, numbers: Array, matrices: Sequence[Array], weight: CellWeight, kind: type = float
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

    def _numbered(self, vector: Array) -> Iterable[Array]:
        """For each batch."""
        return (_within(vector, self._numbers[:, batch]) for batch in self.batches)

    def _forces(self, local: Array, batch: slice) -> Array:
        if self._stiffness:
            forces = self._stiffness[0] @ local
            forces *= self._stiffness[1][:, None, batch]
        else:
            forces = self._matrices.mT @ self._weight.at(batch).times(self._matrices @ local)
        return forces[0] if len(forces) == 1 else forces.sum(axis=0)

    def add_product(self, vector: Array, total: Array) -> None:
        for batch, numbers in zip(self.batches, self._numbered(vector), strict=True):
            np.add.at(total, numbers.ravel(), self._forces(vector.take(numbers), batch).ravel())

    def add_forces(self, batch: slice, stresses: Array, total: Array) -> None:
        """The work on each coefficient of a field at the points of some cells."""
        stacked = self._matrices.reshape(-1, self._matrices.shape[2]).T
        scatter(total, self._numbers[:, batch], stacked @ stresses.reshape(stacked.shape[1], -1))

    def add_diagonal(self, total: Array) -> None:
        """For a weight that is constant on each cell."""
        squares = (self._matrices**2).sum(axis=1).T
        for batch in self.batches:
            scatter(total, self._numbers[:, batch], squares @ self._weight.diagonal[:, 0, batch])


class TileForm(Form):
    """It is small enough to keep each batch's numbers ready. None may be past the last entry."""

    @cached_property
    def _ready(self) -> list[Array]:
        return [self._numbers[:, batch].astype(np.intp, order="C") for batch in self.batches]

    def _numbered(self, vector: Array) -> Iterable[Array]:
        return self._ready


class CurlForm(TileForm):
    """That of stream functions, by way of the flux's components: their matrices are far smaller."""

    def __init__(self, numbers: Array, degrees: Degrees, weight: CellWeight, kind: type) -> None:
        from scipy.sparse import csr_array

        counts = tuple(p + 1 for p in degrees)
        super().__init__(
            numbers, [each.matrix for each in curl_maps(degrees, counts)], weight, kind
        )
        self._curl = csr_array(np.vstack(circulations(degrees)), dtype=kind)
        self._transposed = self._curl.T.tocsr()
        self._masses: list[Array] = [
            mass(flux_basis(degrees, a)).astype(kind) for a in range(len(degrees))
        ]
        self._ends = np.cumsum([len(each) for each in self._masses[:-1]])
        self._factors: Array = weight.diagonal[:, 0].astype(kind)

    def _forces(self, local: Array, batch: slice) -> Array:
        flows = self._curl @ local
        parts = zip(np.split(flows, self._ends), self._masses, self._factors, strict=True)
        for own, matrix, factors in parts:
            np.multiply(matrix @ own, factors[batch], out=own)
        return self._transposed @ flows


def mass(basis: Basis) -> Array:
    matrix = sampling(basis, tuple(p + 1 for p in basis.degrees)).matrix
    return matrix.T @ matrix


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
