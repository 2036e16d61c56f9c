"""The stored forms of a mesh of patches: each term of their errors, and their identities."""

from dataclasses import replace
from fractions import Fraction
from math import cos, pi, sqrt

import numpy as np
import pytest
from truths import ACROSS

from msfem.problem.geometry import RIGHT, TOP
from msfem.problem.line_map import IDENTITY
from msfem.proof.grids.cell_grams import CellGrams, gram_records
from msfem.proof.grids.energy import energy_bound
from msfem.proof.grids.expanded import ExpandedPair, expanded_goal_bound
from msfem.proof.grids.expansions import Expansion, cell_blocks, inner
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.forms import MeshForms, PatchForms
from msfem.proof.grids.jumps import jump_between
from msfem.proof.grids.pair import Pair, Piece
from msfem.proof.grids.projections import Projections, project_fields, project_load
from msfem.spaces.grid import Grid

CELL = Grid.of(*2 * [np.array([0.0, 1.0])], 1)
WAVY, MEAN_OF_WAVY = "2 + sin(9*x)", 2 + (1 - cos(9)) / 9
CRUDE = -3  # a level of quadrature
SLIP = 2.0**-26


def encloses(ball, exact):
    return abs(Fraction(np.asarray(ball.middle).item()) - exact) <= np.asarray(ball.radius).item()


def constant(value, error=0.0, rest=0.0):
    """A function on one cell, whose computed projection of degree 1 is a constant."""
    return Expansion(np.array([[value], [0.0], [0.0], [0.0]]), np.array([error]), np.array([rest]))


def straight(x, potential, slope, y=(0.0, 1.0)):
    """A piece whose fields do not depend on y."""
    grid = Grid.of(np.array(x, float), np.array(y), 1)
    flux = np.full((len(x), len(y) - 1), float(slope)), np.zeros((len(x) - 1, len(y)))
    return Piece(grid, np.outer(potential, np.ones(len(y))), flux)


def forms_of(problem, pieces, level=1):
    medium, grids = problem.medium, [piece.grid for piece in pieces]
    patches = [PatchForms(medium, g, gram_records(medium, g, level), level) for g in grids]
    return MeshForms(patches, problem.loads.line_map)


def expanded(problem, pieces, level=1):
    pair = Pair(problem.medium, problem.loads, tuple(pieces), (len(pieces), 1))
    return ExpandedPair.of(forms_of(problem, pieces, level), pair)


def test_radius_of_a_product_is_attained_when_all_errors_point_the_same_way():
    """F is 2 + 3 plus a rest of norm 5, and G is 7 + 11 plus a rest of norm 13."""
    f, g = constant(2.0, 3.0, 5.0), constant(7.0, 11.0, 13.0)
    assert 5 * 18 + 5 * 13 <= f.product(g).upper.item() == pytest.approx(155, rel=1e-5)
    assert f.size.item() == pytest.approx(sqrt(5**2 + 5**2))
    assert (f + g).product(constant(1.0, 0.0, 1.0)).upper.item() >= 23 + 18


def test_expansions_hold_what_each_operation_rounds_away():
    assert encloses(constant(0.1).product(constant(0.3)), Fraction(0.1) * Fraction(0.3))
    assert encloses((constant(1.0) + constant(1e-17)).mean(), 1 + Fraction(1e-17))
    corners = np.array([[0.1, 1e-18], [0.7, 0.9]])
    field = Expansion.of_blocks(cell_blocks([CELL], [corners]), 1)
    assert encloses(field.mean(), sum(map(Fraction, corners.flat)) / 4)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_modes_keep_the_norm_of_a_field(degree):
    """Parseval's identity, for x^p y^p on the unit square."""
    grid = Grid.of(np.array([0, 0.3, 1]), np.array([0, 0.5, 0.6, 1]), degree)
    field = grid.interpolant(np.outer(grid.x.nodes, grid.y.nodes) ** degree)
    norms = Expansion.of_blocks(cell_blocks([grid], [field]), degree).norm
    assert norms**2 @ grid.areas.ravel() == pytest.approx((2 * degree + 1) ** -2, rel=1e-13)


def test_function_near_a_field_may_lie_outside_its_modes():
    near = Expansion.of_blocks(cell_blocks([CELL], [np.zeros((2, 2))]), 1, distance=3.0)
    assert near.mean().upper >= 3  # it may be the constant 3
    assert near.product(constant(0.0, rest=1.0)).upper >= 3  # or three times the other's rest


