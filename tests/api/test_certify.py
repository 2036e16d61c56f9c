"""`certify` against closed forms and independent reference intervals."""

from math import atan, erf, pi, sqrt

import numpy as np
import pytest
import yaml
from scipy.integrate import quad
from truths import ACROSS, EFFECTIVE, case_file, holds, overlaps_reference

from msfem import ProblemError, certify, read_problem
from msfem.engines.direct.solution import FineSolution

QUICK_CASES = ["laminate", "inclusion", "checkerboard", "flow"]


def assert_overlap(case, result):
    for goal, interval in result.goals.items():
        assert overlaps_reference(case, goal, interval.lower, interval.upper), goal


def assert_certified(result, truth, tolerance=0.01):
    assert holds(result.goals["q"], truth)
    assert result.converged
    assert result.goals["q"].half_width <= tolerance * abs(result.goals["q"].value)


@pytest.mark.parametrize("case", [*QUICK_CASES, "anisotropic", "defect_sin", "defect_exp"])
def test_case_meets_its_tolerance_and_overlaps_the_reference(case):
    problem = read_problem(case_file(case))
    result = certify(problem)
    assert result.converged
    assert all(i.half_width <= problem.tolerance * abs(i.value) for i in result.goals.values())
    assert_overlap(case, result)


@pytest.mark.parametrize("case", QUICK_CASES)
def test_first_discretisation_already_holds_the_truth(case):
    result = certify(read_problem(case_file(case)), max_steps=0)
    assert result.steps == 0
    assert_overlap(case, result)


@pytest.mark.parametrize("scale", ["10*eps", "eps/10", None])
@pytest.mark.parametrize("max_steps", [0, 100])
def test_wrong_scale_costs_no_correctness(problem_from, scale, max_steps):
    keys = yaml.safe_load(case_file("laminate").read_text()) | {"scale": scale}
    result = certify(problem_from(**{k: v for k, v in keys.items() if v}), max_steps=max_steps)
    assert_overlap("laminate", result)
    assert result.converged or not max_steps


@pytest.mark.parametrize(("file", "steps"), [("spe10_layer01.csv", 100), ("spe10_layer85.npy", 0)])
def test_reservoir_layer_overlaps_the_reference(problem_from, data_directory, file, steps):
    problem = problem_from(
        domain=[0, 1200, 0, 2200],
        coefficient={"file": str(data_directory / file)},
        boundary={"left": {"neumann": 0}, "right": {"neumann": 0}, "top": {"dirichlet": 2200}},
        goals={"effective": {"kind": "flux", "direction": "y"}},
    )
    result = certify(problem, max_steps=steps)
    assert_overlap(file[:-4], result)
    assert result.converged or not steps


@pytest.mark.parametrize(
    ("coefficient", "resistance"),
    [
        ("1/(1 + 1e7*exp(-((x - 0.31372)/1e-7)**2))", 1 + sqrt(pi)),
        ("1/(1 + 1e6/cosh((x - 0.7)/1e-6)^2)", 3),
        ("1/(1 + 1e5/(1 + ((x - 0.4)/1e-5)^2))", 1 + atan(6e4) + atan(4e4)),
        ("1/(1 + 1e8*max(0, 1 - abs(x - 0.123)/1e-8))", 2),
        ("1/(1 + 1e4*(tanh((x - 0.6)/1e-7) - tanh((x - 0.6001)/1e-7)))", 3),
        # This faint bump hides beneath the variation around it.
        ("1/(2 + sin(20*pi*x) + 0.1*exp(-((x - 0.31)/1e-6)^2))", 2 + 1e-7 * sqrt(pi)),
        ({"background": 1, "boxes": [{"box": [0.3, 0.3 + 1e-9, 0, 1], "value": 1e-9}]}, 2 - 1e-9),
        ({"background": 1, "boxes": [{"box": [0.3, 0.8, 0, 1], "value": 1e12}]}, 0.5 + 5e-13),
        ({"background": 1, "boxes": [{"box": [0.3, 0.8, 0, 1], "value": "1/x"}]}, 0.775),
    ],
)
def test_thin_barriers_and_extreme_contrasts_are_not_missed(problem_from, coefficient, resistance):
    problem = problem_from(coefficient=coefficient, boundary=ACROSS, goals=EFFECTIVE)
    assert holds(certify(problem, max_steps=0).goals["q"], 1 / resistance)
    assert_certified(certify(problem, tolerance=1e-4), 1 / resistance, 1e-4)


