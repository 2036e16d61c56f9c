"""The paper's loop, its twin, and the indicators that steer them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

from msfem.engines.store import Store
from msfem.files import FormatError
from msfem.paper.adapt import sizes
from msfem.paper.adapt.indicators import energy_indicators, goal_indicators
from msfem.paper.adapt.loop import EnergyDriver, GoalDriver, adapt
from msfem.paper.adapt.marking import mark_by_density, mark_by_error
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import DEFAULT_LEVELS, GridHierarchy
from msfem.paper.online.discretisation import Discretisation, PatchMesh
from msfem.paper.online.solve import CoarseProblem

LAMINATE = {
    "coefficient": "2 + 1.8*sin(2*pi*x*6)",
    "scale": "1/6",
    "boundary": ACROSS,
    "goals": EFFECTIVE,
    "mesh": {"coarse": [3, 3]},
}
SMOOTH = {"source": "2*pi^2*sin(pi*x)*sin(pi*y)", "mesh": {"coarse": [3, 3]}}
SMALL = [(4, 1), (4, 4)]
OBNOSOV = np.sqrt(301 / 103)
INCLUSION = {
    "coefficient": {"background": 1, "boxes": [{"box": [0.25, 0.75, 0.25, 0.75], "value": 100}]},
    "boundary": ACROSS,
    "goals": EFFECTIVE,
    "mesh": {"coarse": [3, 3]},
}


def run(
    problem, driver, handbook=None, extent="domain", caps=None, levels=DEFAULT_LEVELS, **method
):
    enrichments = {"q": Enrichment(Handbook(problem, "q", handbook), extent)} if handbook else {}
    hierarchy, store, caps = (
        GridHierarchy(problem, levels),
        Store(problem.medium),
        Caps(**caps or {}),
    )
    return list(adapt(problem, hierarchy, store, driver, enrichments, Method(**method), caps))


@pytest.mark.parametrize(("keys", "truth"), [(SMOOTH, 4 / np.pi**2), (INCLUSION, OBNOSOV)])
def test_goal_loop_meets_its_tolerance_with_sharp_bounds(plane_from, keys, truth):
    problem = plane_from(**keys)
    steps = run(problem, GoalDriver("q"), handbook=50_000)
    for step in steps:
        goal = step.estimate.goals["q"]
        assert holds(goal.bound.interval, truth)
        assert 1 <= goal.eta / abs(goal.approximation - truth) <= 1.06
    assert steps[-1].action == "met"
    assert goal.eta <= 0.01 * truth * 1.001
    assert not steps[0].estimate.coarse.discretisation.levels.any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"handbook": 2000, "extent": "local"},
        {"order": 3},
        {"formulation": "petrov_galerkin", "equilibration": "vertices"},
        {"estimate": "cauchy_schwarz", "max_layers": 0},
        {"marking": "density", "sizes": "one_step"},
    ],
    ids=str,
)
def test_goal_loop_meets_its_tolerance_with_each_option(plane_from, options):
    goals = {"q": EFFECTIVE["q"] | {"box": [0, 0.3, 0, 1]}}
    problem = plane_from(**LAMINATE | {"goals": goals, "mesh": {"coarse": [3, 1]}}, tolerance=0.1)
    steps, truth = run(problem, GoalDriver("q"), levels=SMALL, **options), np.sqrt(2**2 - 1.8**2)
    assert all(holds(step.estimate.goals["q"].bound.interval, truth) for step in steps)
    assert steps[-1].action == "met"
    assert steps[-1].estimate.goals["q"].approximation == pytest.approx(truth, rel=0.11)


def test_loop_that_stops_on_the_indicator_does_not_claim_a_guarantee(plane_from):
    last = run(plane_from(**SMOOTH), GoalDriver("q"), estimate="dwr")[-1]
    assert last.action == "indicated"
    assert last.estimate.goals["q"].approximation == pytest.approx(4 / np.pi**2, rel=0.02)


def test_each_step_changes_one_parameter_and_refines_h_with_no_fine_solve(plane_from):
    steps = run(plane_from(**LAMINATE, tolerance=0.15), EnergyDriver(), levels=SMALL)
    assert {step.action for step in steps} == {"micro", "over", "macro", "met"}
    for step, following in pairwise(steps):
        old, new = (s.estimate.coarse.discretisation for s in (step, following))
        assert np.any(old.levels != new.levels) == (step.action == "micro")
        assert np.any(old.layers != new.layers) == (step.action == "over")
        assert (old.tree is not new.tree) == (step.action == "macro")
        assert (step.estimate.coarse.mesh is following.estimate.coarse.mesh) == (
            step.action != "micro"
        )


def test_rounding_does_not_change_a_mesh(plane_from):
    """A symmetric problem is full of ties, and scaling A changes every rounding error."""
    meshes = []
    for factor in (1, np.pi / 7):
        problem = plane_from(**SMOOTH, coefficient=factor, tolerance=0.12)
        meshes.append(run(problem, EnergyDriver(), levels=SMALL)[-1].estimate.coarse.discretisation)
    depths = [mesh.tree.depths[mesh.tree.raster] for mesh in meshes]
    assert np.array_equal(*depths) and np.array_equal(meshes[0].levels, meshes[1].levels)
    assert np.array_equal(depths[0], depths[0].T)


def test_a_priori_sizes_go_as_far_as_the_rates_ask(plane_from):
    even = np.full(4, 0.25)
    assert [sizes.halvings(even, target, 1)[0] for target in (1, 1 / 4, 1 / 5, 1 / 16)] == [
        1,
        1,
        2,
        2,
    ]
    assert sizes.halvings(even, 1 / 16, 2)[0] == 1
    hierarchy = GridHierarchy(plane_from())
    assert sizes.levels(np.array([0, 1]), even, 1 / 20, hierarchy).tolist() == [1, 3]
    assert sizes.levels(np.array([0, 1]), even, np.inf, hierarchy).tolist() == [1, 2]
    assert sizes.layers(np.array([0, 1]), even, 1 / 4, 4).tolist() == [1, 3]


def test_energy_loop_bounds_the_true_error(plane_from):
    steps = run(plane_from(**SMOOTH, tolerance=0.1), EnergyDriver())
    for step in steps:
        # For a conforming Galerkin solution, |u − u_H|² = |u|² − |u_H|².
        error = np.sqrt(np.pi**2 / 2 - step.estimate.primal.norm**2)
        assert error <= step.estimate.energy_bound <= 3 * error
    assert steps[-1].action == "met"


@pytest.mark.parametrize("cap", [{"max_steps": 2}, {"max_coarse_dofs": 5}])
def test_loop_says_when_it_stops_at_a_cap(plane_from, cap):
    steps = run(plane_from(**SMOOTH), EnergyDriver(), caps=cap)
    assert [step.action for step in steps] == ["micro", "macro", "cap"]


def indicator_totals(problem, handbook, level, layers=0, depth=0):
    hierarchy = GridHierarchy(problem, [(5, 1), (5, 3), (10, 3)])
    chosen = Discretisation.uniform(hierarchy.shape, level, layers, depth)
    coarse = CoarseProblem.on(hierarchy, Store(problem.medium), chosen, problem.loads)
    pairs = PatchPairs(coarse.mesh, problem.loads)
    adjoints = {"q": coarse.solve(problem.goals["q"].loads)}
    bounds = estimate(
        problem, coarse, pairs, coarse.solve(problem.loads), adjoints, {"q": handbook}
    )
    return energy_indicators(bounds, 3).totals, goal_indicators(bounds, bounds.goals["q"], 3).totals


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "keys", "before", "after"),
    [
        ("macro", SMOOTH, {"level": 1}, {"level": 1, "depth": 1}),
        ("micro", LAMINATE, {"level": 0}, {"level": 2}),
        ("over", LAMINATE, {"level": 2}, {"level": 2, "layers": 1}),
    ],
)
def test_each_source_dominates_alone_and_falls_with_its_own_parameter(
    plane_from, source, keys, before, after
):
    problem = plane_from(**keys)
    handbook = Enrichment(Handbook(problem, "q", 10_000))
    old, new = (indicator_totals(problem, handbook, **options) for options in (before, after))
    for was, now in zip(old, new, strict=True):
        assert max(was, key=was.get) == source
        assert now[source] < 0.6 * was[source]


def test_marking_takes_the_largest_errors_and_at_least_the_bulk():
    assert mark_by_error(np.array([4.0, 2.0, 1.0, 0.0]), 0.5).tolist() == [True, True, False, False]
    assert mark_by_error(np.array([3.0, 1.2, 1.2, 1.0, 1.0]), 0.5).tolist() == [1, 1, 1, 0, 0]
    assert not mark_by_error(np.zeros(3), 0.5).any()


def test_marking_by_density_favours_small_cells():
    errors, areas = np.array([4.0, 1.0, 0.4]), np.array([16.0, 1.0, 1.0])
    assert mark_by_density(errors, areas, 0.4).tolist() == [False, True, True]


def test_saved_handbook_gives_the_same_bound(plane_from, tmp_path):
    problem = plane_from(**INCLUSION)
    handbook = Handbook(problem, "q", 5000)
    handbook.save(tmp_path / "handbook.npz")
    assert Handbook(problem, "q", 5000, tmp_path / "handbook.npz").adjoint.total == (
        handbook.adjoint.total
    )


@pytest.mark.parametrize("change", [{"boundary": {}}, {"domain": [0, 1, 0, 2]}])
def test_saved_handbook_of_another_problem_is_refused(plane_from, tmp_path, change):
    Handbook(plane_from(**INCLUSION), "q", 5000).save(tmp_path / "handbook.npz")
    with pytest.raises(FormatError, match="not an admissible handbook"):
        Handbook(plane_from(**INCLUSION | change), "q", 5000, tmp_path / "handbook.npz")


def check_refinement(plane_from, levels, on_patches, layers, **method):
    """By symmetry, w takes the patches' common edge to the leaves' edge, but for rounding."""
    keys = {"coefficient": "exp(cos(10*pi*x) + cos(10*pi*y))", "scale": 0.2, "source": 0}
    problem = plane_from(**keys, boundary=ACROSS, mesh={"coarse": [2, 2]})
    hierarchy = GridHierarchy(problem, levels)
    mesh = PatchMesh(hierarchy, Store(problem.medium), np.array(on_patches))
    pairs, bounds = PatchPairs(mesh, problem.loads), []
    for depth in range(hierarchy.max_depth(hierarchy.top, method.get("order", 1)) + 1):
        leaves = Discretisation.uniform(hierarchy.shape, 1, layers, depth, **method)
        coarse = CoarseProblem(mesh, replace(leaves, levels=mesh.levels), problem.loads)
        solution = estimate(problem, coarse, pairs, coarse.solve(problem.loads), {}, {})
        bounds.append(solution.energy_bound)
    assert np.all(bounds[1:] <= 1.1 * np.minimum.accumulate(bounds)[:-1])
    assert solution.nonconformity.sum() < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("layers", [0, 1, 2])
@pytest.mark.parametrize(
    "method",
    [{}, {"order": 2}, {"order": 3}, {"order": 4}, {"formulation": "petrov_galerkin"}],
    ids=str,
)
def test_smaller_leaves_never_make_the_error_much_larger(plane_from, layers, method):
    check_refinement(plane_from, [(3, 3)], [1, 1, 1, 1], layers, **method)


@pytest.mark.parametrize(("levels", "layers"), [([(3, 3), (3, 4)], 0), ([(6, 1), (3, 2)], 1)])
def test_smaller_leaves_open_no_slit_between_levels(plane_from, levels, layers):
    check_refinement(plane_from, levels, [1, 2, 2, 1], layers)
