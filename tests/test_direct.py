"""The batched solver and the fast integrals, against their plain twins."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from truths import manufactured

from msfem.engines.direct.assembly import matrix_batches
from msfem.engines.direct.condensation import Condensed
from msfem.engines.direct.grids import first_grid
from msfem.engines.direct.moment_integrals import MomentIntegrals
from msfem.engines.direct.moments import Moments
from msfem.engines.direct.pairs import FineSolver
from msfem.paper.offline.forms import diffusion_matrix
from msfem.proof.certificate import goal_bound
from msfem.proof.energy import energy_bound
from msfem.spaces.grid import Grid


@pytest.mark.parametrize(("nx", "ny", "degree"), [(1, 1, 1), (1, 7, 2), (13, 5, 3), (21, 18, 1)])
def test_dissection_gives_the_schur_complement_of_scikit_fem(problem_from, nx, ny, degree):
    medium = problem_from(coefficient={"xx": "2 + x", "yy": "1 + x*y", "xy": "y/3"}).medium
    grid = Grid.of(np.linspace(0, 1, nx + 1) ** 2, np.linspace(0, 1, ny + 1), degree)
    weights, outer = Moments(medium, grid).coefficient, grid.on_boundary
    matrix = diffusion_matrix(grid, weights)
    expected, coupling = matrix[outer][:, outer].toarray(), matrix[~outer][:, outer].toarray()
    if coupling.size:
        expected -= coupling.T @ spsolve(matrix[~outer][:, ~outer].tocsc(), coupling)
    found = Condensed(grid, matrix_batches(grid, weights)).boundary_gram()
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_integrals_from_moments_are_the_pointwise_ones(problem_from, seed):
    problem = problem_from(**manufactured(np.random.default_rng(seed))[0] | {"tolerance": 0.1})
    moments = Moments(problem.medium, first_grid(problem, problem.cases, 10**4))
    pairs = FineSolver(moments, problem.loads).pairs(problem.cases)
    fast = MomentIntegrals.of(moments, problem.cases)
    plain = [energy_bound(pair) for pair in pairs]
    quick = [energy_bound(pair, 0, fast.constitutive_error) for pair in pairs]
    for k in range(1, len(pairs)):
        assert quick[k].cre == pytest.approx(plain[k].cre, rel=1e-5)
        expected = goal_bound(plain[0], plain[k]).interval
        found = goal_bound(quick[0], quick[k], 0, fast.inside).interval
        assert found.value == pytest.approx(expected.value, abs=1e-11)
        assert found.half_width == pytest.approx(expected.half_width, rel=0.01)
