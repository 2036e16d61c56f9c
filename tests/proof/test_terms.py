"""Cases in which one term of the bound is all that holds the truth. `make mutants` drops each."""

from dataclasses import replace
from fractions import Fraction
from math import cos, log1p, sin, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

from msfem import certify
from msfem.engines.corners.stage import Stage
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.store import Store
from msfem.errors import InadmissiblePair
from msfem.problem.line_map import LineMap
from msfem.proof.ball import Ball
from msfem.proof.certificate import GoalIntegrals, goal_interval
from msfem.proof.grids.energy import energy_bound
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.pair import Pair, Piece
from msfem.proof.grids.products import load_work, quadrature_for
from msfem.proof.grids.projections import project_load
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature
from msfem.proof.grids.sampled import Polynomial, Sampled, product
from msfem.proof.patches.grams import patch_record
from msfem.proof.patches.patchwork import Patchwork
from msfem.proof.patches.repeats import Likeness
from msfem.spaces.grid import Grid
from msfem.spaces.rules import tiles

CELL = Grid.of(*2 * [np.array([0.0, 1.0])], 1)


def test_radius_is_attained_when_all_errors_point_the_same_way():
    """With ρ and s along one gradient, B(u − û, z − ẑ) = (E + o)(Ẽ + õ), and M = EẼ."""
    primal = SimpleNamespace(square=Ball(3.0, 1.0), oscillation=Ball(2.0, 1.0), cre=sqrt(3))
    adjoint = SimpleNamespace(square=Ball(20.0, 5.0), oscillation=Ball(4.0, 3.0), cre=sqrt(20))
    integrals = GoalIntegrals(Ball(0.25, 0.5), Ball(1.0), Ball(2.0 * 5), omitted=0.25)
    interval = goal_interval(integrals, primal, adjoint)
    assert (2 + 3) * (5 + 7) <= interval.upper == pytest.approx(60, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "mean", "quadrature_level"),
    [
        ("2 + sin(9*x)", 2 + (1 - cos(9)) / 9, -3),
        ("2 + cos(9*y)", 2 + sin(9) / 9, -3),
        ("(x + 1e9 + 0.1) - 1e9 - x + 1", 1.1, -3),
    ],
)
def test_crude_rules_and_cancelling_formulas_still_enclose_the_mean(
    plane_from, formula, mean, quadrature_level
):
    problem, one = plane_from(coefficient=formula, source=formula), Polynomial.of(CELL, CELL.one)
    medium = MediumQuadrature.of(problem.medium, [CELL], (1, 1), quadrature_level)
    integrals = medium.integrate(
        LineMap(), lambda p: [product(*2 * [one.on(p.tile)], p.coefficient.xx)]
    )
    load = LoadQuadrature(problem.loads.source, CELL.box, [CELL], quadrature_level, LineMap())
    for ball in integrals + load.integrate(lambda f: [f.mean()]):
        assert abs(ball.total().middle - mean) <= ball.total().radius


def test_constant_lost_to_rounding_is_allowed_for(plane_from):
    problem = plane_from(coefficient="max(x, 1e9) + 0.1 - 1e9", boundary=ACROSS, goals=EFFECTIVE)
    assert holds(certify(problem.whole, max_steps=0).goals["q"], 0.1)
    sides = ACROSS | {"right": {"neumann": 0}}
    problem = plane_from(source="max(x, 1e9) + 0.1 - 1e9", boundary=sides)
    assert holds(certify(problem.whole, max_steps=0).goals["q"], 0.1 / 3)


def test_thin_barrier_is_as_thick_as_its_decimals_say(problem_from):
    barrier = {"background": 1, "boxes": [{"box": [0.3, "0.3 + 1e-9", 0, 1], "value": 1e-9}]}
    interval = certify(problem_from(coefficient=barrier, boundary=ACROSS, goals=EFFECTIVE)).goals[
        "q"
    ]
    assert holds(interval, 1 / (2 - Fraction(1, 10**9))) and interval.half_width < 1e-5


def test_shared_model_is_allowed_for(plane_from):
    problem = plane_from(coefficient="1 + 4e-7*x", boundary=ACROSS, goals=EFFECTIVE)
    layout = PatchLayout((np.linspace(0, 1, 5),) * 2, (0.25, 0.25), 2, quadrature_level=3)
    solution = MultiscaleSolution.on(problem.medium, layout, problem.cases, Store(problem.medium))
    assert len(solution.patches.models) < 4
    assert holds(solution.intervals[0], 4e-7 / log1p(4e-7))


