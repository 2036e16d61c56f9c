"""Each variant of MsFEM, and its energy bound, against closed forms."""

import numpy as np
import pytest
from truths import ACROSS

from msfem.engines.direct import Moments
from msfem.engines.store import Store
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid
from replication.fine_fields import FineFields
from replication.studies import Variant, starting_mesh
from replication.windows import WindowPatch, Windows

WAVE = 2 * np.pi * 13
LAMINATE = {"coefficient": "1/(2 + 1.5*sin(2*pi*13*x))", "scale": "1/13", "boundary": ACROSS}
SMOOTH = {"source": "2*pi^2*sin(pi*x)*sin(pi*y)"}


def laminate_gradient(x, y):
    """The flux is ½ throughout."""
    return (2 + 1.5 * np.sin(WAVE * x)) / 2, 0.0, 1 / (2 + 1.5 * np.sin(WAVE * x))


def smooth_gradient(x, y):
    x, y = np.pi * x, np.pi * y
    return np.pi * np.cos(x) * np.sin(y), np.pi * np.sin(x) * np.cos(y), 1.0


def true_error(coarse, fields, exact, part=None):
    """In the broken energy norm. `exact` gives ∇u and A."""
    square, (t, weights) = 0.0, gauss(10)
    for k in part or range(len(fields)):
        grid, field = coarse.mesh.patches[k].grid, fields[k]
        x, y = ((axis.lines[:-1, None] + np.outer(axis.widths, t)).ravel() for axis in grid)
        dx, dy = (grid.sample(slope, x, y) for slope in grid.gradient(field))
        ux, uy, a = exact(x[:, None], y)
        wx, wy = (np.outer(axis.widths, weights).ravel() for axis in grid)
        square += wx @ (a * ((dx - ux) ** 2 + (dy - uy) ** 2)) @ wy
    return np.sqrt(square)


@pytest.fixture
def solved(plane_from):
    def solved(keys, cells, grid, **options):
        problem = plane_from(**keys, mesh={"coarse": [cells, cells]})
        coarse = Variant(**options).on(problem, starting_mesh(problem, grid, Store(problem.medium)))
        return problem, coarse, coarse.solve(problem.loads)

    return solved


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("layers", "formulation"), [(0, "galerkin"), (1, "petrov_galerkin")])
def test_error_falls_like_h_to_the_order(solved, order, layers, formulation):
    errors = []
    for cells in (2, 4):
        options = {"order": order, "layers": layers, "formulation": formulation}
        _, coarse, values = solved(SMOOTH, cells, (1, 4), **options)
        errors.append(true_error(coarse, coarse.fields(values), smooth_gradient))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    "options",
    [{}, {"formulation": "petrov_galerkin"}, {"order": 2}, {"order": 3}, {"order": 4}],
    ids=str,
)
def test_oversampling_removes_the_resonance_error_of_a_laminate(solved, options):
    errors = []
    for layers in (0, 1):
        _, coarse, values = solved(LAMINATE, 4, (2, 3), layers=layers, **options)
        # On the outer patches S_K ends at the boundary, where w stays affine.
        errors.append(true_error(coarse, coarse.fields(values), laminate_gradient, [5, 6, 9, 10]))
    assert errors[1] < errors[0] / 2


def test_petrov_galerkin_residual_vanishes_on_the_plain_hats(solved):
    keys = LAMINATE | {"source": "1 + y"}
    problem, coarse, values = solved(keys, 2, (2, 2), layers=1, formulation="petrov_galerkin")
    residual = size = 0.0
    for patch, field in zip(coarse.mesh.patches, coarse.fields(values), strict=True):
        x, y = (1 - np.abs(2 * axis.lines - 1) for axis in patch.grid)
        hat = patch.grid.bilinear(np.outer(x, y)).ravel()
        size += hat @ patch.load_vector(problem.loads)
        residual += hat @ (patch.load_vector(problem.loads) - patch.forces(field))
    assert size == pytest.approx(3 / 8)
    assert abs(residual) < 1e-12


@pytest.mark.parametrize("equilibration", ["edges", "vertices"])
@pytest.mark.parametrize(
    "options",
    [{}, {"layers": 1}, {"layers": 1, "formulation": "petrov_galerkin"}, {"order": 2, "layers": 1}],
    ids=str,
)
def test_energy_bound_holds_and_is_close(solved, options, equilibration):
    problem, coarse, values = solved(LAMINATE, 3, (2, 3), **options)
    pairs = PatchPairs(coarse.mesh, problem.loads, equilibration)
    bounds = estimate(problem, coarse, pairs, values, {}, {})
    error = true_error(coarse, coarse.fields(values), laminate_gradient)
    assert (bounds.nonconformity.sum() > 1e-20) == ("layers" in options)
    assert error <= bounds.energy_bound <= 2 * error


def test_patches_cut_from_the_whole_grid_give_the_same_solution(solved):
    problem, _, values = solved(LAMINATE | {"source": "exp(x*y)"}, 3, (1, 2), layers=1)
    mesh = starting_mesh(problem, (1, 2), Store(problem.medium))
    x, y = (np.unique([patch.grid[a].lines for patch in mesh.patches]) for a in (0, 1))
    windows = Windows(Moments(problem.medium, Grid.of(x, y, 2), 1))
    mesh.patches[:] = [WindowPatch(patch, windows) for patch in mesh.patches]
    assert Variant(layers=1).on(problem, mesh).solve(problem.loads) == pytest.approx(values)


def test_distance_to_a_solution_on_the_same_cells_is_the_true_error(solved):
    _, coarse, values = solved(SMOOTH, 2, (1, 2))
    x, y = (np.unique([patch.grid[a].lines for patch in coarse.mesh.patches]) for a in (0, 1))
    grid, fields = Grid.of(x, y, 2), coarse.fields(values)
    exact = FineFields(grid, [grid.interpolant(np.outer(grid.x.nodes**2, grid.y.nodes))])
    error = true_error(coarse, fields, lambda x, y: (2 * x * y, x**2, 1.0))
    assert exact.distance(coarse.mesh, fields) == pytest.approx(error, rel=1e-10)


def test_distance_to_a_fine_solution_is_the_true_error(solved):
    _, coarse, values = solved(LAMINATE, 3, (2, 2), layers=1)
    grid = Grid.of(np.linspace(0, 1, 41), np.array([0.0, 1.0]), 6)
    x = grid.x.nodes[:, None] + 0 * grid.y.nodes
    exact = FineFields(grid, [grid.interpolant(x - 0.75 * np.cos(WAVE * x) / WAVE)])
    fields = coarse.fields(values)
    assert exact.distance(coarse.mesh, fields) == pytest.approx(
        true_error(coarse, fields, laminate_gradient), rel=1e-4
    )
