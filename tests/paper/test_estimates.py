"""The three estimates of a goal's error, and the enrichment of its adjoint."""

import numpy as np
import pytest
from truths import REFERENCE, case_file, holds

import msfem.paper.online.solve
from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.paper.bounds.cut_off import CutOff, cut_off_values, inner_region
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.proof.grids.energy import energy_bound
from replication.studies import Variant, starting_mesh

LOW, HIGH = 0.25, 0.35
BOX = [LOW, HIGH, LOW, HIGH]
SINE = (np.cos(np.pi * LOW) - np.cos(np.pi * HIGH)) / np.pi / (HIGH - LOW)
COSINE = (np.sin(np.pi * HIGH) - np.sin(np.pi * LOW)) / (HIGH - LOW)
TRUTH = {"mean": SINE**2, "gradient": COSINE * SINE, "flux": 2 * COSINE * SINE}
SMOOTH = {
    "coefficient": 2,
    "source": "4*pi^2*sin(pi*x)*sin(pi*y)",
    "goals": {
        "mean": {"kind": "mean", "box": BOX},
        "gradient": {"kind": "gradient", "direction": "x", "box": BOX},
        "flux": {"kind": "flux", "direction": "y", "box": BOX},
    },
    "mesh": {"coarse": [5, 5]},
}


def estimated(problem, enrichments, grid=(1, 2), **options):
    variant = Variant(**options)
    coarse = variant.on(problem, starting_mesh(problem, grid, Store(problem.medium)))
    pairs = PatchPairs(coarse.mesh, problem.loads, variant.equilibration)
    adjoints = {
        name: coarse.solve(problem.goals[name].loads) for name in enrichments or problem.goals
    }
    return estimate(problem, coarse, pairs, coarse.solve(problem.loads), adjoints, enrichments)


def test_bound_with_the_half_is_half_as_wide_and_the_indicator_is_near(plane_from):
    bounds = estimated(plane_from(**SMOOTH), {}, grid=(1, 4))
    for name, goal in bounds.goals.items():
        sharp, plain = goal.bound.interval, goal.bound.cauchy_schwarz
        assert holds(sharp, TRUTH[name]) and holds(plain, TRUTH[name])
        assert plain.radius == pytest.approx(2 * sharp.radius, rel=0.2)  # o has no factor ½
        # Galerkin orthogonality leaves the plain bound no correction.
        assert plain.value == pytest.approx(goal.approximation, rel=1e-9)
    error = TRUTH["mean"] - bounds.goals["mean"].approximation
    assert bounds.dwr_indicators["mean"] == pytest.approx(error, rel=0.05)


def test_indicator_is_no_bound(plane_from):
    """Its adjoint shares the fine grid, and so cannot see that the grid misses the layers."""
    keys = {"coefficient": "2 + 1.8*sin(64*pi*x)", "source": 1, "mesh": {"coarse": [4, 4]}}
    problem = plane_from(**keys)
    bounds = estimated(problem, {"q": Enrichment(Handbook(problem, "q", 20_000))})
    goal = bounds.goals["q"]
    assert abs(bounds.dwr_indicators["q"]) < (goal.bound.interval.lower - goal.approximation) / 2


@pytest.mark.parametrize("name", TRUTH)
def test_interval_narrows_as_the_inner_region_grows(plane_from, name):
    problem = plane_from(**SMOOTH)
    handbook = Handbook(problem, name, 2000)
    widths = []
    for extent in ("domain", 1, "local"):
        interval = (
            estimated(problem, {name: Enrichment(handbook, extent)}).goals[name].bound.interval
        )
        assert holds(interval, TRUTH[name])
        widths.append(interval.half_width)
    widths.append(estimated(problem, {}).goals[name].bound.interval.half_width)
    assert widths == sorted(widths)
    assert widths[0] < widths[-1] / 10


@pytest.mark.parametrize("equilibration", ["edges", "vertices"])
@pytest.mark.parametrize("name", TRUTH)
def test_handbook_on_all_patches_leaves_no_residual(plane_from, monkeypatch, name, equilibration):
    problem = plane_from(**SMOOTH)
    handbook = Handbook(problem, name, 2000)
    handbook.refine(handbook.adjoint.total / 10)
    coarse = Variant().on(problem, starting_mesh(problem, (1, 2), Store(problem.medium)))
    pairs = PatchPairs(coarse.mesh, problem.loads, equilibration)
    plain = coarse.solve(problem.goals[name].loads)
    monkeypatch.delattr(msfem.paper.online.solve, "factorise")  # the primal's factors must serve
    cut_off = CutOff(problem, handbook.adjoint.pair, np.ones((5, 5), bool))
    residual = coarse.solve(cut_off.residual)
    assert residual.shape == plain.shape
    assert np.abs(residual).max() < 1e-3 * np.abs(plain).max()
    enriched = cut_off.enriched(pairs.pair(coarse, cut_off.residual, residual))
    assert energy_bound(enriched, 2).total == pytest.approx(handbook.adjoint.total, rel=0.2)


@pytest.mark.parametrize(
    ("case", "goal", "inner", "ring"),
    [("defect_sin", "centre", 1, 8), ("defect_sin", "far", 1, 8), ("flow", "well", 9, 7)],
)
def test_local_is_the_papers_region(case, goal, inner, ring):
    problem = read_for_the_paper(case_file(case))
    region = problem.goals[goal].region
    chi = cut_off_values(inner_region(problem, region, "local"))
    assert (chi.all(axis=(2, 3)).sum(), chi.any(axis=(2, 3)).sum()) == (inner, inner + ring)
    assert [inner_region(problem, region, n).sum() for n in (0, 1)] == [1, 9]


def test_local_effectivity_is_what_an_independent_solver_measured():
    """With an exact handbook and exact fluxes it found 2.9."""
    problem = read_for_the_paper(case_file("defect_exp"))
    enrichment = Enrichment(Handbook(problem, "centre", 40_000), "local")
    goal = estimated(problem, {"centre": enrichment}, grid=(2, 3)).goals["centre"]
    error = abs(REFERENCE["defect_exp", "centre"][0] - goal.approximation)
    assert goal.eta / error == pytest.approx(2.9, rel=0.1)
