"""Inputs that break what the proof takes for granted, with their true values.

`faults/guarantee/` has one or two of each kind. The tests below it add others of the same kinds.
"""

import csv
import json
import logging
from fractions import Fraction
from math import cos, log, pi

import mpmath
import numpy as np
import pytest
from truths import ROOT

from msfem import ProblemError, certify, make_problem, upscale
from msfem.cli import main
from msfem.formulas.constants import Exact
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Cells
from msfem.problem.lines import AxisLines
from msfem.proof.ball import Ball
from msfem.proof.cells.subdivision import CompositeRule
from msfem.proof.certificate import Interval

FAULTS = ROOT / "tests/faults/guarantee"
with (FAULTS / "expected.csv").open() as stream:
    ROWS = list(csv.DictReader(stream))
CAUSES = {
    "underflow_root.yaml": "underflow",
    "negative_root.yaml": "source: not finite",
    "hidden_plate.yaml": "fixed values disagree",
}
CLOSED = {"neumann": 0}
ACROSS = {"left": {"dirichlet": 0}, "right": {"dirichlet": 1}, "bottom": CLOSED, "top": CLOSED}
PERIODIC = {"left": "periodic", "right": "periodic", "bottom": CLOSED, "top": CLOSED}
SHUT = dict.fromkeys(ACROSS, CLOSED)
FLUX, FLOW = {"kind": "flux", "direction": "x"}, {"kind": "flow", "through": "right"}
MEAN = {"kind": "mean"}


def problem(goal=MEAN, **keys):
    return make_problem(**{"domain": [0, 1, 0, 1], "coefficient": 1, "goals": {"q": goal}} | keys)


def require(truth, goal=MEAN, **keys):
    result = certify(problem(goal, **keys), max_steps=12)
    assert result.goals["q"].lower <= truth <= result.goals["q"].upper
    assert result.converged


def boxes(background, *pairs):
    return {"background": background, "boxes": [{"box": b, "value": v} for b, v in pairs]}


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_command_meets_the_tolerance_around_the_true_value(row, capsys):
    status = main([row["command"], str(FAULTS / row["file"]), *row["arguments"].split(), "--json"])
    printed = capsys.readouterr()
    if row["file"] in CAUSES:
        assert status == 2 and CAUSES[row["file"]] in printed.err
        return
    table, _, name = row["goal"].rpartition(".")
    interval = json.loads(printed.out)[table or "goals"][name]
    assert (
        interval["lower"] <= Fraction(row["upper"]) and Fraction(row["lower"]) <= interval["upper"]
    )
    assert status == 0 and interval["lower"] <= interval["upper"]


def test_uniform_full_tensor_has_no_insulator():
    result = upscale(FAULTS / "porosity_full_tensor.yaml", boundary="linear")
    assert result.porosity is None and result.harmonic_mean == pytest.approx(1)


def test_lines_that_differ_keep_their_order_and_stay_near():
    rng = np.random.default_rng(0)
    for _ in range(200):
        axis, unit = AxisLines(Exact.of(0), Exact.of(1)), Fraction(np.spacing(0.3)) / 2
        lines = [Fraction(3, 10) + unit * int(k) for k in rng.choice(9, 4, replace=False)]
        for line in lines:
            axis.place(Exact(line, line))
        axis = axis.respaced() if axis.crowded_out else axis
        doubles = [axis.place(Exact(line, line)) for line in sorted(lines)]
        assert not axis.crowded_out and np.all(np.diff(doubles) > 0)
        assert all(
            abs(Fraction(d) - x) <= 3 * unit for d, x in zip(doubles, sorted(lines), strict=True)
        )


def test_plate_a_hair_from_a_side_has_the_flow_of_its_gap():
    plate = {"a": {"box": ["1 - 1e-18", "1 - 1e-18", 0, 1], "value": 1}}
    sides = SHUT | {"right": {"dirichlet": 0}}
    require(1e18, {"kind": "flow", "through": "a"}, fixed=plate, boundary=sides)


def test_thin_domain_at_map_coordinates_has_its_stated_shape(write):
    layers = boxes(1, ([5000000.001, 5000000.0015, 0, 1], 3))
    for more in ([], [0, 1]):
        layers["boxes"][0]["box"][4:] = more
        file = write(domain=[5000000.001, 5000000.002, 0, 1, *more], coefficient=layers)
        goals = upscale(file, direction="x,y").goals
        assert goals["x"].lower <= 1.5 <= goals["x"].upper
        assert goals["y"].lower <= 2 <= goals["y"].upper