def straight(x, potential, slope):
    """A piece of one cell, whose fields do not depend on y."""
    grid = Grid.of(np.array(x), np.array([0.0, 1.0]), 1)
    return Piece(grid, np.outer(potential, [1, 1]), (np.full((2, 1), slope), np.zeros((1, 2))))


SLIP = 2.0**-26


@pytest.mark.parametrize(
    "pieces",
    [
        pytest.param([([0, 1.0], [0, 1 + SLIP], 1 + SLIP)], id="dirichlet"),
        pytest.param(
            [([0, 0.5], [0, 0.5 + SLIP / 2], 1 + SLIP), ([0.5, 1], [0.5 - SLIP / 2, 1], 1 + SLIP)],
            id="seam",
        ),
        pytest.param(
            [([0, 0.5], [0, 0.5 + SLIP / 2], 1 + SLIP), ([0.5, 1], [0.5 + SLIP / 2, 1], 1 - SLIP)],
            id="flux jump",
        ),
    ],
)
def test_slight_defect_is_allowed_for_where_it_is_the_whole_error(plane_from, pieces):
    """u is x, and each piece's flux is its gradient, which is off by SLIP."""
    problem = plane_from(coefficient=1, source=0, boundary=ACROSS)
    pair = Pair(
        problem.medium, problem.loads, tuple(straight(*p) for p in pieces), (len(pieces), 1)
    )
    assert SLIP <= energy_bound(pair, 0).total < 100 * SLIP


def test_traction_with_no_mean_is_allowed_for(plane_from):
    """u is cos(πy) sinh(πx)/(π cosh π), and the fields are zero."""
    sides = ACROSS | {"right": {"neumann": "cos(pi*y)"}}
    problem = plane_from(coefficient=1, source=0, boundary=sides)
    pair = Pair(problem.medium, problem.loads, (straight([0, 1.0], [0.0, 0.0], 0.0),))
    assert 1 <= energy_bound(pair, 1).total / sqrt(np.tanh(np.pi) / (2 * np.pi)) < 1.01


@pytest.fixture
def patchwork(plane_from):
    """Of a uniform medium, with the parts to make it again."""
    problem = plane_from(coefficient=1, source=0, boundary=ACROSS, goals=EFFECTIVE)
    layout = PatchLayout((np.linspace(0, 1, 3),) * 2, (0.5, 0.5), 2, quadrature_level=0)
    solution = MultiscaleSolution.on(problem.medium, layout, problem.cases, Store(problem.medium))
    work = solution.reduced[0].patchwork
    return work.coarse, work.records.copy(), Likeness(np.zeros(4), np.zeros(4))


def test_patches_allow_for_the_dirichlet_data_that_they_miss(patchwork):
    coarse, records, likeness = patchwork
    (piece,) = coarse.pieces
    steeper = replace(coarse, pieces=(replace(piece, potential=(1 + SLIP) * piece.potential),))
    work = Patchwork(steeper, records, likeness, 0)
    energy = work.stiffness(work).total()
    assert abs(energy.middle - 1) <= energy.radius  # the conforming field is x itself


def test_gram_matrices_that_give_a_negative_square_are_refused(patchwork):
    coarse, records, likeness = patchwork
    records["compliance"] /= 2
    with pytest.raises(InadmissiblePair, match="negative square"):
        Patchwork(coarse, records, likeness, 0)


def test_corrector_with_a_trace_is_refused(plane_from):
    with pytest.raises(InadmissiblePair, match="does not vanish"):
        patch_record(plane_from().medium, CELL, 1, np.ones((4, 2, 2)), np.zeros((5, 2, 2)), 0)


def encloses(ball, exact):
    return abs(Fraction(float(ball.middle)) - exact) <= ball.radius


FAR = 10**9
HAIR = Fraction(17, 10**8)  # about 1.4 times the spacing of doubles at FAR
HALF = Fraction(1, 2)


