"""Each term of the bound on cells, where the truth is lost without it. See `make mutants`."""

from dataclasses import replace
from fractions import Fraction
from math import erf, pi, sqrt, tanh

import numpy as np
import pytest
from cubes import MEAN, problem, robin, slab, through
from truths import holds

from msfem import certify, check_admissibility
from msfem.engines import cells
from msfem.proof.ball import Ball
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.integrals import integrals
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair, TreeEquilibrator
from msfem.proof.cells.totals import Product
from msfem.spaces.layout import Layout

GROUNDED = {"xmin": {"dirichlet": 0}}
SLOPE = {"kind": "gradient", "direction": "x"}
SPECK, ITS_MASS = "exp(-((x - 0.4)/0.001)^2)", 0.001 * sqrt(pi) * erf(400)


# The widths of these layers are taken from their decimals, and from their doubles with an error.
THIN_LAYERS = pytest.mark.parametrize("ends", [("1e6", "1000000.001"), ("1e3", "1000.001")])


@pytest.fixture(autouse=True)
def on_cells(monkeypatch):
    """Make `certify` use the engine for cells, even where a plane engine is cheaper."""
    offer = cells.offer
    monkeypatch.setattr(cells, "offer", lambda *given: offer(*given)._replace(cost=-1))


def idle(stated, degree=1, extra_points=8, parts=1):
    """Pairs that no solver has touched, on the coarsest grid, with x cut into further parts."""
    x, *others = stated.lines()
    layout = Layout(stated, [np.union1d(x, np.linspace(x[0], x[-1], parts + 1)), *others])
    model = Model(layout, stated.dimension * (degree,), extra_points)
    network = model.network()
    equilibrator, none = (
        TreeEquilibrator(model, network, np.ones(network.count)),
        np.zeros(network.count),
    )
    return [
        CellPair.of(model, case, np.zeros(model.nodes.free), equilibrator.balanced(case, none))
        for case in range(len(stated.cases))
    ]


def bounded(pairs):
    """The primal's energy bound, and the first goal's interval."""
    bounds, intervals = certified(pairs, integrals(pairs, pairs[0].model.layout.at(None))[None])
    return bounds[0].total, intervals[0]


def total(pairs, product, first=0, second=0):
    """One integral of two pairs, over the whole domain."""
    enclosures = integrals(pairs, pairs[0].model.layout.at(None))
    return Ball(*enclosures[:, product, first, second])


def encloses(ball, truth):
    return abs(Fraction(ball.middle) - Fraction(truth)) <= ball.radius


def with_potential(pair, free):
    """The pair with one value at all its free nodes."""
    return CellPair.of(pair.model, pair.case, np.full(pair.model.nodes.free, free), pair.flux)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("source", "energy"),
    [("cos(pi*x)", 1 / pi**2 / 2), ("cos(2*pi*x)", 1 / pi**2 / 8), ("x - 0.5", 1 / 120)],
)
def test_source_with_no_mean_is_all_oscillation(dimension, source, energy):
    bound, _ = bounded(idle(problem(dimension, {}, [SLOPE], source=source)))
    assert sqrt(energy) <= bound < 2.01 * sqrt(energy)


def test_inflow_with_no_mean_attains_the_trace_inequality():
    bound, _ = bounded(
        idle(problem(2, {"ymax": {"neumann": "cos(pi*x)"}}, [SLOPE]), extra_points=12)
    )
    assert 1 <= bound / sqrt(1 / tanh(pi) / pi / 2) < 1.001


def test_source_that_the_gauss_points_miss_still_counts():
    pairs = idle(problem(2, GROUNDED, [through("xmin")], source=SPECK), extra_points=1)
    assert pairs[0].flux.error >= ITS_MASS * sqrt(0.4)
    pairs[1] = with_potential(pairs[1], -1.0)
    assert encloses(total(pairs, Product.WORK, 1, 0), -ITS_MASS)
    assert holds(bounded(pairs)[1], -ITS_MASS)


def test_distance_of_a_flux_from_equilibrium_counts():
    """u = x, and the zero flux is 1 from it."""
    pairs = idle(problem(2, GROUNDED | {"xmax": {"neumann": 1}}, [through("xmin")]))
    none = [0 * part for part in pairs[0].flux.coefficients]
    pairs[0] = replace(pairs[0], flux=pairs[0].flux._replace(coefficients=none, error=1.0))
    assert 1 <= bounded(pairs)[0] < 1.001


def test_coefficient_that_the_gauss_points_miss_still_counts():
    sides = GROUNDED | {"xmax": {"dirichlet": 1}}
    stated = problem(2, sides, [through("xmax")], coefficient=f"1 + {SPECK}")
    assert encloses(total(idle(stated, extra_points=1), Product.STIFFNESS), 1 + ITS_MASS)


def test_one_point_for_a_formula_is_exact_for_no_slope():
    """û = 2x² − x has the energy ∫ (1 + x)(4x − 1)²."""
    sides = GROUNDED | {"xmax": {"dirichlet": 1}}
    stated = problem(2, sides, [through("xmax")], coefficient="1 + x")
    assert encloses(total(idle(stated, 2, extra_points=0), Product.STIFFNESS), Fraction(25, 6))


