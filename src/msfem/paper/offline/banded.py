"""Cholesky factors of a banded matrix. On one patch they are faster than sparse ones."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.blas import dtrsm

from msfem.arrays import Array, Sparse
from msfem.engines.direct import with_least_shift


class BandedCholesky:
    """The factors LLᵀ of a positive definite matrix K. No bound rests on an exact solve."""

    def __init__(self, matrix: Sparse) -> None:
        entries = matrix.tocoo()
        depths = entries.row - entries.col
        below = depths >= 0
        self._size, self._width = matrix.shape[0], int(depths.max(initial=1))

        def factorised(shift: float) -> Array:
            bands = np.zeros((self._width + 1, self._size), order="F")
            bands[depths[below], entries.col[below]] = entries.data[below]
            bands[0] *= 1 + shift
            return cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False)

        self._bands = with_least_shift(factorised)

    def solve(self, forces: Array) -> Array:
        return cho_solve_banded((self._bands, True), forces, check_finite=False)

    def products(self, columns: Sparse) -> Array:
        """BᵀK⁻¹B for the sparse columns B, as YᵀY with LY = B.

        L is cut into square blocks as wide as its band, so that dense products do the work. A
        column is left out until it, or a later one, has an entry.
        """
        n, width = self._size, self._width
        # LAPACK keeps L[i, j] at the place i + j·width. Only the entries in the band are read.
        strides = self._bands.itemsize, self._bands.itemsize * width
        factor = as_strided(self._bands, (n, n), strides, writeable=False)
        rows, products = columns.tocsr(), np.zeros(2 * columns.shape[1:])
        solved = np.zeros((width, 0))
        for start in range(0, n, width):
            block = slice(start, start + width)
            forces, reached = rows[block], solved.shape[1]
            forces = forces.toarray()[:, : max(reached, forces.indices.max(initial=0) + 1)]
            if start:
                coupling = np.triu(factor[block, start - width : start])
                forces[:, :reached] -= coupling @ solved
            solved = dtrsm(1.0, factor[block, block], forces, lower=True)
            products[: solved.shape[1], : solved.shape[1]] += solved.T @ solved
        return products
