"""The check by plain scikit-fem, against closed forms."""

import numpy as np
import pytest
from truths import ACROSS

from replication.plain_solve import plain_values


def test_each_kind_of_goal_is_exact_for_a_quadratic_solution(plane_from):
    """u = 100 + x + x², whose flux is (2 + 4x, 0.5 + x)."""
    box = [0.13, 0.5, 0.2, 0.9]
    problem = plane_from(
        coefficient={"xx": 2, "xy": 0.5, "yy": 1},
        source=-4,
        boundary={
            "left": {"dirichlet": 100},
            "right": {"neumann": 6},
            "bottom": {"neumann": "-0.5 - x"},
            "top": {"neumann": "0.5 + x"},
        },
        goals={
            "mean": {"kind": "mean"},
            "side": {"kind": "side_mean", "side": "right"},
            "gradient": {"kind": "gradient", "direction": "x", "box": box},
            "flux": {"kind": "flux", "direction": "y", "box": box},
        },
    )
    exact = {"mean": 100 + 5 / 6, "side": 102, "gradient": 1.63, "flux": 0.815}
    assert plain_values(problem, 100) == pytest.approx(exact, rel=1e-11)


def test_mesh_follows_a_jump_of_the_medium(plane_from):
    layers = {"background": 1, "boxes": [{"box": [0, 0.37, 0, 1], "value": 10}]}
    goals = {"q": {"kind": "flux", "direction": "x"}}
    problem = plane_from(coefficient=layers, source=0, boundary=ACROSS, goals=goals)
    assert np.isclose(plain_values(problem, 50)["q"], 1 / (0.037 + 0.63), rtol=1e-11)
