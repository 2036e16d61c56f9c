"""The script that does the paper's first case step by step."""

import runpy

import pytest
from truths import ROOT, overlaps_reference


@pytest.mark.slow
def test_script_bounds_the_error_and_its_handbook_sharpens_the_bound(capsys):
    script = runpy.run_path(str(ROOT / "examples/first_case.py"))
    goal, reference = script["goal"], script["reference"]
    interval = goal.bound.interval
    assert overlaps_reference("defect_sin", "centre", interval.lower, interval.upper)
    error = abs(reference.value - goal.approximation)
    assert error - reference.half_width <= goal.eta <= 1.1 * error
    assert goal.eta < script["plain"].goals["centre"].eta / 2
    assert f"bound with a handbook: {goal.eta:.5f}" in capsys.readouterr().out