def test_thin_fracture_carries_the_flow(problem_from):
    fracture = {"background": 1, "boxes": [{"box": [0, 1, 0.4, 0.4 + 1e-7], "value": 1e7}]}
    result = certify(problem_from(coefficient=fracture, boundary=ACROSS, goals=EFFECTIVE))
    assert_certified(result, 2 - 1e-7)


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("1e12*exp(-((x - 0.37)^2 + (y - 0.61)^2)/1e-12)", pi),
        ("max(0, 1 - sqrt((x - 0.37)^2 + (y - 0.61)^2)/0.2)", pi * 0.04 / 3),
        ({"background": 0, "boxes": [{"box": [0.3699, 0.3701, 0.5, 0.5001], "value": 1e8}]}, 2),
    ],
)
def test_sharp_sources_are_not_missed(problem_from, source, total):
    # The adjoint of the mean along the right side is z = x, so the goal is the source's moment.
    problem = problem_from(
        source=source,
        boundary=ACROSS | {"right": {"neumann": 0}},
        goals={"q": {"kind": "side_mean", "side": "right"}},
    )
    assert_certified(certify(problem), 0.37 * total)


def test_stacked_powers_hide_no_spike(problem_from):
    problem = problem_from(
        source="65538*" + "(" * 8 + "x" + ")^4" * 8,
        boundary=ACROSS | {"right": {"neumann": 0}},
        goals={"q": {"kind": "side_mean", "side": "right"}},
    )
    assert_certified(certify(problem), 1)


def test_sharp_traction_is_not_missed(problem_from):
    problem = problem_from(
        boundary=ACROSS | {"right": {"neumann": "1e6*exp(-((y - 0.3)/1e-6)^2)"}},
        goals={"q": {"kind": "mean"}},
    )
    assert_certified(certify(problem), sqrt(pi) / 2 * erf(3e5))


def test_oblique_kink_in_the_coefficient_is_allowed_for(problem_from):
    # u = x + y solves the problem, since the coefficient is constant along its gradient.
    sides = {side: {"dirichlet": "x + y"} for side in ACROSS}
    problem = problem_from(coefficient="1 + abs(x - y - 0.1)", boundary=sides, goals=EFFECTIVE)
    mean = quad(lambda s: (1 + abs(s - 0.1)) * (1 - abs(s)), -1, 1, points=[0, 0.1])[0]
    assert_certified(certify(problem), mean)


def test_large_offsets_cost_no_accuracy(problem_from):
    problem = problem_from(
        domain=[512000, 512100, 4.1e6, 4.1e6 + 50],
        coefficient="1e-15*(1 + (x - 512000)/100)",
        boundary=ACROSS | {"left": {"dirichlet": 2e7}, "right": {"dirichlet": 2e7 + 100}},
        goals=EFFECTIVE,
    )
    assert_certified(certify(problem, tolerance=1e-7), 1e-15 / np.log(2), 1e-7)


def test_mean_of_the_torsion_function_matches_its_series(problem_from):
    n = np.arange(1, 4001, 2)
    truth = 1 / 12 - 16 / pi**5 * np.sum(np.tanh(n * pi / 2) / n**5.0)
    assert_certified(certify(problem_from(source=1), tolerance=1e-8), truth, 1e-8)


def test_zero_goal_meets_an_absolute_tolerance(problem_from):
    result = certify(problem_from(source="x - 0.5", absolute_tolerance=1e-6))
    assert result.converged
    assert holds(result.goals["q"], 0)
    assert result.goals["q"].half_width <= 1e-6


def test_running_out_of_memory_keeps_the_last_interval(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(FineSolution, "refined", exhausted)
    result = certify(read_problem(case_file("checkerboard")))
    assert not result.converged
    assert "memory" in result.reason
    assert holds(result.goals["effective"], 3)


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": np.nan}, {"max_steps": -1}])
def test_bad_options_are_refused(problem_from, options):
    with pytest.raises(ProblemError, match=next(iter(options))):
        certify(problem_from(), **options)
