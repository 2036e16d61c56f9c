"""The online stage: its bounds are those of quadrature, but it integrates nothing twice."""

from dataclasses import replace

import numpy as np
import pytest
from truths import ACROSS

from msfem.engines.direct import FineSolution
from msfem.engines.store import Store
from msfem.files import read_arrays, write_arrays
from msfem.paper.adapt.loop import GoalDriver, adapt
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.frontal import Block, FrontalCholesky
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline import clock
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL, GridHierarchy
from msfem.paper.offline.stage import Shard, fill_store
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.solve import CoarseProblem
from msfem.proof.grids.energy import energy_bound
from msfem.proof.grids.goals import goal_bound
from msfem.proof.grids.quadrature import Quadrature
from replication.records import recorded_run

BOX = [0.1, 0.3, 0.2, 0.45]
KEYS = {
    "coefficient": {"xx": "2 + sin(7*x)", "yy": "1 + x*y", "xy": "0.3*cos(y)"},
    "source": "exp(x - y)",
    "boundary": ACROSS | {"top": {"neumann": "x"}},
    "goals": {
        "mean": {"kind": "mean", "box": BOX},
        "gradient": {"kind": "gradient", "direction": "y", "box": BOX},
        "flux": {"kind": "flux", "direction": "x", "box": BOX},
    },
    "mesh": {"coarse": [3, 2]},
}
LEVELS = [(1, 1), (1, 3)]


def mixed_levels(problem, store):
    hierarchy = GridHierarchy(problem, LEVELS)
    chosen = replace(Discretisation.uniform(hierarchy.shape), levels=np.array([2, 1, 0, 2, 1, 1]))
    coarse = CoarseProblem.on(hierarchy, store, chosen, problem.loads)
    return coarse, PatchPairs(coarse.mesh, problem.loads)


def estimated(problem, coarse, pairs, goal, enrichments):
    adjoints = {goal: coarse.solve(problem.goals[goal].loads)}
    return estimate(problem, coarse, pairs, coarse.solve(problem.loads), adjoints, enrichments)


def enrichments_of(problem, goal, extent):
    return {} if extent == "none" else {goal: Enrichment(Handbook(problem, goal, 300), extent)}


@pytest.mark.parametrize("extent", ["none", "local", "domain"])
@pytest.mark.parametrize("goal", KEYS["goals"])
def test_stored_forms_give_the_interval_that_quadrature_of_the_fields_gives(
    plane_from, goal, extent
):
    problem = plane_from(**KEYS)
    coarse, pairs = mixed_levels(problem, Store(problem.medium))
    bounds = estimated(problem, coarse, pairs, goal, enrichments_of(problem, goal, extent))
    stored = bounds.primal, bounds.goals[goal].adjoint
    integrated = [energy_bound(bound.pair, 2) for bound in stored]
    for ours, theirs in zip(stored, integrated, strict=True):
        assert (
            abs(ours.square.middle - theirs.square.middle) <= (ours.square - theirs.square).radius
        )
        assert ours.total == pytest.approx(theirs.total, rel=1e-2)
    ours, theirs = bounds.goals[goal].bound.interval, goal_bound(*integrated, 2).interval
    assert ours.value == pytest.approx(theirs.value, abs=1e-7)


@pytest.mark.parametrize("extent", ["none", "local", "domain"])
def test_step_on_the_same_grids_integrates_nothing_inside_a_patch(plane_from, monkeypatch, extent):
    problem = plane_from(**KEYS | {"boundary": {}})
    coarse, pairs = mixed_levels(problem, Store(problem.medium))
    enrichments = enrichments_of(problem, "flux", extent)
    before = estimated(problem, coarse, pairs, "flux", enrichments)
    monkeypatch.delattr(Quadrature, "tiles")
    tree = coarse.discretisation.tree.split(np.ones(6, bool))
    finer = CoarseProblem(coarse.mesh, replace(coarse.discretisation, tree=tree), problem.loads)
    assert estimated(problem, finer, pairs, "flux", enrichments).primal.cre < before.primal.cre


