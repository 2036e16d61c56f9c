"""The offline bases, the store and the online solves."""

from dataclasses import replace

import numpy as np
import pytest
from skfem_matrices import diffusion_matrices
from truths import ACROSS, EFFECTIVE, REFERENCE, case_file

import msfem.paper.online.solve
from msfem import ProblemError, check_admissibility
from msfem.api.problems import read_for_the_paper
from msfem.engines.direct.assembly import cell_matrices
from msfem.engines.direct.moments import Moments
from msfem.engines.store import Store
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.bilinear import BilinearProblem
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.offline.patch import Patch
from msfem.paper.offline.stage import Shard, fill_store, gather
from msfem.paper.offline.substructure import Substructure
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.lagrange import Lagrange
from msfem.paper.online.quadtree import Quadtree
from msfem.paper.online.recovery import recover
from msfem.paper.online.solve import CoarseProblem
from msfem.spaces.grid import Grid

WAVY = {
    "coefficient": "3 + cos(2*pi*x/0.11) + cos(2*pi*y/0.11)",
    "scale": 0.11,
    "source": 1,
    "mesh": {"coarse": [3, 3]},
}


def coarse_problem(problem, levels=((5, 1),), layers=0, splits=(), **method):
    hierarchy = GridHierarchy(problem, levels)
    tree = Quadtree.of_patches(hierarchy.shape)
    for leaves in splits:
        tree = tree.split(np.isin(np.arange(len(tree.depths)), leaves))
    climbed = 1 + np.arange(hierarchy.patches) % hierarchy.top
    chosen = Discretisation(tree, np.full(hierarchy.patches, layers), climbed, **method)
    return CoarseProblem.on(hierarchy, Store(problem.medium), chosen, problem.loads)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_batched_assembly_equals_scikit_fem(plane_from, degree):
    problem = plane_from(coefficient={"xx": "2 + sin(7*x)", "yy": "1 + x*y", "xy": "0.3*cos(y)"})
    grid = Grid.of(np.array([0, 0.2, 0.7, 1]), np.array([0, 0.6, 1]), degree)
    weights = Moments(problem.medium, grid, 2).coefficient
    assert abs(cell_matrices(grid, weights) - diffusion_matrices(grid, weights)).max() < 1e-12


@pytest.mark.parametrize("x", [[0, 1], [0, 0.4, 1], [0, 0.1, 0.2, 0.5, 0.7, 0.8, 1]])
def test_scikit_fem_and_our_own_solver_solve_one_local_problem(plane_from, x):
    problem = plane_from(coefficient={"xx": "2 + sin(7*x)", "yy": "1 + x*y", "xy": "0.3*cos(y)"})
    grid = Grid.of(np.array(x, float), np.array([0, 0.3, 0.5, 0.6, 1]), 1)
    weights, rng = Moments(problem.medium, grid, 2).coefficient, np.random.default_rng(0)
    trace, on_cells = rng.random(grid.on_boundary.sum()), rng.random((2 * grid.x.cells, 8))
    results = []
    for local in (BilinearProblem(grid, weights), Substructure(grid, weights)):
        load = local.load(on_cells)
        fields = local.extension(trace, load), local.extension(np.eye(len(trace)))
        results.append([local.gram, local.work(load), *fields])
    for theirs, ours in zip(*results, strict=True):
        assert theirs == pytest.approx(ours, abs=1e-10)


def test_every_bilinear_local_problem_is_scikit_fems(plane_from, monkeypatch):
    monkeypatch.delattr(Substructure, "__init__")
    problem = plane_from(**WAVY)
    coarse = coarse_problem(problem, ((2, 1), (4, 1)), layers=1)
    pair = PatchPairs(coarse.mesh, problem.loads).pair(
        coarse, problem.loads, coarse.solve(problem.loads)
    )
    assert check_admissibility(pair).ok


