import json
import re
import subprocess
import sys

import pytest
from truths import case_file

from msfem.cli import main


def test_json_is_alone_on_standard_output():
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard"), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    goal = result["goals"]["effective"]
    assert result["converged"] is True
    assert goal["lower"] <= 3 <= goal["upper"] <= 1.01 * goal["value"]
    assert "step 0" in done.stderr


def test_step_limit_exits_3_with_a_valid_interval(capsys):
    assert main(["certify", str(case_file("checkerboard")), "--max-steps", "0", "--json"]) == 3
    result = json.loads(capsys.readouterr().out)
    assert result["converged"] is False
    assert result["goals"]["effective"]["lower"] <= 3 <= result["goals"]["effective"]["upper"]


def test_table_rounds_outwards(capsys):
    arguments = ["certify", str(case_file("checkerboard")), "--tolerance", "0.1"]
    assert main([*arguments, "--json"]) == 0
    exact = json.loads(capsys.readouterr().out)["goals"]["effective"]
    main(arguments)
    _, lower, upper = map(float, capsys.readouterr().out.split()[-3:])
    assert exact["lower"] - 1e-3 < lower <= exact["lower"]
    assert exact["upper"] <= upper < exact["upper"] + 1e-3


def test_progress_lines_hold_the_truth_as_printed(caplog):
    """Across a laminate the truth is an end of the interval, so any inward rounding misses it."""
    assert main(["certify", str(case_file("laminate")), "--tolerance", "1e-6"]) == 0
    intervals = re.findall(r"effective in \[(\S+), (\S+)\]", caplog.text)
    assert len(intervals) > 3
    assert all(float(lower) <= 0.76**0.5 <= float(upper) for lower, upper in intervals)


def test_zero_goal_exits_3_with_a_hint(write, capsys):
    assert main(["certify", str(write(source="x - 0.5", mesh={"coarse": [2, 2]})), "--json"]) == 3
    output = capsys.readouterr()
    goal = json.loads(output.out)["goals"]["q"]
    assert goal["lower"] <= 0 <= goal["upper"]
    assert "absolute_tolerance" in output.err


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("absent.yaml", [], "cannot be read"),
        ("problem.yaml", ["--tolerance", "-1"], "--tolerance: must be positive"),
        ("problem.yaml", ["--max-steps", "-1"], "--max-steps: must be zero or more"),
    ],
)
def test_bad_input_exits_2_with_one_message(write, capsys, name, options, cause):
    path = write().with_name(name)
    assert main(["certify", str(path), *options]) == 2
    output = capsys.readouterr()
    assert not output.out
    assert output.err.startswith(f"msfem: {path}: {cause}")
    assert output.err.count("\n") == 1