def test_gram_matrix_of_a_crude_rule_still_encloses(plane_from):
    coefficient, _ = CellGrams.tensors(
        gram_records(plane_from(coefficient=WAVY).medium, CELL, CRUDE)
    )
    assert encloses(coefficient.xx.times(constant(1.0)).mean(), MEAN_OF_WAVY)


def test_gram_matrix_holds_what_it_rounds_away(plane_from):
    """The modes are orthonormal, so the matrix of the coefficient 1 is the identity."""
    grid = Grid.of(CELL.x.lines, CELL.y.lines, 8)
    a = CellGrams.tensors(gram_records(plane_from(coefficient=1).medium, grid, 0))[0].xx
    exact = np.zeros(81)
    image = a._replace(diagonals=np.tile(a.diagonals, 81)).times(
        Expansion(np.eye(81), exact, exact)
    )
    assert np.linalg.norm(image.coefficients - np.eye(81), 2) <= a.error.item() < 1e-7


def test_gram_matrix_allows_for_the_stretch_and_for_what_a_field_misses(plane_from):
    records = gram_records(plane_from(coefficient=2).medium, CELL, 0)
    a = CellGrams.tensors(records, stretch=0.5)[0].xx  # so A may be 3
    assert a.times(constant(1.0)).mean().upper >= 3
    assert a.times(constant(0.0, error=1.0)).mean().upper >= 3
    assert a.times(constant(0.0, rest=1.0)).product(constant(0.0, rest=1.0)).upper >= 3
    # A coefficient that varies takes a field's rest into the modes: 1 + x takes L₂ to L₁.
    a = CellGrams.tensors(gram_records(plane_from(coefficient="1 + x").medium, CELL, 0))[0].xx
    assert a.times(constant(0.0, rest=1.0)).error >= 1 / sqrt(15)


def test_crude_projections_still_enclose(plane_from):
    problem = plane_from(coefficient=WAVY, source=WAVY, boundary=ACROSS)
    assert encloses(project_load(problem.loads.source, IDENTITY, CELL, CRUDE).mean(), MEAN_OF_WAVY)
    (other,) = Fields.of(straight([0, 1], [0.0, 1.0], 0, y=(0, 0.5, 1)), problem.loads)
    projections = Projections.of(project_fields(problem.medium, other, CELL, CRUDE))
    along_x = constant(1.0), constant(0.0)
    assert encloses(inner(along_x, projections.weighted_gradient), MEAN_OF_WAVY)


def test_projection_holds_what_it_rounds_away(plane_from):
    grid = Grid.of(np.array([0.0, 0.3]), np.array([0.0, 0.7]), 16)
    one = project_load(plane_from(source=1).loads.source, IDENTITY, grid, 0)
    assert np.linalg.norm(one.coefficients[:, 0] - np.eye(17**2)[0]) <= one.error.item() < 1e-8


def test_thin_barrier_has_its_stated_resistance(plane_from):
    """û rises by 1 across a barrier that is as thin as it conducts, so its energy is 1."""
    barrier = {"background": 1, "boxes": [{"box": [0.3, "0.3 + 1e-9", 0, 1], "value": 1e-9}]}
    problem = plane_from(coefficient=barrier, source=0, boundary=ACROSS)
    pair = expanded(problem, [straight(problem.medium.lines()[0], [0.0, 0, 1, 1], 0)])
    (own,), (stack,) = pair.polynomials, pair.forms.stacks
    energy = (inner(own.gradient, own.weighted_gradient) * stack.areas).total()
    assert encloses(energy, 1) and energy.radius < 1e-5


def test_projection_keeps_the_size_of_what_its_modes_miss(plane_from):
    """The slope is ±1 in the pattern + − − +, which has no product with any linear function."""
    problem = plane_from(coefficient=1, boundary=ACROSS | {"right": {"dirichlet": 0}})
    zigzag = straight([0, 0.25, 0.75, 1], [0, 0.25, -0.25, 0], 0)
    stack = project_fields(problem.medium, Fields.of(zigzag, problem.loads)[0], CELL, 0)
    slope = Projections.of(stack).gradient[0]
    assert slope.norm < 1e-15 and encloses(slope.product(slope), 1)


def test_source_that_no_mode_can_see_is_allowed_for(plane_from):
    """u is (cos 2πx − 1)/4π², and the fields are zero."""
    problem = plane_from(source="cos(2*pi*x)", boundary=ACROSS | {"right": {"neumann": 0}})
    bound = expanded(problem, [straight([0, 1], [0.0, 0.0], 0)]).bound
    assert bound.total / (sqrt(0.5) / (2 * pi)) == pytest.approx(
        2, rel=1e-4
    )  # Poincaré's is for cos πx


