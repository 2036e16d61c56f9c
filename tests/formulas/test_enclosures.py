"""Enclosures and integrals of random formulas, against mpmath. It never sees our parser."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, example, given, settings
from hypothesis import strategies as st

from msfem import ProblemError
from msfem.formulas.operations import FUNCTIONS, LIBRARY_ULPS
from msfem.formulas.parser import FormulaError
from msfem.problem.datum import Datum
from msfem.problem.formula import formula_field
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature
from msfem.proof.grids.sampled import Polynomial, product
from msfem.proof.patches.repeats import likeness
from msfem.spaces.grid import Grid

mp = mpmath.mp.clone()
mp.dps = 50
SMOOTH = ["sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt"]
BINARY = {"+": mp.fadd, "-": mp.fsub, "*": mp.fmul, "/": mp.fdiv, "min": min, "max": max}
NUMBERS = ["0.1", "0.3", "1", "2", "7", "1e-3", "31.4"]
POWERS = ["2", "3", "-1", "-2", "0.3", "1.5", "70"]


def trees(unary, binary):
    return st.recursive(
        st.sampled_from(["x", "x", "x", "y", *NUMBERS]),
        lambda below: (
            st.tuples(st.sampled_from(unary), below)
            | st.tuples(st.sampled_from(binary), below, below)
            | st.tuples(st.just("^"), below, st.sampled_from(POWERS))
        ),
        max_leaves=6,
    )


ANY, ANALYTIC = trees([*SMOOTH, "abs"], list(BINARY)), trees(SMOOTH, list("+-*/"))
CELLS = st.tuples(st.sampled_from([-2.3, -0.4, 0.05, 0.7, 3.1]), st.sampled_from([1e-6, 0.03, 0.6]))


def drawn(count):
    return settings(
        max_examples=count, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
    )


def text(tree):
    if isinstance(tree, str):
        return tree
    name, *parts = tree
    if name.isalnum():
        return f"{name}({', '.join(map(text, parts))})"
    return f"(({text(parts[0])}) {name} ({text(parts[1])}))"


def exact(tree, x, y):
    if isinstance(tree, str):
        return mp.mpmathify({"x": x, "y": y}.get(tree, tree))
    name, *parts = tree
    function = (BINARY | {"^": mp.power, "abs": abs}).get(name) or getattr(mp, name)
    return function(*(exact(part, x, y) for part in parts))


def field_of(tree):
    try:
        return formula_field(text(tree), {})
    except FormulaError:
        assume(False)


def enclosed(tree, cell, rho):
    (start, width), field = cell, field_of(tree)
    cells = Cells.of(*np.array([[start], [start + width], [0.5], [0.6]]))
    found = field.enclose(cells, (np.array(rho), np.array(1.0)))
    assume(all(np.all(np.abs(part) < 1e30) for part in found.parts))
    return field, [np.ravel(part)[0] for part in found.parts]


@drawn(400)
@given(ANY, CELLS)
@example(("-", "1", ("cos", ("*", "1e-3", "x"))), (0.05, 1e-6))
@example(("sin", ("*", "31.4", ("exp", ("*", "2", "x")))), (3.1, 1e-6))
def test_range_holds_the_exact_values_and_rounding_bounds_the_computed_ones(tree, cell):
    field, (lo, hi, rounding, *_) = enclosed(tree, cell, 1.0)
    for x, y in zip(
        cell[0] + cell[1] * np.linspace(0, 1, 9), np.linspace(0.5, 0.6, 9), strict=True
    ):
        truth, at = mp.re(exact(tree, x, y)), [np.array(x), np.array(y)]
        assert lo - 1e-300 <= truth <= hi + 1e-300
        assert abs(float(field.sample(Points.at(*at))) - truth) <= rounding + 1e-300


@drawn(400)
@given(ANALYTIC, CELLS, st.sampled_from([1.3, 2.1, 7.0]))
def test_strip_holds_the_values_on_the_ellipse(tree, cell, rho):
    *_, left, right, imag, rest = enclosed(tree, cell, rho)[1]
    assume(rest == 0)
    start, stop = mp.mpf(cell[0]), mp.mpf(cell[0] + cell[1])
    for angle in np.linspace(0, np.pi, 9):
        w = rho * mp.expj(angle)
        value = mp.mpc(exact(tree, start + (stop - start) * (0.5 + (w + 1 / w) / 4), 0.55))
        assert left - 1e-300 <= value.real <= right + 1e-300
        assert abs(value.imag) <= imag + 1e-40 * (1 + abs(value))


@drawn(25)
@given(ANALYTIC, st.sampled_from([-3, -2, 0, 2]))
@example(("sin", ("*", "31.4", "x")), -2)
@example(("sqrt", ("-", "x", "0.1")), -1)
def test_integrals_hold_those_of_mpmath(tree, quadrature_level):
    """A negative effort makes the error of the rules large enough to see."""
    box, medium = Box(0.1, 0.9, 0.5, 0.5 + 2**-40), ("+", "0.3", ("^", ("sin", tree), "2"))
    grid = Grid.of(np.array(box[:2]), np.array(box[2:]), 1)
    ramp = Polynomial.of(grid, np.array([[0.1, 0.1], [0.9, 0.9]]))
    assume("y" not in text(tree))
    field = field_of(medium)
    assume(np.abs(field_of(tree).enclose(Cells.of(*np.array(box)[:, None])).range.most) < 40)
    try:
        rule = MediumQuadrature.of(Medium("", box, field, field), [grid], (1, 1), quadrature_level)
        load = LoadQuadrature(
            Datum.surveyed("", box, field), box, [grid], quadrature_level, LineMap()
        )
    except ProblemError:
        assume(False)
    found = rule.integrate(
        LineMap(), lambda p: [product(ramp.on(p.tile), ramp.on(p.tile), a.xx) for a in p[1:]]
    )
    found += load.integrate(lambda f: [product(f, ramp.on(f.tile))])
    for ball, (power, degree) in zip(found, [(1, 2), (-1, 2), (1, 1)], strict=True):
        with mp.workdps(20):
            truth, doubt = mp.quad(
                lambda x, p=power, k=degree: mp.re(exact(medium, x, 0)) ** p * x**k,
                np.linspace(0.1, 0.9, 13).tolist(),
                error=True,
                maxdegree=4,
            )
        total = ball.total() * 2.0**40
        assert abs(total.middle - truth) <= total.radius + doubt


@drawn(100)
@given(ANY, st.sampled_from([1e-7, 0.25, 2 * np.pi, 20 * np.pi]))
@example(("sin", "x"), 2 * np.pi + 1e-5)
def test_distance_between_blocks_holds_the_exact_one(tree, shift):
    medium = ("+", "2", ("atan", tree))
    field, model = field_of(medium), Box(0.25, 0.5, 0.5, 0.75)
    assume(field.enclose(Cells.of(*np.array(model)[:, None])).rounding < 1e-12)
    moved = np.array([[0.25 + shift, 0.5 + shift, 0.5, 0.75]])
    (deviation,) = likeness(Medium("", model, field, field), model, moved).deviation
    assume(deviation < 1)
    for x in np.linspace(0.25, 0.5, 7):
        assert abs(exact(medium, mp.mpf(x) + shift, 0.6) / exact(medium, x, 0.6) - 1) <= deviation


@pytest.mark.parametrize("name", SMOOTH)
def test_numpy_is_as_accurate_as_the_proof_assumes(name):
    top = 2.5 if name in ("exp", "sinh", "cosh") else 9
    points = 10 ** np.random.default_rng(0).uniform(-9, top, 400)
    for x, value in zip(points, FUNCTIONS[name].on_points(points), strict=True):
        assert abs(value - getattr(mp, name)(x)) <= LIBRARY_ULPS * np.spacing(abs(value))


def test_constants_survive_any_cancellation():
    assert formula_field("(1e30 + 0.1) - 1e30", {}).value == 0.1
    assert formula_field("1 - cos(1e-20)", {}).value == 5e-41
    assert formula_field("pi - 3.141592653589793", {}).value == float(
        mp.pi - mp.mpf("3.141592653589793")
    )


@pytest.mark.parametrize("degree", [1, 4, 8])
def test_rounding_of_a_product_holds_the_exact_rational_one(degree):
    """Legendre's polynomials are orthogonal, so the exact integral is a sum of fractions."""
    rng, box = np.random.default_rng(degree), Box(0.1, 0.7, 0.2, 0.9)
    grid, one = Grid.of(np.array(box[:2]), np.array(box[2:]), degree), formula_field("1", {})
    finer = Grid.of(np.array([0.1, 0.33, 0.7]), np.array([0.2, 0.21, 0.9]), 1)
    g, h = rng.normal(size=(2, degree, degree))
    rule = MediumQuadrature.of(Medium("", box, one, one), [grid, finer], (degree, degree), 0)
    (ball,) = rule.integrate(
        LineMap(), lambda p: [product(*(Polynomial.of(grid, c).on(p.tile) for c in (g, h)))]
    )
    area = (Fraction(0.7) - Fraction(0.1)) * (Fraction(0.9) - Fraction(0.2))
    truth = sum(
        Fraction(g[i, j]) * Fraction(h[i, j]) / ((2 * i + 1) * (2 * j + 1))
        for i, j in np.ndindex(g.shape)
    )
    assert abs(Fraction(ball.total().middle) - area * truth) <= ball.total().radius < 1e-9
