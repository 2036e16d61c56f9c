"""Cases in which one term of the bound is all that holds the truth. `make mutants` drops each."""

from fractions import Fraction
from math import cos, log1p, sin, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

from msfem import certify
from msfem.engines.patches.layout import Layout
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.store import Store
from msfem.problem.frame import Frame
from msfem.proof.ball import Ball
from msfem.proof.certificate import interval
from msfem.proof.quadrature import LoadQuadrature, MediumQuadrature
from msfem.proof.sampled import Polynomial, product
from msfem.spaces.grid import Grid

CELL = Grid.of(*2 * [np.array([0.0, 1.0])], 1)


def test_radius_is_attained_when_all_errors_point_the_same_way():
    """With ρ and s along one gradient, B(u − û, z − ẑ) = (E + o)(Ẽ + õ), and M = EẼ."""
    primal = SimpleNamespace(square=Ball(3.0, 1.0), oscillation=Ball(2.0, 1.0), cre=sqrt(3))
    adjoint = SimpleNamespace(square=Ball(20.0, 5.0), oscillation=Ball(4.0, 3.0), cre=sqrt(20))
    value, omitted = 2 * 5 / 2, 0.25
    found = interval(Ball(value - omitted - 0.5, 0.5), primal, adjoint, 0.5, omitted)
    assert (2 + 3) * (5 + 7) <= found.upper == pytest.approx(60, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "mean", "effort"),
    [
        ("2 + sin(9*x)", 2 + (1 - cos(9)) / 9, -3),
        ("2 + cos(9*y)", 2 + sin(9) / 9, -3),
        ("(x + 1e9 + 0.1) - 1e9 - x + 1", 1.1, -3),
    ],
)
def test_crude_rules_and_cancelling_formulas_still_enclose_the_mean(
    problem_from, formula, mean, effort
):
    problem, one = problem_from(coefficient=formula, source=formula), Polynomial.of(CELL, CELL.one)
    medium = MediumQuadrature.of(problem.medium, [CELL], (1, 1), effort)
    found = medium.integrate(Frame(), lambda p: [product(*2 * [one.on(p.tile)], p.coefficient.xx)])
    load = LoadQuadrature(problem.loads.source, CELL.box, [CELL], effort)
    for ball in found + load.integrate(Frame(), lambda f: [f.mean()]):
        assert abs(ball.total().middle - mean) <= ball.total().radius


def test_constant_lost_to_rounding_is_allowed_for(problem_from):
    problem = problem_from(coefficient="max(x, 1e9) + 0.1 - 1e9", boundary=ACROSS, goals=EFFECTIVE)
    assert holds(certify(problem, max_steps=0).goals["q"], 0.1)
    walls = ACROSS | {"right": {"neumann": 0}}
    problem = problem_from(source="max(x, 1e9) + 0.1 - 1e9", boundary=walls)
    assert holds(certify(problem, max_steps=0).goals["q"], 0.1 / 3)


def test_thin_barrier_is_as_thick_as_its_decimals_say(problem_from):
    barrier = {"background": 1, "boxes": [{"box": [0.3, "0.3 + 1e-9", 0, 1], "value": 1e-9}]}
    found = certify(problem_from(coefficient=barrier, boundary=ACROSS, goals=EFFECTIVE)).goals["q"]
    assert holds(found, 1 / (2 - Fraction(1, 10**9))) and found.half_width < 1e-5


def test_shared_model_is_allowed_for(problem_from):
    problem = problem_from(coefficient="1 + 4e-7*x", boundary=ACROSS, goals=EFFECTIVE)
    layout = Layout((np.linspace(0, 1, 5),) * 2, (0.25, 0.25), 2, effort=3)
    solution = MultiscaleSolution.on(problem.medium, layout, problem.cases, Store(problem.medium))
    assert len(solution.patches.models) < 4
    assert holds(solution.intervals[0], 4e-7 / log1p(4e-7))