@pytest.mark.parametrize(
    "pieces",
    [
        [([0, 1], [0, 1 + SLIP], 1 + SLIP)],
        [([0, 0.5], [0, 0.5 + SLIP / 2], 1 + SLIP), ([0.5, 1], [0.5 - SLIP / 2, 1], 1 + SLIP)],
        [([0, 0.5], [0, 0.5 + SLIP / 2], 1 + SLIP), ([0.5, 1], [0.5 + SLIP / 2, 1], 1 - SLIP)],
    ],
    ids=["dirichlet", "seam", "flux jump"],
)
def test_slight_defect_is_allowed_for(plane_from, pieces):
    """u is x, so an admissible potential has an energy of at least 1, and û may have less."""
    problem = plane_from(coefficient=1, source=0, boundary=ACROSS)
    pair = expanded(problem, [straight(*piece) for piece in pieces])
    assert SLIP <= pair.bound.total < 1e-2
    assert encloses(pair.polynomials[0].gradient[0].mean().total(), len(pieces))


def test_distance_holds_however_crude_the_rule(plane_from):
    """û is x, and v is 0 on one piece and 1 on the other, so the square is the mean of A."""
    problem = plane_from(coefficient=WAVY, source=0, boundary=ACROSS)
    pieces = straight([0, 0.5], [0, 0.5], 1), straight([0.5, 1], [0.5, 1], 1)
    steps, exact = [np.zeros((2, 2)), np.ones((2, 2))], sqrt(MEAN_OF_WAVY)
    assert exact <= expanded(problem, pieces, CRUDE).distance(steps)[0]
    assert exact <= expanded(problem, pieces).distance(steps)[0] < exact * (1 + 1e-5)


def test_distance_is_to_the_potential_that_meets_the_data(plane_from):
    """v is û, but misses the Dirichlet value by SLIP, so no admissible potential is nearer."""
    problem = plane_from(coefficient=1, source=0, boundary=ACROSS)
    piece = straight([0, 1], [0, 1 + SLIP], 1 + SLIP)
    assert SLIP <= expanded(problem, [piece]).distance([piece.potential])[0] < 100 * SLIP


def test_jump_includes_that_of_what_mends_the_dirichlet_data(plane_from):
    """Each piece mends its misfit within its last cell, so at x = ½ only one of them does."""
    loads = plane_from(boundary=ACROSS).loads
    below = straight([0, 1], [0, 1 + SLIP], 0, y=(0, 0.5))
    above = straight([0, 0.5, 1], [0, (1 + SLIP) / 2, 1 + SLIP], 0, y=(0.5, 1))
    jump = jump_between(Fields.of(below, loads), Fields.of(above, loads), TOP)
    assert SLIP / 2 <= jump.potential < 100 * SLIP


def test_jump_holds_what_its_values_round_away(plane_from):
    loads = plane_from(boundary=ACROSS).loads
    for value in np.linspace(0.1, 0.9, 50):
        left = straight([0.2, 0.5], [value, value], 0)
        right = straight([0.5, 0.8], 2 * [np.nextafter(value, 1)], 0, y=(0, 0.3, 1))
        jump = jump_between(Fields.of(left, loads), Fields.of(right, loads), RIGHT)
        assert np.spacing(value) <= jump.potential < 1e-13


def test_forms_refuse_a_pair_that_they_were_not_made_for(plane_from):
    problem = plane_from(source=0, boundary=ACROSS, goals={"q": {"kind": "flux", "direction": "x"}})
    piece = straight([0, 1], [0.0, 1.0], 1)
    primal = expanded(problem, [piece])
    forms, pair = primal.forms, primal.bound.pair
    with pytest.raises(ValueError, match="does not lie on the grids"):
        ExpandedPair.of(forms, replace(pair, pieces=(straight([0, 0.5, 1], [0, 0.5, 1], 1),)))
    with pytest.raises(ValueError, match="different problems"):
        ExpandedPair.of(forms, replace(pair, medium=plane_from(coefficient=2).medium))
    with pytest.raises(ValueError, match="different meshes"):
        expanded_goal_bound(primal, expanded(problem, [piece]))
    with pytest.raises(ValueError, match="no enrichment"):
        expanded_goal_bound(ExpandedPair.projected(forms, energy_bound(pair, 0)), primal)