@pytest.mark.parametrize("radius", [-1e-300, np.nan, np.array([1.0, np.nan]), np.array([0, -1.0])])
def test_no_enclosure_has_a_negative_or_unknown_radius(radius):
    with pytest.raises(FloatingPointError):
        Ball(1.0, radius)
    with pytest.raises(FloatingPointError):
        Interval(1.0, float(np.min(radius)))


def test_neumann_formula_with_an_unknown_range_still_loads_a_pocket():
    sides = SHUT | {"left": {"dirichlet": 1}, "right": {"neumann": "1/(y^2 - y + 0.3)"}}
    with pytest.raises(ProblemError, match="do not balance"):
        problem(FLUX, coefficient=boxes(1, ([0.4, 0.5, 0, 1], 0)), boundary=sides)


@pytest.mark.parametrize("two", ["sqrt(4)", "log10(100)", "2*sin(pi/2)"])
def test_exponent_that_cannot_be_told_from_a_whole_number_is_one(two):
    field = formula_field(f"(x - 0.5)^({two})", {})
    ends = field.enclose(Cells.between(*[np.array([0.0, 1.0])] * 2)).range
    assert ends.lo <= 0 and 0.25 <= ends.hi < 0.26


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source": "(x - 0.5)^(2 + 1e-20)"}, "not finite"),
        ({"source": "sqrt(-1e-15)"}, "not a finite real number"),
        ({"source": "sqrt(25e-16 - x^2)", "domain": [0, 1e-7, 0, 1e-7]}, "not finite"),
        ({"source": "exp(-1000)"}, "change the units"),
        ({"source": "1e-305*x"}, "change the units"),
        ({"source": "x*1e-200*1e-200*1e200*1e200"}, "underflow"),
        ({"coefficient": boxes(1, ([0.4, 0.5, 0, 1], "1e-400"))}, "change the units"),
        ({"coefficient": "exp(-1000*x)^0.001"}, "underflow"),
        ({"boundary": ACROSS | {"right": {"dirichlet": "1e-400"}}}, "change the units"),
        ({"coefficient": boxes(1, ([1e-200, 1, 0, 1], 2))}, "two lines at x = 0 differ"),
    ],
)
def test_what_doubles_cannot_hold_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ProblemError, match=cause):
        problem(**keys)


def test_root_of_a_rounded_zero_is_zero_in_any_units():
    for length in (1e-9, 0.3, 1e9):
        keys = {"domain": [0, length, 0, length], "source": f"sqrt({length}^2 - x^2)"}
        truth = pi / 4 * length**3
        require(-truth, FLOW, boundary=SHUT | {"right": {"dirichlet": 0}}, **keys)


@pytest.mark.parametrize(
    ("box", "truth"), [([0, 0, 0, 1], 1), ([1, 1, 0, 1], 2), ([0.75, 1, 0, 1], 1.875)]
)
def test_formula_on_a_seam_is_taken_where_it_is_stated(box, truth):
    require(truth, boundary=PERIODIC, fixed={"a": {"box": box, "value": "1 + x"}})


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (([0, 0.5, 0, 1], 0), ([0.1, 0.3, 0.2, 0.4], "1 + x")),
        (([0.1, 0.5, 0, 1], 0), ([0.5, 0.7, 0, 1], "exp(-((y - 0.3137)/1e-4)^2)")),
        (([0.5, 0.5, 0, 1], "y*(1 - y)"), ([0.5, 0.5, 0, 1], "sin(pi*y)")),
        (([0, 0.2, 0, 1], 0), ([0.8, 1, 0, 1], 1)),
        (([0, 0, 0, 1], 0), ([1, 1, 0, 1], 1)),
        (([0, 1, 0, 0.5], "x*(0.5 - y)"), ([0.4, 0.6, 0.8, 1], 0)),
    ],
)
def test_regions_that_disagree_are_refused_though_no_cell_shows_it(first, second):
    fixed = {
        name: {"box": box, "value": value}
        for name, (box, value) in zip("ab", (first, second), strict=True)
    }
    with pytest.raises(ProblemError, match="fixed values disagree"):
        problem(boundary=PERIODIC, fixed=fixed)


def test_regions_may_spell_one_formula_in_two_ways():
    fixed = {"a": {"box": [0, 0.5, 0, 1], "value": "x^2 - y^2"}}
    fixed["b"] = {"box": [0.5, 1, 0, 1], "value": "(x - y)*(x + y)"}
    require(0.25, MEAN | {"box": [0, 1, 0, 0.5]}, boundary=SHUT, fixed=fixed)