def test_outside_value_that_the_gauss_points_miss_still_counts():
    stated = problem(2, {}, [MEAN], leakage={"transfer": 1, "value": SPECK})
    assert encloses(total(idle(stated, extra_points=1), Product.STIFFNESS), ITS_MASS / sqrt(2))


def test_formula_that_cancels_is_known_only_roughly():
    stated = problem(2, GROUNDED, [through("xmin")], source="(1e17 + x) - 1e17")
    assert holds(bounded(idle(stated))[1], -0.5)


@pytest.mark.parametrize(
    ("value", "steepest"),
    [("sin(2*pi*x)", 2 * pi), ("abs(x - 0.5)", 1), ("(1e17 + x) - 1e17", 1), ("x^2", 1)],
)
def test_misfit_bounds_the_slope_of_what_the_nodes_leave_of_dirichlet_data(value, steepest):
    pairs = idle(problem(2, {"ymax": {"dirichlet": value}}, [through("ymax")]))
    assert pairs[0].model.loads[0].trace.misfit.min() >= steepest


def test_dirichlet_data_that_the_nodes_miss_still_counts():
    """It vanishes at the nodes. Its mean is 1/2, and so is that of u."""
    pairs = idle(problem(2, {"ymax": {"dirichlet": "sin(pi*x)^2"}}, [MEAN]))
    assert bounded(pairs)[0] >= sqrt(pi * tanh(2 * pi) / 4)
    assert total(pairs, Product.WORK, 0, 1).radius >= 0.25
    assert holds(bounded(pairs)[1], 0.5)


@THIN_LAYERS
def test_thin_layer_far_from_the_origin_has_its_stated_width(ends):
    sides = GROUNDED | {"xmax": {"dirichlet": 1}}
    stated = problem(2, sides, [through("xmax")], domain=[*ends, 0, 1])
    assert holds(certify(stated).goals["a"], 1000)


@THIN_LAYERS
def test_source_on_a_thin_layer_has_its_stated_width(ends):
    domain = [*ends, 0, 1]
    pairs = idle(problem(2, GROUNDED, [through("xmin")], domain=domain, source=1))
    assert encloses(total([pairs[0], with_potential(pairs[1], -1.0)], Product.WORK, 1), "-0.001")


def test_imbalance_is_spread_over_the_piece_and_not_left_at_one_cell():
    """The flux is linear, and not constant."""
    sides = {"xmin": {"neumann": 1}, "xmax": {"neumann": "-1 + 1e-9"}}
    result = certify(problem(2, sides, [SLOPE], tolerance=1e-11))
    assert result.converged and holds(result.goals["a"], Fraction("-0.9999999995"))


def test_region_wins_over_the_inflow_of_its_side():
    fixed = {"drain": {"box": [0, 0, 0, 0.25], "value": 0}}
    stated = problem(2, {"xmin": {"neumann": 1}}, [through("xmin")], fixed=fixed)
    interval = bounded(idle(stated))[1]
    assert holds(interval, 0.75) and interval.half_width < 1e-12


def test_interval_of_idle_pairs_has_the_truth_at_its_end():
    """Both fluxes are exact, and both potentials zero."""
    stated = problem(2, GROUNDED | {"xmax": {"neumann": 1}}, [SLOPE, through("xmin")])
    _, interval = bounded(idle(stated))
    assert holds(interval, 1) and interval.upper < 1 + 1e-12


def test_mean_counts_a_region_at_its_value():
    level = MEAN | {"box": slab(2, 0, 0.5)}
    fixed = {"a": {"box": slab(2, 0, 0.25), "value": 3}, "b": {"box": slab(2, 0.75, 1), "value": 1}}
    assert holds(certify(problem(2, {}, [level], fixed=fixed)).goals["a"], 2.75)


def test_jump_over_a_period_is_added_without_rounding():
    stated = problem(2, dict.fromkeys(["xmin", "xmax"], "periodic"), [through("xmax")])
    pair = with_potential(idle(stated, parts=4)[1], 1e-3 / 3)
    local = pair.model.nodes.local(stated.cases[1], pair.potential, slice(None))
    assert Fraction(local[-1, -1]) - Fraction(local[1, 0]) == -1


@pytest.mark.parametrize(
    ("part", "row", "failures"),
    [(0, 2, ["divergence"]), (0, 0, ["flux_jump"]), (1, 0, ["flux_jump"]), (2, 0, ["neumann"])],
)
def test_defects_are_measured_from_the_coefficients(part, row, failures):
    """Inside a cell, between two, through a closed side, and through a Robin side."""
    pair = idle(robin(2)[0], degree=2, parts=2)[0]
    assert check_admissibility(pair).ok
    pair.flux.coefficients[part][row, -1] += 1.0
    assert set(failures) <= set(check_admissibility(pair).failures)


def test_potential_that_leaves_its_fixed_values_is_not_admissible():
    pair = idle(robin(2)[0])[0]
    assert check_admissibility(replace(pair, potential=pair.potential + 1)).failures == [
        "dirichlet"
    ]