def test_oversampled_coordinate_follows_the_resistance_of_a_laminate(plane_from):
    problem = plane_from(coefficient="1/(2 + sin(20*pi*x))", scale=0.1, mesh={"coarse": [5, 5]})
    patch = Patch(GridHierarchy(problem, [(3, 3)]), Store(problem.medium), 12, 1)
    x = np.linspace(0.4, 0.6, 41)
    exact = (x - 0.4 + (1 - np.cos(20 * np.pi * x)) / (40 * np.pi)) / 0.2

    def error_on_the_edge(layers):
        return np.ptp(
            patch.grid.sample(patch.harmonic(layers)[0], x, np.array([0.4]))[:, 0] - exact
        )

    assert error_on_the_edge(0) > 0.07
    assert error_on_the_edge(2) < error_on_the_edge(0) / 20


@pytest.mark.parametrize("layers", [0, 1])
@pytest.mark.parametrize("splits", [(), ([4], [8])])
@pytest.mark.parametrize("order", [1, 4])
def test_basis_is_a_partition_of_unity(plane_from, layers, splits, order):
    coarse = coarse_problem(plane_from(**WAVY), ((3, 1), (3, 2)), layers, splits, order=order)
    fields = coarse.fields(np.ones(len(coarse.lagrange.nodes)))
    for patch, field in zip(coarse.mesh.patches, fields, strict=True):
        assert field == pytest.approx(patch.grid.one, abs=1e-12)


@pytest.mark.parametrize(
    ("layers", "splits", "conforming"),
    [(0, (), True), (0, ([4], [8]), True), (1, (), False), (1, (range(9), [8]), True)],
)
@pytest.mark.parametrize("order", [1, 3])
def test_only_oversampling_on_large_leaves_breaks_conformity(
    plane_from, layers, splits, conforming, order
):
    problem = plane_from(**WAVY)
    coarse = coarse_problem(problem, ((3, 1), (6, 1))[: 2 - layers], layers, splits, order=order)
    fields = coarse.fields(coarse.solve(problem.loads))
    recovered = recover(coarse.mesh, problem.loads, fields)
    change = max(np.abs(a - b).max() for a, b in zip(fields, recovered, strict=True))
    assert (change < 1e-12) == conforming


def test_primal_and_adjoint_share_a_factorisation_and_give_one_value(plane_from, monkeypatch):
    problem = plane_from(**WAVY, goals={"q": {"kind": "mean", "box": [0.1, 0.3, 0.5, 0.9]}})
    calls, factorise = [], msfem.paper.online.solve.factorise
    monkeypatch.setattr(
        msfem.paper.online.solve, "factorise", lambda *a: calls.append(a) or factorise(*a)
    )
    coarse, goal = coarse_problem(problem, splits=([4],)), problem.goals["q"].loads
    u, z = coarse.fields(coarse.solve(problem.loads)), coarse.fields(coarse.solve(goal))
    assert len(calls) == 1
    # Galerkin orthogonality: Q(u_H) = B(u_H, z_H) = F(z_H).
    assert coarse.goal_value(u, problem.loads, goal) == pytest.approx(
        coarse.goal_value(z, goal, problem.loads), rel=1e-12
    )


def test_step_zero_sees_only_the_mean_coefficient(plane_from):
    problem = plane_from(coefficient="2 + sin(16*pi*x)", boundary=ACROSS, goals=EFFECTIVE)
    hierarchy = GridHierarchy(problem)
    start = Discretisation.uniform(hierarchy.shape)
    coarse = CoarseProblem.on(hierarchy, Store(problem.medium), start, problem.loads)
    fields = coarse.fields(coarse.solve(problem.loads))
    assert coarse.goal_value(fields, problem.loads, problem.goals["q"].loads) == pytest.approx(2)


def test_conforming_msfem_has_the_error_that_an_independent_solver_measured():
    problem = read_for_the_paper(case_file("flow"))
    coarse = coarse_problem(problem, [(5, 2)])
    fields = coarse.fields(coarse.solve(problem.loads))
    value = coarse.goal_value(fields, problem.loads, problem.goals["well"].loads)
    assert 1 - value / REFERENCE["flow", "well"][0] == pytest.approx(0.52, abs=0.01)