def test_flow_through_a_region_that_a_plate_covers_is_refused():
    fixed = {"a": {"box": [0, 0.5, 0, 1], "value": 1}, "b": {"box": [0.5, 0.5, 0, 1], "value": 1}}
    with pytest.raises(ProblemError, match="'a' and 'b' touch"):
        problem({"kind": "flow", "through": "a"}, fixed=fixed, boundary=ACROSS | {"left": CLOSED})


def test_formula_of_a_region_need_not_be_finite_between_its_boxes():
    region = {"boxes": [[0, 0.25, 0, 1], [0.75, 1, 0, 1]], "value": "log(abs(x - 0.5))"}
    require(log(0.25), MEAN | {"box": [0.25, 0.75, 0, 1]}, boundary=SHUT, fixed={"a": region})


def test_mean_of_a_fixed_wave_narrows_with_no_cell_to_refine():
    wave = {"a": {"box": [0, 1, 0, 1], "value": "sin(200*x)"}}
    require((1 - cos(200)) / 200, boundary=SHUT, fixed=wave)


def test_balance_that_quadrature_cannot_show_gets_a_notice(caplog):
    slope = {"kind": "gradient", "direction": "x"}
    with caplog.at_level(logging.WARNING, "msfem"):
        problem(slope, source="cos(pi*x)", boundary=SHUT)
        assert not caplog.text
        problem(slope, source="abs(x + y - 1) - 1/3", boundary=SHUT)
    assert "shown to balance only to" in caplog.text


@pytest.mark.parametrize("allowed", [1.0, 1e-2, 1e-5])
def test_composite_rule_holds_the_coefficients_and_the_rest_of_a_kink(allowed):
    field = formula_field("max(0, x - 0.3)*y", {})
    cell = Cells.of_array(np.array([[[0.0], [1.0]]] * 2))
    computed = CompositeRule(field, cell, [0, 1], (2, 1)).projection(np.ones(1), allowed)

    def moment(function, start, k):
        return mpmath.quad(lambda t: function(t) * mpmath.legendre(k, 2 * t - 1), [start, 1])

    along_x = [moment(lambda t: t - 0.3, 0.3, k) * (2 * k + 1) ** 0.5 for k in range(3)]
    along_y = [moment(lambda t: t, 0, k) * (2 * k + 1) ** 0.5 for k in range(2)]
    exact = np.outer(along_x, along_y).ravel().astype(float)
    assert np.linalg.norm(computed.coefficients[:, 0] - exact) <= computed.error[0] <= allowed
    assert np.sqrt(0.7**3 / 9 - exact @ exact) <= computed.rest[0]


@pytest.mark.parametrize("goal", [FLUX, FLOW], ids=["flux", "flow"])
@pytest.mark.parametrize("gap", ["1e-9", "3e-15", "1e-18", "1e-30"])
def test_gap_between_two_boxes_has_its_stated_width(goal, gap):
    halves = ([0, 0.5, 0, 1], 1), ([f"0.5 + {gap}", 1, 0, 1], 1)
    require(0, goal, coefficient=boxes(0, *halves), boundary=ACROSS)
    require(1 / (2 - Fraction(gap)), goal, coefficient=boxes(gap, *halves), boundary=ACROSS)


@pytest.mark.parametrize("third", [1 / 3, 0.33333333333333326, "1/3 + 1e-25"])
@pytest.mark.parametrize(
    "medium",
    [
        np.where(np.indices((6, 6)).sum(axis=0) % 2, 1e3, 1),
        boxes("2 + sin(x*y)", ([0, "1/3"] * 2, 5)),
    ],
    ids=["checkerboard", "formula"],
)
def test_goal_box_a_hair_from_a_line_of_the_medium_changes_nothing(medium, third):
    linear = {side: {"dirichlet": "x"} for side in ACROSS}
    near, exact = (
        certify(problem(FLUX | {"box": [0, end, 0, 1]}, coefficient=medium, boundary=linear))
        for end in (third, "1/3")
    )
    assert near.converged and exact.converged
    a, b = near.goals["q"], exact.goals["q"]
    assert a.lower <= b.upper and b.lower <= a.upper


def test_box_between_crowded_lines_is_not_empty():
    ends = ["0.5 + 2e-18", "0.5 + 1e-18", 0.5]
    layers = [([ends[0], 1, 0, 1], 1), ([0, ends[2], 0, 1], 1), ([ends[1], ends[0], 0, 1], 1e-18)]
    require(0.5, FLOW, coefficient=boxes(1, *layers), boundary=ACROSS)
