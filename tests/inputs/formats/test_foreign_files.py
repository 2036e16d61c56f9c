"""Files as other programs write them give their exact values, or a refusal that names the cause."""

import csv
import json
import re
import shlex

import pytest
from truths import ROOT

from msfem.cli import main


def rows(folder):
    with (folder / "expected.csv").open() as stream:
        return [pytest.param(folder, row, id=row["file"]) for row in csv.DictReader(stream)]


@pytest.mark.parametrize(
    ("folder", "row"), rows(ROOT / "tests/faults/files") + rows(ROOT / "tests/faults/reports")
)
def test_file_gives_its_values_or_its_refusal(folder, row, capsys):
    is_problem = row["file"].endswith(".yaml")
    command = "certify" if is_problem else "upscale"
    arguments = [str(folder / row["file"]), *shlex.split(row["arguments"]), "--json", "--jobs", "1"]
    status, output = main([command, *arguments]), capsys.readouterr()
    if status == 2 and row["refusal_names"]:
        assert re.search(row["refusal_names"], output.err.replace(arguments[0], ""), re.I)
        return
    assert status == 0 and row["x"], output.err
    goals = json.loads(output.out)["goals"]
    for axis in filter(row.get, "xy"):
        interval, exact = goals[next(iter(goals)) if is_problem else axis], float(row[axis])
        assert interval["lower"] <= exact * (1 + 1e-9) and exact * (1 - 1e-9) <= interval["upper"]