def test_filled_store_spares_every_sample_of_the_medium(plane_from, tmp_path, monkeypatch):
    problem = plane_from(**KEYS)
    fresh = estimated(problem, *mixed_levels(problem, Store(problem.medium)), "mean", {})
    fill_store(
        GridHierarchy(problem, LEVELS), Store(problem.medium, tmp_path / "s"), [0, 0], Shard()
    )
    monkeypatch.delattr(type(problem.medium), "sample")
    store = Store(problem.medium, tmp_path / "s", writable=False)
    stored = estimated(problem, *mixed_levels(problem, store), "mean", {})
    assert store.computed == 0
    assert stored.goals["mean"].eta == pytest.approx(fresh.goals["mean"].eta, rel=1e-12)


def test_gram_matrices_serve_only_the_very_same_medium_and_quadrature(plane_from):
    """The two constants round to one double."""
    near, other = (Store(plane_from(coefficient=f"2 + x*{c}").medium) for c in ("1", "(1 + 1e-30)"))
    assert near.key("grams") != other.key("grams")
    assert near.key("grams", [QUADRATURE_LEVEL]) != near.key("grams", [QUADRATURE_LEVEL + 1])


def test_frontal_factors_solve_a_sum_of_blocks():
    rng, vertices = np.random.default_rng(0), np.arange(20).reshape(4, 5)
    blocks, matrix = [], np.zeros((21, 21))
    for i, j in np.ndindex(3, 4):
        unknowns = np.append(vertices[i : i + 2, j : j + 2], 20)  # every patch shares the last
        root = rng.normal(size=(5, 5))
        blocks.append(Block(unknowns, root @ root.T))
        matrix[np.ix_(unknowns, unknowns)] += root @ root.T
    forces = rng.normal(size=21)
    assert matrix @ FrontalCholesky(blocks, (3, 4)).solve(forces) == pytest.approx(forces)


def test_stopwatch_counts_nested_work_once(monkeypatch):
    monkeypatch.setattr(clock.time, "process_time", iter([1.0, 3.0, 10.0, 14.0]).__next__)
    stopwatch = clock.Stopwatch()
    with stopwatch, stopwatch:
        pass
    stopwatch(lambda: None)()
    monkeypatch.undo()
    assert stopwatch.seconds == 6


INCLUSION = {
    "coefficient": {"background": 1, "boxes": [{"box": [0.25, 0.75, 0.25, 0.75], "value": 100}]},
    "source": 1,
    "goals": {"q": {"kind": "mean", "box": [0, 0.2, 0, 0.2]}},
    "mesh": {"coarse": [4, 4]},
}


def rows_of_run(problem, handbook, extent):
    given = GridHierarchy(problem, [(2, 1), (2, 3)]), Store(problem.medium), GoalDriver("q")
    steps = adapt(problem, *given, {"q": Enrichment(handbook, extent)}, Method(), Caps(2))
    return recorded_run(problem, steps, None, [handbook])[0]


@pytest.mark.parametrize("extent", ["local", "domain"])
def test_run_is_charged_for_the_edition_that_it_needs_and_solves_none(
    plane_from, tmp_path, monkeypatch, extent
):
    problem = plane_from(**INCLUSION)
    solved = Handbook(problem, "q", 30_000)
    solved.refine(solved.editions[0].error / 100)
    solved.save(tmp_path / "handbook.npz")
    monkeypatch.delattr(FineSolution, "from_solver")
    shared = Handbook(problem, "q", 30_000, tmp_path / "handbook.npz")
    assert [e[1:] for e in shared.editions] == [e[1:] for e in solved.editions]
    seconds = {edition.unknowns: edition.seconds for edition in solved.editions}
    for row in rows_of_run(problem, shared, extent):
        assert row["handbook_dofs"] < solved.editions[-1].unknowns
        assert row["handbook_seconds"] == seconds[row["handbook_dofs"]]
        stages = (row[f"{stage}_seconds"] for stage in ("online", "offline", "handbook"))
        assert row["seconds"] == pytest.approx(sum(stages))


def test_handbook_of_release_3b237e6_opens_as_one_edition(plane_from, tmp_path):
    problem, path = plane_from(**INCLUSION), tmp_path / "handbook.npz"
    (handbook := Handbook(problem, "q", 2000)).save(path)
    stored = read_arrays(path, "handbook")
    then = "x", "y", "degree", "potential", "flux_x", "flux_y", "effort", "seconds"
    write_arrays(path, "handbook", {key: stored[key] for key in then})
    (edition,) = Handbook(problem, "q", 2000, path).editions
    assert edition.error == handbook.adjoint.total
