"""The batched solver, against its plain twin."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skfem_matrices import diffusion_matrices

from msfem.engines.direct.assembly import nodal_stiffness
from msfem.engines.direct.moments import Moments
from msfem.paper.offline.substructure import Substructure
from msfem.spaces.grid import Grid


@pytest.mark.parametrize(("nx", "ny", "degree"), [(1, 1, 1), (1, 7, 2), (13, 5, 3), (21, 18, 1)])
def test_dissection_gives_the_schur_complement_of_scikit_fem(plane_from, nx, ny, degree):
    medium = plane_from(coefficient={"xx": "2 + x", "yy": "1 + x*y", "xy": "y/3"}).medium
    grid = Grid.of(np.linspace(0, 1, nx + 1) ** 2, np.linspace(0, 1, ny + 1), degree)
    weights, outer = Moments(medium, grid, 2).coefficient, grid.on_boundary
    to_local = sparse.kron(grid.x.gather.sparse(), grid.y.gather.sparse(), "csr")
    to_local = to_local[
        grid.by_cell(np.arange(grid.local_size).reshape(nx * (degree + 1), -1)).ravel()
    ]
    matrix = (to_local.T @ sparse.block_diag(diffusion_matrices(grid, weights)) @ to_local).tocsr()
    to_nodes = sparse.kron(grid.x.at(grid.x.nodes), grid.y.at(grid.y.nodes))
    assert abs(to_nodes.T @ nodal_stiffness(grid, weights) @ to_nodes - matrix).max() < 1e-10
    expected, coupling = matrix[outer][:, outer].toarray(), matrix[~outer][:, outer].toarray()
    if coupling.size:
        expected -= coupling.T @ spsolve(matrix[~outer][:, ~outer].tocsc(), coupling)
    complement = Substructure(grid, weights).gram
    assert complement == pytest.approx(expected, abs=1e-10)
