"""The engine for pixel media, and its part of the proof."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

from msfem import OfflineStore, certify, check_admissibility, make_problem, upscale
from msfem.api.certify import certify_directly
from msfem.api.routes import offers
from msfem.engines.corners import stage as stages
from msfem.engines.corners.kinds import singular_exponents
from msfem.engines.corners.network import NetworkSolver
from msfem.engines.corners.solution import CornerSolution
from msfem.engines.corners.stage import Stage
from msfem.errors import InadmissiblePair
from msfem.problem.plane.view import as_plane
from msfem.proof.ball import Ball
from msfem.proof.corners.integrals import certified
from msfem.proof.tree import Tree
from msfem.spaces.rings import Lattice, Ring

GOALS = {
    "mean": {"kind": "mean", "box": [0.1, 0.55, 0.2, 0.9]},
    "gradient": {"kind": "gradient", "direction": "y", "box": [0.3, 0.8, 0.1, 0.5]},
    "flux": {"kind": "flux", "direction": "x", "box": [0.3, 0.8, 0.1, 0.5]},
    "whole flux": {"kind": "flux", "direction": "y"},
    "side": {"kind": "side_mean", "side": "top"},
}
UPPER_HALF = [{"box": [0, 1, 0.5, 1], "value": 0}]


def checkerboard(size, contrast):
    return np.where(np.add.outer(range(size), range(size)) % 2, contrast, 1.0)


def coin_tosses(size, other, share=0.5):
    return np.where(np.random.default_rng(0).random((size, size)) < share, 1.0, other)


def across(coefficient, **keys):
    given = {"domain": [0, 1, 0, 1], "boundary": ACROSS, "goals": EFFECTIVE} | keys
    return as_plane(make_problem(coefficient=coefficient, **given))


@pytest.fixture(scope="module")
def loaded():
    """Every kind of load and goal on a diagonal tensor, with a direct solve of it."""
    rng = np.random.default_rng(1)
    sloping = {"left": {"dirichlet": "3 + y"}, "bottom": {"dirichlet": "3 - 2*x"}}
    problem = make_problem(
        domain=[0, 1, 0, 1.3],
        coefficient={entry: 10 ** rng.uniform(0, 0.7, (3, 4)) for entry in ("xx", "yy")},
        source=rng.normal(size=(2, 3)),
        boundary=sloping | {"right": {"neumann": 0.7}, "top": {"neumann": -1}},
        goals=GOALS,
        tolerance=1e-4,
    )
    return as_plane(problem), certify_directly(as_plane(problem), 10**6)


@pytest.mark.parametrize("contrast", [1e2, 1e4, 1e6, 1e9, 1e12])
def test_checkerboard_meets_a_thousandth(contrast):
    result = upscale(checkerboard(8, contrast), tolerance=1e-3)
    assert result.converged
    assert all(holds(interval, np.sqrt(contrast)) for interval in result.goals.values())


def test_exponents_are_the_known_ones():
    corners = np.array([[1e4, 1, 1e4, 1], [1, 1, 1, 1e-40], [5, 5, 2, 2]]).T
    assert singular_exponents(corners) == pytest.approx([4 / np.pi * np.arctan(0.01), 2 / 3, 1])


def test_every_goal_agrees_with_a_direct_solve_at_every_degree(loaded):
    problem, direct = loaded
    for degree in range(4):
        solution = CornerSolution.on(Stage.first(problem), degree)
        for ours, theirs in zip(solution.intervals, direct.goals.values(), strict=True):
            assert abs(ours.value - theirs.value) <= ours.half_width + theirs.half_width
        assert all(check_admissibility(solution.pair(case)).ok for case in range(6))
    assert all(i.half_width < 1e-4 * abs(i.value) for i in solution.intervals)
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 300))
    assert np.abs(solution.fields_at(x, y) - direct._solution.fields_at(x, y)).mean() < 2e-3


def test_iterations_reach_what_a_direct_solve_does(loaded, monkeypatch):
    stage = Stage.first(loaded[0])
    direct = CornerSolution.on(stage, 2)
    monkeypatch.setattr(stages, "_LONG_DIRECT_UNKNOWNS", 0)
    iterated = CornerSolution.on(stage, 2, CornerSolution.on(stage, 1))
    for ours, theirs in zip(iterated.intervals, direct.intervals, strict=True):
        assert theirs.half_width <= ours.half_width < 3 * theirs.half_width


def disturbed(field):
    def inside(cells, values):
        return [part + 0.01 * np.sin(1e3 * part) for part in field.inside(cells, values)]

    return replace(field, inside=inside)


def test_interval_holds_whatever_is_inside_the_cells(loaded):
    problem, direct = loaded
    pairs = [
        replace(p, potential=disturbed(p.potential), stream=disturbed(p.stream))
        for p in CornerSolution.on(Stage.first(problem), 1).pairs
    ]
    for ours, theirs in zip(certified(problem, pairs)[1], direct.goals.values(), strict=True):
        assert holds(ours, theirs.value)


def test_closed_forms_match_a_quadrature_of_the_fields():
    """Around a corner of exponent 2/3, in the variable r^(1/3)."""
    problem = across(np.array([[1.0, 1.0], [0.0, 1.0]]))
    solution = CornerSolution.on(Stage.first(problem), 2)
    t, weights = (np.polynomial.legendre.leggauss(24) + np.array([[1], [0]])) / 2
    r, area = t[:, None] ** 3, np.outer(3 * t**5 * weights, weights) / 16
    energy = 0.0
    for i, j, sx, sy, swap in np.ndindex(3, 3, 2, 2, 2):
        dx, dy = np.broadcast_arrays(*(r, r * t)[:: 1 - 2 * swap])
        x, y = i / 2 + (sx - 0.5) * dx / 2, j / 2 + (sy - 0.5) * dy / 2
        if 0 < x[-1, -1] < 1 and 0 < y[-1, -1] < 1:
            energy += np.sum(solution.fields_at(x.ravel(), y.ravel())[1:] ** 2 @ area.ravel())
    flow = np.ptp(solution.pairs[0].stream.trace[[4, 7]])
    # Prager and Synge: E² = ‖q̂‖² + ‖A∇û‖² − 2 ∮ û q̂·n.
    primal = solution.bounds[0]
    assert primal.cre**2 == pytest.approx(energy + primal.norm**2 - 2 * flow, rel=1e-4)


@pytest.mark.parametrize(("name", "defect"), [("potential", "dirichlet"), ("stream", "flux_jump")])
def test_pair_that_breaks_a_condition_gives_no_interval(name, defect):
    problem = across(checkerboard(2, 100))
    (pair,) = CornerSolution.on(Stage.first(problem), 1).pairs
    field = getattr(pair, name)
    noise = 1e-3 * np.random.default_rng(0).random(field.trace.shape)
    broken = replace(pair, **{name: replace(field, trace=field.trace + noise)})
    assert check_admissibility(broken).failures == [defect]
    with pytest.raises(InadmissiblePair):
        certified(problem, [broken])


def test_term_for_a_formula_medium_keeps_the_truth():
    problem = across({"background": "1 + x", "boxes": UPPER_HALF})
    for cuts in (2, 30):
        stage = Stage.on(problem, [np.linspace(0, 1, cuts), np.array([0, 0.5, 1])], 0)
        assert holds(CornerSolution.on(stage, 1).intervals[0], 0.5 / np.log(2))
    assert certify(problem.whole, tolerance=0.005).converged


def test_term_for_a_formula_source_keeps_the_truth():
    """The source has no mean, so the pair is zero. But u′ = x(1 − x)/2."""
    keys = {"boundary": ACROSS | {"right": {"neumann": 0}}, "goals": {"q": {"kind": "mean"}}}
    problem = across({"background": 1, "boxes": UPPER_HALF}, source="x - 0.5", **keys)
    solution = CornerSolution.on(Stage.first(problem), 2)
    assert holds(solution.intervals[0], 1 / 24)
    assert solution.bounds[0].total >= np.sqrt(1 / 240)
    assert certify(problem.whole, tolerance=1e-3).converged


@pytest.mark.parametrize("start", [0, 1e9])
def test_term_for_rounding_keeps_an_exact_value(start):
    """Layers need no approximation, so the width is all rounding."""
    for seed in range(8):
        layers = 10 ** np.random.default_rng(seed).uniform(-3, 3, (1, 7))
        problem = across(layers, domain=[start, start + 1, 0, 1])
        (interval,) = CornerSolution.on(Stage.first(problem), 1).intervals
        assert holds(interval, 7 / sum(1 / Fraction(value) for value in layers[0]))
        assert interval.half_width < interval.value * (1e-4 if start else 1e-11)


def test_term_for_the_tree_bounds_its_sums():
    size, rng = 300, np.random.default_rng(0)
    chain = np.arange(size)
    loads = rng.normal(size=size) * 10 ** rng.uniform(-8, 8, size)
    carried = Tree(size, chain[:-1], chain[1:], np.ones(size - 1), chain[:1]).carried(Ball(loads))
    exact = np.cumsum([Fraction(load) for load in loads[::-1]])[::-1]
    rows = zip(exact, carried.middle, carried.radius, strict=True)
    assert all(abs(sum_ - Fraction(middle)) <= radius for sum_, middle, radius in rows)


def test_network_keeps_its_digits_at_any_contrast():
    """Strong and weak links alternate along x, so the resistances just add up."""
    lattice, links = Lattice((41, 6), Ring(1)), np.array([1.0, 1e-35])
    table = np.zeros((2, 4, 4))
    table[:, [0, 1, 2, 3], [1, 0, 3, 2]] = -links[:, None]
    table[:, [0, 3, 1, 2], [3, 0, 2, 1]] = -1.0
    table[:, range(4), range(4)] = 1.0
    rows, flow = np.arange(lattice.pixels) // 6, np.eye(lattice.pixels)[-1]
    network = NetworkSolver(lattice, table, rows % 2, rows == 0, is_coarse=True)
    assert network.solve(flow)[-1] == pytest.approx(20 / (10 * 1e-35), rel=1e-10)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
def test_stand_in_for_an_insulator_converges_as_zero_does(share):
    exact, near = (upscale(coin_tosses(40, v, share), direction="x") for v in (0, 1e-30))
    assert exact.converged and near.converged
    assert near.goals["x"].value == pytest.approx(exact.goals["x"].value, rel=1e-3, abs=1e-14)


@pytest.mark.parametrize("aspect", [10, 1000])
def test_flat_pixels_meet_kellers_duality(aspect):
    image, options = checkerboard(4, 1e6), {"cell_size": (aspect, 1), "tolerance": 1e-3}
    x, y = upscale(image, direction="x", **options), upscale(1 / image, direction="y", **options)
    assert x.converged and y.converged
    assert x.goals["x"].lower * y.goals["y"].lower <= 1 <= x.goals["x"].upper * y.goals["y"].upper


@pytest.mark.parametrize(
    ("coefficient", "engine"),
    [
        (checkerboard(2, 3), "direct"),
        (checkerboard(2, 1e3), "corners"),
        (coin_tosses(60, 2), "corners"),
        ({"background": "2 + x", "boxes": UPPER_HALF}, "cells"),
        ("2 + x", "direct"),
    ],
)
def test_engine_is_chosen_where_it_pays(coefficient, engine):
    assert offers(across(coefficient).whole, OfflineStore())[0].engine == engine


def test_large_image_narrows_by_iterations_and_keeps_the_truth():
    result = upscale(checkerboard(128, 1e8), direction="y", tolerance=1e-3)
    assert result.converged and holds(result.goals["y"], 1e4)
    assert result.flows["y"].steps > 1
