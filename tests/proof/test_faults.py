"""Problems on which a bound that rests on samples misses the truth, or stops short."""

import csv
from fractions import Fraction

import pytest
from truths import ROOT

from msfem import certify, read_problem
from msfem.cli import main

FAULTS = ROOT / "tests/faults"
with (FAULTS / "expected.csv").open() as stream:
    ROWS = list(csv.DictReader(stream))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_every_step_holds_the_exact_value(row):
    result = certify(read_problem(FAULTS / row["file"]))
    assert len(result._history) == result.steps + 1
    for (interval,) in (step.goals.values() for step in result._history):
        assert interval.lower <= Fraction(row["upper"]) and Fraction(row["lower"]) <= interval.upper
    assert result.converged == (row["meets_tolerance"] == "yes")


def test_command_says_when_rounding_is_the_limit(capsys):
    assert main(["certify", str(FAULTS / "cancellation.yaml")]) == 3
    assert "rounding" in capsys.readouterr().err
