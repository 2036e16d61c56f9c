"""Each term of a composite rule's error, where the truth is lost without it. See `make mutants`."""

from math import sqrt

import numpy as np
from numpy.polynomial import Legendre

from msfem.problem.formula import formula_field
from msfem.problem.geometry import Cells
from msfem.proof.cells import subdivision
from msfem.spaces.gauss import gauss


def projected(formula, degrees, allowed=np.inf, lines=(0.0, 1.0)):
    """A formula's projection on the cells between some values of x, with y from 0 to 1."""
    count = len(lines) - 1
    ends = np.array([[lines[:-1], lines[1:]], [np.zeros(count), np.ones(count)]])
    field = formula_field(formula, {})
    rule = subdivision.CompositeRule(field, Cells.of_array(ends), [0, 1], degrees)
    return rule.projection(np.ones(count), allowed)


def test_plateau_that_every_gauss_point_misses_is_within_both_bounds(monkeypatch):
    """It is 1 on the first of seven parts, but for a notch at each Gauss point, and 0 elsewhere."""
    width = 2.0**-6
    monkeypatch.setattr(subdivision, "_MOST_PARTS", 8)
    plateau = f"min(1, max(0, 1e9*({width} - x)))"
    for point in width * gauss(5)[0]:
        plateau = f"min({plateau}, 1e9*abs(x - {point:.20f}))"
    projection = projected(plateau, (3, 0), allowed=0.0)
    primitives = [Legendre.basis(k, (0, 1)).integ(lbnd=0) for k in range(4)]
    exact = np.array([sqrt(2 * k + 1) * each(width) for k, each in enumerate(primitives)])
    miss = np.linalg.norm(projection.coefficients[:, 0] - exact)
    assert miss <= projection.error[0] < 2.2 * miss
    assert 1 <= projection.rest[0] / sqrt(width - exact @ exact) < 2.3


def test_polynomial_that_vanishes_at_the_gauss_points_is_all_rest():
    """It is Legendre's of degree 4, so the rule integrates it exactly, but not its square."""
    projection = projected("(35*(2*x - 1)^4 - 30*(2*x - 1)^2 + 3)/8", (2, 0))
    assert np.linalg.norm(projection.coefficients) < 1e-14
    assert projection.rest[0] >= 1 / 3


def test_formula_with_a_pole_has_no_bound(monkeypatch):
    monkeypatch.setattr(subdivision, "_MOST_PARTS", 8)
    assert projected("1/(x - 0.3)", (1, 1), allowed=1.0).error[0] == np.inf


def test_rounding_of_a_high_degree_counts():
    projection = projected("1 + 1e-30*x", (30, 30))
    exact = np.eye(31**2)[0]
    assert np.linalg.norm(projection.coefficients[:, 0] - exact) <= projection.error[0]


def test_rest_that_cancels_in_the_difference_of_squares_still_counts():
    projection = projected("1 + 1e-9*x", (0, 0), lines=np.arange(50.0))
    assert projection.rest.min() >= 1e-9 / sqrt(12)
