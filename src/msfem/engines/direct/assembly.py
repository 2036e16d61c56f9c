"""Cell matrices and loads in each cell's local basis, for all cells at once.

It is the fast twin of the scikit-fem form in `paper/offline/bilinear.py`, and tested equal to it.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from msfem.arrays import Array, Sparse, Vector
from msfem.engines.direct.fronts import cell_points
from msfem.engines.direct.moments import LoadMoments, Moments
from msfem.problem.medium import Tensor
from msfem.spaces.axis import lobatto, local_slopes, local_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid

_BATCH_ENTRIES = 2**17


def cell_matrices(grid: Grid, tensor: Tensor, columns: slice = slice(None)) -> Array:
    """∫ T∇u·∇v for the weights T, indexed [cell, u, v], on a run of columns of cells."""
    n = grid.degree + 1
    points = 2 * grid.degree + 1
    t = gauss(points)[0]
    value, slope = local_values(t, grid.degree), local_slopes(t, grid.degree)
    hx, hy = grid.x.widths[columns, None, None, None], grid.y.widths[:, None, None]

    def term(weights: Array, scale: Array, in_x: Vector, in_y: Vector) -> Array:
        cells = weights.reshape(-1, points, grid.y.cells, points)[columns].transpose(0, 2, 1, 3)
        left, right = (np.einsum("qi,qk->qik", *f).reshape(points, -1) for f in (in_x, in_y))
        return left.T @ (cells * scale) @ right

    total = term(tensor.xx, 1 / hx**2, (slope, slope), (value, value))
    total += term(tensor.yy, 1 / hy**2, (value, value), (slope, slope))
    if tensor.xy is not None:
        total += term(tensor.xy, 1 / (hx * hy), (slope, value), (value, slope))
        total += term(tensor.xy, 1 / (hx * hy), (value, slope), (slope, value))
    return total.reshape(-1, n, n, n, n).transpose(0, 1, 3, 2, 4).reshape(-1, n * n, n * n)


def matrix_batches(grid: Grid, tensor: Tensor) -> Iterator[Array]:
    """The matrices of all cells, a few columns at a time."""
    step = max(1, _BATCH_ENTRIES // (grid.y.cells * (grid.degree + 1) ** 4))
    return (cell_matrices(grid, tensor, slice(k, k + step)) for k in range(0, grid.x.cells, step))


def nodal_stiffness(grid: Grid, tensor: Tensor) -> Sparse:
    """The assembled sparse matrix of ∫ T∇u·∇v, for values at the grid's nodes."""
    from scipy import sparse

    along_one_axis = np.linalg.inv(local_values(lobatto(grid.degree), grid.degree))
    to_local = np.kron(along_one_axis, along_one_axis)
    matrices = to_local.T @ cell_matrices(grid, tensor) @ to_local
    places, columns, rows = _pattern(grid.x.cells, grid.y.cells, grid.degree)
    entries = np.bincount(places, matrices.ravel())
    return sparse.csr_array((entries, columns, rows), (grid.size, grid.size))


@lru_cache(maxsize=32)
def _pattern(nx: int, ny: int, degree: int) -> tuple[Array, Array, Array]:
    """The place of each entry of the cells' matrices in a CSR matrix, and that one's indices."""
    stride = ny * degree + 1
    size = stride * (nx * degree + 1)
    starts = np.add.outer(np.arange(nx) * stride, np.arange(ny)).reshape(-1, 1) * degree
    points = starts + cell_points(degree, stride)
    keys, places = np.unique(points[:, :, None] * size + points[:, None], return_inverse=True)
    rows = np.searchsorted(keys, size * np.arange(size + 1))
    return places.ravel(), (keys % size).astype(np.int32), rows.astype(np.int32)


def gradient_load(moments: Moments, weights: Vector) -> Array:
    """v ↦ ∫ G·∇v for the weights G, as an [x, y] array over the cells' local bases."""
    x, y = moments.x, moments.y
    return x.slopes.T @ weights[0] @ y.values + x.values.T @ weights[1] @ y.slopes


def curl_load(moments: Moments, weights: Vector) -> Array:
    """v ↦ ∫ G·curl v for the weights G, as an [x, y] array over the cells' local bases."""
    x, y = moments.x, moments.y
    return x.values.T @ weights[0] @ y.slopes - x.slopes.T @ weights[1] @ y.values


def potential_load(moments: Moments, loads: LoadMoments) -> Array:
    """The loads' own functional: F for the primal problem, and Q for an adjoint."""
    points = moments.x, moments.y
    local = moments.x.values.T @ loads.source @ moments.y.values
    if loads.pre_flux:
        local += gradient_load(moments, loads.pre_flux)
    for side, weights in loads.tractions.items():
        across = local if side.axis == 0 else local.T
        # Only the local function 1 lives at a cell's start; 1 and t both do at its end.
        last_cell = len(across) - moments.grid.degree - 1
        rows = slice(last_cell, last_cell + 2) if side.end else slice(0, 1)
        across[rows] += points[side.along].values.T @ weights
    return local


def assembled(grid: Grid, local: Array) -> Array:
    """A load on the cells' local bases, as a flat vector over the grid's continuous basis."""
    return (grid.x.gather.T @ local @ grid.y.gather).ravel()
