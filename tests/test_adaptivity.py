"""The paper's loop, its twin, and the indicators that steer them."""

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

from msfem.adapt.estimate import estimate
from msfem.adapt.handbook import Handbook
from msfem.adapt.indicators import energy_indicators, goal_indicators
from msfem.adapt.loop import EnergyDriver, GoalDriver, Settings, adapt
from msfem.adapt.marking import mark
from msfem.bounds.patch_pairs import PatchPairs
from msfem.files import FormatError
from msfem.offline.ladder import Ladder
from msfem.offline.store import Store
from msfem.online.discretisation import Discretisation, PatchMesh
from msfem.online.quadtree import Quadtree
from msfem.online.solve import CoarseProblem

LAMINATE = {
    "coefficient": "2 + 1.8*sin(2*pi*x*6)",
    "scale": "1/6",
    "boundary": ACROSS,
    "goals": EFFECTIVE,
    "mesh": {"coarse": [3, 3]},
}
SMOOTH = {"source": "2*pi^2*sin(pi*x)*sin(pi*y)", "mesh": {"coarse": [3, 3]}}
OBNOSOV = np.sqrt(301 / 103)
INCLUSION = {
    "coefficient": {"background": 1, "boxes": [{"box": [0.25, 0.75, 0.25, 0.75], "value": 100}]},
    "boundary": ACROSS,
    "goals": EFFECTIVE,
    "mesh": {"coarse": [3, 3]},
}


def run(problem, driver, handbooks, **settings):
    store = Store(problem.medium)
    return list(adapt(problem, Ladder(problem), store, driver, handbooks, Settings(**settings)))


@pytest.mark.parametrize(("keys", "truth"), [(SMOOTH, 4 / np.pi**2), (INCLUSION, OBNOSOV)])
def test_goal_loop_meets_its_tolerance_with_sharp_bounds(problem_from, keys, truth):
    problem = problem_from(**keys)
    steps = run(problem, GoalDriver("q"), {"q": Handbook(problem, "q", 50_000)})
    for step in steps:
        goal = step.estimate.goals["q"]
        assert holds(goal.bound.interval, truth)
        assert 1 <= goal.eta / abs(goal.approximation - truth) <= 1.06
    assert steps[-1].action == "met"
    assert goal.eta <= 0.01 * truth * 1.001
    assert not steps[0].estimate.coarse.discretisation.rungs.any()


def test_goal_loop_converges_without_enrichment(problem_from):
    last = run(problem_from(**SMOOTH), GoalDriver("q"), {})[-1]
    assert last.action == "met"
    assert last.estimate.goals["q"].approximation == pytest.approx(4 / np.pi**2, rel=0.01)


def test_energy_loop_bounds_the_true_error(problem_from):
    steps = run(problem_from(**SMOOTH, tolerance=0.1), EnergyDriver(), {})
    for step in steps:
        # For a conforming Galerkin solution, |u − u_H|² = |u|² − |u_H|².
        error = np.sqrt(np.pi**2 / 2 - step.estimate.primal.norm**2)
        assert error <= step.estimate.energy_bound <= 3 * error
    assert steps[-1].action == "met"


@pytest.mark.parametrize("cap", [{"max_steps": 1}, {"max_coarse_dofs": 5}])
def test_loop_says_when_it_stops_at_a_cap(problem_from, cap):
    steps = run(problem_from(**SMOOTH), EnergyDriver(), {}, **cap)
    assert [step.action for step in steps] == ["macro", "cap"]


def indicator_totals(problem, handbook, rung, layers=0, depth=0):
    ladder, tree = Ladder(problem, [(5, 1), (5, 3), (10, 3)]), Quadtree.of_patches((3, 3))
    for _ in range(depth):
        tree = tree.split(np.ones(len(tree.depths), bool))
    chosen = Discretisation(tree, np.full(9, layers), np.full(9, rung))
    mesh = PatchMesh(ladder, Store(problem.medium), chosen.rungs)
    coarse, pairs = CoarseProblem(mesh, chosen, problem.loads), PatchPairs(mesh, problem.loads)
    adjoints = {"q": coarse.solve(problem.goals["q"].loads)}
    found = estimate(problem, coarse, pairs, coarse.solve(problem.loads), adjoints, {"q": handbook})
    return energy_indicators(found, 3).totals, goal_indicators(found, found.goals["q"], 3).totals


@pytest.mark.parametrize(
    ("source", "keys", "before", "after"),
    [
        ("macro", SMOOTH, {"rung": 1}, {"rung": 1, "depth": 1}),
        ("micro", LAMINATE, {"rung": 0}, {"rung": 2}),
        ("over", LAMINATE, {"rung": 2}, {"rung": 2, "layers": 1}),
    ],
)
def test_each_source_dominates_alone_and_falls_with_its_own_parameter(
    problem_from, source, keys, before, after
):
    problem = problem_from(**keys)
    handbook = Handbook(problem, "q", 10_000)
    old, new = (indicator_totals(problem, handbook, **options) for options in (before, after))
    for was, now in zip(old, new, strict=True):
        assert max(was, key=was.get) == source
        assert now[source] < 0.6 * was[source]


def test_marking_takes_the_largest_errors_and_at_least_the_bulk():
    assert mark(np.array([4.0, 2.0, 1.0, 0.0]), 0.5).tolist() == [True, True, False, False]
    assert mark(np.array([3.0, 1.2, 1.2, 1.0, 1.0]), 0.5).tolist() == [1, 1, 1, 0, 0]
    assert not mark(np.zeros(3), 0.5).any()


def test_saved_handbook_gives_the_same_bound(problem_from, tmp_path):
    problem = problem_from(**INCLUSION)
    handbook = Handbook(problem, "q", 5000)
    handbook.save(tmp_path / "handbook.npz")
    assert Handbook(problem, "q", 5000, tmp_path / "handbook.npz").adjoint.total == (
        handbook.adjoint.total
    )


@pytest.mark.parametrize("change", [{"boundary": {}}, {"domain": [0, 1, 0, 2]}])
def test_saved_handbook_of_another_problem_is_refused(problem_from, tmp_path, change):
    Handbook(problem_from(**INCLUSION), "q", 5000).save(tmp_path / "handbook.npz")
    with pytest.raises(FormatError, match="not an admissible handbook"):
        Handbook(problem_from(**INCLUSION | change), "q", 5000, tmp_path / "handbook.npz")