@pytest.fixture
def beside_strip(plane_from):
    """A source and a goal's box that end a hair beyond a line of the medium, far from zero."""
    box = [FAR, f"{FAR} + 0.5 + 1.7e-7", 0, 1]
    problem = plane_from(
        domain=[FAR, FAR + 1, 0, 1],
        coefficient={"background": 1, "boxes": [{"box": [FAR, FAR + 0.5, 0, 1], "value": 2}]},
        source={"background": 0, "boxes": [{"box": box, "value": 1}]},
        boundary=ACROSS,
        goals={"q": {"kind": "flux", "direction": "x", "box": box}},
    )
    assert problem.loads.line_map.strips[0]
    return problem


def pieces_beside_strip(problem):
    """Cells that start at the domain's end and at the load's, with their stated loaded lengths."""
    rounded_end = problem.loads.source.jumps(0).max()
    return [
        ([FAR, FAR + 1.0], HALF + HAIR),
        ([rounded_end, FAR + 1.0], FAR + HALF + HAIR - Fraction(rounded_end)),
    ]


def test_source_in_a_strip_does_its_stated_work(beside_strip):
    closed = replace(beside_strip.loads, corners=np.zeros((2, 2)))
    for x, loaded_length in pieces_beside_strip(beside_strip):
        (one,) = Fields.of(straight(x, [1.0, 1.0], 0.0), closed)
        one.lifting = np.zeros((3, 1, 1))  # the work is that on 1 itself
        assert encloses(load_work(closed, one, 0), loaded_length)
        vector = project_load(closed.source, closed.line_map, one.grid, 0)
        assert encloses((vector.mean() * one.grid.box.measure).total(), loaded_length)


def test_pre_gradient_in_a_strip_has_its_stated_integral(beside_strip):
    loads = beside_strip.goals["q"].loads
    for x, loaded_length in pieces_beside_strip(beside_strip):
        (zero,) = Fields.of(straight(x, [0.0, 0.0], 0.0), loads)
        rule = quadrature_for(beside_strip.medium, zero.grid, zero, zero, 0)
        means = [(tile, [zero.gradient(tile)[0].mean()]) for tile in rule.tiles()]
        (integrals,) = rule.integrals(means)
        assert encloses(integrals.total(), -loaded_length / (HALF + HAIR))


def test_pixels_allow_for_a_source_in_a_strip(beside_strip):
    """The right pixel has a hair of the source, which does the work HAIR/4 on x − its centre."""
    (loads, _) = Stage.first(beside_strip).cases
    assert loads.pixels.grid.x.cells == 2
    assert encloses(loads.net.total(), HALF + HAIR)
    assert loads.oscillation.upper >= HAIR / 4 / sqrt(HALF)


@pytest.mark.parametrize(("start", "largest_error"), [(10**4, 1e-9), (FAR, 1e-12)])
def test_pixels_have_their_stated_widths(plane_from, start, largest_error):
    """A slight rounding of a width is only bounded. A larger one is corrected."""
    box = [start, f"{start} + 0.1", 0, 1]
    problem = plane_from(
        domain=[start, start + 1, 0, 1],
        coefficient={"background": 1, "boxes": [{"box": box, "value": 2}]},
        source={"background": 0, "boxes": [{"box": box, "value": 1}]},
        boundary=ACROSS,
    )
    stage = Stage.first(problem)
    pixels = stage.pixels
    conductance = pixels.inner(pixels.conductance[0])[0, 0]
    assert abs(conductance / 20 - 1) <= pixels.inner(pixels.relative_error)[0, 0] < largest_error
    assert encloses(stage.cases[0].net.total(), Fraction(1, 10))


def test_ball_holds_what_each_operation_rounds_away():
    assert encloses(Ball(1.0) + Ball(1e-17), 1 + Fraction(1e-17))
    assert encloses(Ball(0.1) * 0.3, Fraction(0.1) * Fraction(0.3))
    assert encloses(Ball(np.array([1.0, 1e-17])).total(), 1 + Fraction(1e-17))


def test_mean_holds_what_its_rule_rounds_away():
    for count in range(2, 12):
        (tile,) = tiles(CELL.x.lines, CELL.y.lines, count)
        mean = Sampled(tile, np.full(tile.shape, 0.1), np.zeros((1, 1))).mean()
        assert encloses(Ball(mean.middle.item(), mean.radius.item()), Fraction(0.1))


def test_field_holds_what_its_basis_rounds_away():
    (tile,) = tiles(CELL.x.lines, CELL.y.lines, 7)
    sampled = Polynomial.of(CELL, 0.1 * CELL.one).on(tile)
    assert np.abs(sampled.values - 0.1).max() <= sampled.error.item()
