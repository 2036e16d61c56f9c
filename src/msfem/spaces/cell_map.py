"""A matrix with the same dense block for each cell of an axis.

On whole fields it is faster than a sparse matrix, and it spares `certify` the import of SciPy.
"""

from dataclasses import dataclass, replace

import numpy as np

from msfem.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class CellMap:
    """The matrix whose rows for cell k are `scales[k] * block`, from column k·`step` on.

    Neighbouring cells may share one column.
    """

    block: Array
    cells: int
    step: int
    scales: Array | None = None
    is_transposed: bool = False
    __array_ufunc__ = None  # so that `array @ self` comes here

    @property
    def T(self) -> "CellMap":
        return replace(self, is_transposed=not self.is_transposed)

    def __matmul__(self, array: Array) -> Array:
        rows, columns = self.block.shape
        n = self.cells
        blocks = self.block if self.scales is None else self.scales[:, None, None] * self.block
        flat = np.ascontiguousarray(array).reshape(len(array), -1)
        if not self.is_transposed:
            # Each cell's rows of the array, as overlapping views that need no copy.
            strides = self.step * flat.strides[0], *flat.strides
            windows = np.ndarray((n, columns, flat.shape[1]), flat.dtype, flat, 0, strides)
            return (blocks @ windows).reshape(n * rows, *array.shape[1:])
        parts = blocks.mT @ flat.reshape(n, rows, -1)
        return self._joined(parts[None])[0].reshape(-1, *array.shape[1:])

    def __rmatmul__(self, array: Array) -> Array:
        rows, columns = self.block.shape
        n = self.cells
        if self.is_transposed:
            flat = np.ascontiguousarray(array)
            strides = flat.strides[0], self.step * flat.itemsize, flat.itemsize
            windows = np.ndarray((len(flat), n, columns), flat.dtype, flat, 0, strides)
            windows = windows if self.scales is None else windows * self.scales[:, None]
            return (windows.reshape(-1, columns) @ self.block.T).reshape(len(array), n * rows)
        parts = (array.reshape(-1, rows) @ self.block).reshape(len(array), n, columns)
        if self.scales is not None:
            parts *= self.scales[:, None]
        return self._joined(parts[..., None])[..., 0]

    def _joined(self, parts: Array) -> Array:
        """Add up parts that are indexed [before, cell, column, after]."""
        before, n, columns, after = parts.shape
        if columns == self.step:
            return parts.reshape(before, -1, after)
        joined = np.zeros((before, n + 1, self.step, after))
        joined[:, :-1] = parts[:, :, :-1]
        joined[:, 1:, 0] += parts[:, :, -1]
        return joined.reshape(before, -1, after)[:, : n * self.step + 1]

    def sparse(self) -> Sparse:
        from scipy import sparse

        rows, columns = self.block.shape
        i, j = np.nonzero(self.block)
        cell = np.arange(self.cells)[:, None]
        scales = np.ones(self.cells) if self.scales is None else self.scales
        where = (cell * rows + i).ravel(), (cell * self.step + j).ravel()
        shape = self.cells * rows, (self.cells - 1) * self.step + columns
        matrix = sparse.csr_array((np.outer(scales, self.block[i, j]).ravel(), where), shape)
        return matrix.T if self.is_transposed else matrix
