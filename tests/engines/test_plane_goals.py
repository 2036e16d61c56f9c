"""Flows and relative means on each plane engine, and what picks the engine."""

import logging
from fractions import Fraction

import numpy as np
import pytest
from truths import ACROSS, holds

from msfem import OfflineStore, certify, make_problem, upscale
from msfem.api.routes import offers
from msfem.engines.corners import CornerSolution
from msfem.engines.corners.stage import Stage
from msfem.engines.direct import FineSolution
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.store import Store
from msfem.problem.plane.view import as_plane

UNIT = [0, 1, 0, 1]
CHECKERBOARD = np.array([[1.0, 1e4], [1e4, 1.0]])
MEAN = {"q": {"kind": "mean"}}


def by_direct(plane):
    return FineSolution.first(plane, plane.cases, 10**5, 0)


def by_corners(plane):
    return CornerSolution.on(Stage.first(plane), 3)


def by_patches(plane):
    layout = PatchLayout((np.linspace(0, 1, 5),) * 2, (0.125, 0.125), 3)
    return MultiscaleSolution.on(plane.medium, layout, plane.cases, Store(plane.medium))


def flow(side):
    return {"kind": "flow", "through": side}


def relative(box, other):
    return {"kind": "mean", "box": box, "relative_to": other}


def require(solution, truths):
    for interval, truth in zip(solution.intervals, truths, strict=True):
        assert holds(interval, truth) and interval.half_width < 0.01 * abs(truth)


@pytest.mark.parametrize("solve", [by_direct, by_corners, by_patches])
def test_flows_and_relative_means_of_a_loaded_rod(solve):
    """With A = 2 and f = 4, u = 7 + 2x − x² has q = 4 − 4x."""
    sides = ACROSS | {"left": {"dirichlet": 7}, "right": {"dirichlet": 8}}
    goals = {
        "in": flow("left"),
        "apart": relative([0.5, 1, 0, 1], [0, 0.25, 0, 0.5]),
        "overlapping": relative([0.5, 1, 0, 1], UNIT),
    }
    problem = make_problem(domain=UNIT, coefficient=2, source=4, boundary=sides, goals=goals)
    solution = solve(as_plane(problem))
    require(solution, [-4, Fraction(11, 12) - Fraction(11, 48), Fraction(1, 4)])
    assert solution.balance() == pytest.approx({"left": -4, "right": 0, "sources": 4}, abs=1e-3)


@pytest.mark.parametrize("solve", [by_direct, by_corners, by_patches])
def test_flow_through_a_neumann_side_is_its_data(solve):
    sides = ACROSS | {"right": {"neumann": 3}, "top": {"neumann": "2*x"}}
    goals = {side: flow(side) for side in ("left", "right", "top")}
    solution = solve(
        as_plane(make_problem(domain=UNIT, coefficient=2, boundary=sides, goals=goals))
    )
    require(solution, [-4, 3, 1])
    assert solution.balance() == pytest.approx({"left": -4, "right": 3, "top": 1})


def test_relative_mean_leaves_insulators_out_of_each_box():
    """u = x below the insulator. The first box conducts only between x = 0.5 and 1."""
    medium = {"background": 1, "boxes": [{"box": [0, 1, 0.5, 1], "value": 0}]}
    goals = {"q": relative([0.5, 1, 0.25, 1], [0, 0.5, 0, 0.5]), "out": flow("right")}
    problem = make_problem(domain=UNIT, coefficient=medium, boundary=ACROSS, goals=goals)
    require(by_corners(as_plane(problem)), [0.5, 0.5])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"goals": {"q": flow("right")}},
        {"leakage": {"transfer": 0, "value": 3}},
        {
            "boundary": ACROSS | {"right": {"neumann": 0}},
            "fixed": {"lid": {"box": [1, 1, 0, 1], "value": 1}},
        },
    ],
    ids=["flux", "flow", "no leakage", "a region for a side"],
)
def test_spelling_does_not_pick_the_engine(keys):
    given = {"boundary": ACROSS, "goals": {"q": {"kind": "flux", "direction": "x"}}} | keys
    problem = make_problem(domain=UNIT, coefficient=CHECKERBOARD, **given)
    assert offers(problem, OfflineStore())[0].engine == "corners"
    result = certify(problem, max_steps=2)
    assert result.converged and holds(result.goals["q"], 100)


def test_cells_start_on_the_given_mesh():
    leaky = {"domain": UNIT, "coefficient": 1, "leakage": {"transfer": 1, "value": 1}}
    result = certify(make_problem(**leaky, goals=MEAN, mesh={"coarse": [5, 3]}), max_steps=0)
    assert "5 x 3 cells" in result._solution.summary


@pytest.mark.parametrize("key", [{"mesh": {"coarse": [5, 3]}}, {"scale": 0.1}])
def test_key_that_an_engine_does_not_use_gets_a_notice(caplog, key):
    problem = make_problem(domain=UNIT, coefficient=CHECKERBOARD, source=1, goals=MEAN, **key)
    with caplog.at_level(logging.WARNING, "msfem"):
        certify(problem, max_steps=0)
    assert f"make_problem: {next(iter(key))}: " in caplog.text


def test_upscale_names_the_keys_of_a_problem_file_that_it_leaves_out(caplog, write):
    with caplog.at_level(logging.WARNING, "msfem"):
        upscale(write(source=1), direction="x")
    assert "takes only the medium, not goals, source" in caplog.text
