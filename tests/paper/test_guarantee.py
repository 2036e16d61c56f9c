"""The truth lies inside every interval, on every discretisation, however coarse."""

from itertools import product

import numpy as np
import pytest
from truths import FAMILIES, holds, random_grid

from msfem import certify, check_admissibility
from msfem.engines.direct.solution import FineSolution
from msfem.engines.store import Store
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.quadtree import Quadtree
from msfem.paper.online.solve import CoarseProblem
from msfem.proof.grids.goals import goal_bound

METHODS = list(product([1, 2, 3, 4], ["galerkin", "petrov_galerkin"], ["edges", "vertices"]))
EXTENTS = ["none", "local", 0, 1, "domain"]


@pytest.fixture(params=FAMILIES)
def draw(request, plane_from, seed):
    rng = np.random.default_rng(seed)
    keys, truth = request.param(rng)
    return rng, plane_from(**keys), truth


def random_discretisation(rng, hierarchy, order, formulation):
    tree = Quadtree.of_patches(hierarchy.shape)
    for _ in range(rng.integers(4)):
        tree = tree.split(rng.uniform(size=len(tree.depths)) < 0.4)
    levels = rng.integers(hierarchy.top + 1, size=hierarchy.patches)
    layers = rng.integers(3, size=hierarchy.patches) * (levels > 0)
    return Discretisation(tree, layers, levels, order, formulation)


@pytest.mark.parametrize("seed", range(12))
def test_truth_is_inside_on_a_random_fine_grid(draw):
    rng, problem, truth = draw
    cases = [problem.loads, *(goal.loads for goal in problem.goals.values())]
    solution = FineSolution.on(problem.medium, random_grid(rng, problem.domain), cases, 0)
    primal, *adjoints = solution.bounds
    for name, adjoint in zip(problem.goals, adjoints, strict=True):
        assert holds(goal_bound(primal, adjoint, 0).interval, truth[name]), name
    for bound in solution.bounds:
        assert check_admissibility(bound.pair).ok


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS, start=100)))
def test_truth_is_inside_on_a_random_multiscale_discretisation(draw, method):
    (rng, problem, truth), (order, formulation, equilibration) = draw, method
    hierarchy = GridHierarchy(problem, [(1, 1), (2, 3), (3, 2)])
    chosen = random_discretisation(rng, hierarchy, order, formulation)
    coarse = CoarseProblem.on(hierarchy, Store(problem.medium), chosen, problem.loads)
    pairs = PatchPairs(coarse.mesh, problem.loads, equilibration)
    adjoints = {name: coarse.solve(goal.loads) for name, goal in problem.goals.items()}
    enrichments = {
        name: Enrichment.named(Handbook(problem, name, int(rng.choice([20, 150]))), extent)
        for name in truth
        if (extent := rng.choice(EXTENTS)) != "none"
    }
    bounds = estimate(problem, coarse, pairs, coarse.solve(problem.loads), adjoints, enrichments)
    assert check_admissibility(bounds.primal.pair).ok
    for name, goal in bounds.goals.items():
        assert holds(goal.bound.interval, truth[name]), name
        assert holds(goal.bound.cauchy_schwarz, truth[name]), name
        assert abs(goal.approximation - truth[name]) <= goal.eta, name
        assert check_admissibility(goal.adjoint.pair).ok, name


@pytest.mark.parametrize("seed", range(200, 204))
def test_truth_is_inside_the_narrow_intervals_of_certify(draw):
    _, problem, truth = draw
    result = certify(problem.whole, tolerance=1e-4, max_steps=10)
    for name, interval in result.goals.items():
        assert holds(interval, truth[name]), name
    assert result.converged or "q" in truth  # only the checkerboard is singular
