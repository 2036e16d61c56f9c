"""Sparse factorisation of matrices that are positive semidefinite, or nearly so."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from msfem.arrays import EPS, Array, Sparse

_PANELS = {"panel_size": 4, "relax": 2}  # a third faster than SuperLU's own, on coarse problems

Solve = Callable[[Array], Array]


def compact(matrix: Sparse) -> Sparse:
    """The matrix in CSR form with indices of 32 bits, which its products inherit."""
    rows = matrix.tocsr()
    indices = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return sparse.csr_array((rows.data, *indices), rows.shape)


def factorise(matrix: Sparse, shift: float = 8 * EPS, symmetric: bool = True) -> Solve:
    """A solver for the matrix with its diagonal raised by the factor 1 + shift.

    The shift keeps the pivots positive where rounding, or an empty basis function, would not.
    No bound rests on an exact solve.
    """
    if not matrix.shape[0]:
        return lambda load: load
    diagonal = np.abs(matrix.diagonal())
    matrix = (matrix + sparse.diags_array(np.where(diagonal > 0, shift * diagonal, 1.0))).tocsc()
    threshold = 0.0 if symmetric else 0.01  # zero keeps every pivot on the diagonal
    pivoting = {"diag_pivot_thresh": threshold, "options": {"SymmetricMode": True}}
    try:
        return splu(matrix, "MMD_AT_PLUS_A", **pivoting, **_PANELS).solve
    except RuntimeError as error:  # SuperLU's one exception, for two quite different failures
        kind = MemoryError if "alloc" in str(error).lower() else np.linalg.LinAlgError
        raise kind(str(error)) from error