def test_patches_too_large_for_their_scale_are_refused(plane_from):
    with pytest.raises(ProblemError, match=r"problem\.yaml: .*raise mesh\.coarse"):
        GridHierarchy(plane_from(scale=1e-9))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_quadtree_stays_balanced_and_its_functions_continuous(order):
    rng, tree = np.random.default_rng(0), Quadtree.of_patches((3, 2))
    for _ in range(5):
        tree = tree.split(rng.uniform(size=len(tree.depths)) < 0.15 + (len(tree.depths) < 7) / 2)
    assert np.sum(tree.sizes**2) == 6
    assert all(np.abs(np.diff(tree.depths[tree.raster], axis=a)).max() == 1 for a in (0, 1))
    lagrange = Lagrange(tree, order)
    regular, continuity = lagrange.continuity
    assert len(regular) < len(lagrange.nodes)
    values = continuity @ rng.normal(size=len(regular))

    def at(x, y):
        leaves, s, t = tree.locate(0, x, y)
        return np.sum(values[lagrange.leaf_nodes[leaves]] * lagrange.values(s, t), axis=-1)

    x, y = rng.integers(1, 3 * tree.resolution, 500) / tree.resolution, rng.uniform(0, 2, 500)
    assert at(x - 1e-12, y) == pytest.approx(at(x + 1e-12, y), abs=1e-7)


@pytest.mark.parametrize("order", [1, 2])
def test_refinement_recomputes_only_near_the_change_and_gives_the_same_solution(plane_from, order):
    problem = plane_from(**WAVY | {"mesh": {"coarse": [4, 4]}})
    before = coarse_problem(problem, layers=1, order=order)
    chosen = replace(
        before.discretisation, tree=before.discretisation.tree.split(np.arange(16) == 0)
    )
    solved = before.mesh.store.computed
    after = CoarseProblem(before.mesh, chosen, problem.loads, before)
    assert after.mesh.store.computed == solved
    kept = [a.matrix is b.matrix for a, b in zip(after.elements, before.elements, strict=True)]
    assert np.flatnonzero(np.logical_not(kept)).tolist() == [0, 1, 4, 5]
    fresh = CoarseProblem(before.mesh, chosen, problem.loads)
    assert after.solve(problem.loads) == pytest.approx(fresh.solve(problem.loads), abs=1e-13)


def test_store_is_filled_in_shards_and_then_only_read(plane_from, tmp_path):
    problem = plane_from(**WAVY)
    hierarchy, store = GridHierarchy(problem, [(2, 1)]), Store(problem.medium, tmp_path / "store")
    shards = [Store(problem.medium, tmp_path / name) for name in "ab"]
    assert [fill_store(hierarchy, s, [1], Shard(k, 2)) for k, s in enumerate(shards)] == [40, 32]
    gather([shard.directory for shard in shards], store.directory)
    assert fill_store(hierarchy, store, [1], Shard()) == 0
    fresh = Patch(hierarchy, Store(problem.medium), 4, 1).harmonic(1)
    assert Patch(hierarchy, store, 4, 1).harmonic(1) == pytest.approx(fresh, abs=1e-13)
    assert store.computed == 0


@pytest.mark.parametrize("fault", ["truncated", "flipped", "other version", "other medium"])
def test_store_does_not_trust_an_entry_that_does_not_fit(plane_from, tmp_path, fault):
    problem = plane_from(coefficient="2 + a*x", parameters={"a": 1})
    grids, store = [Grid.of(*2 * [np.array([0.0, 1.0])], 1)], Store(problem.medium, tmp_path / "s")
    store.get("harmonic", grids, lambda: np.full(100, 1.5))
    (entry,) = store.directory.iterdir()
    if fault == "truncated":
        entry.write_bytes(entry.read_bytes()[:200])
    elif fault == "flipped":
        entry.write_bytes(entry.read_bytes().replace(np.float64(1.5).tobytes(), bytes(8), 1))
    elif fault == "other version":
        np.savez(entry, format="msfem-harmonic/99", values=np.full(100, 1.5))
    else:
        other = plane_from(coefficient="2 + a*x", parameters={"a": 1.0000001}).medium
        store = Store(other, store.directory)
    assert store.get("harmonic", grids, lambda: np.zeros(1)).tolist() == [0]
