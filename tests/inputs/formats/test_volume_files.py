"""A file of each format of volumes gives intervals that meet independently computed ones."""

import csv
import json
import shlex

import pytest
from truths import ROOT

from msfem.cli import main

FOLDER = ROOT / "tests/faults/volumes"
with (FOLDER / "expected.csv").open() as stream:
    ROWS = list(csv.DictReader(stream))
LIBRARIES = {".h5": "h5py", ".nc": "h5py", ".zarr": "zarr"}


def run(name, *more):
    if library := LIBRARIES.get((FOLDER / name).suffix):
        pytest.importorskip(library)
    arguments = next(row["arguments"] for row in ROWS if row["file"] == name)
    return main(["upscale", str(FOLDER / name), *shlex.split(arguments), "--jobs", "1", *more])


@pytest.mark.slow
@pytest.mark.parametrize("name", dict.fromkeys(row["file"] for row in ROWS if row["goal"]))
def test_intervals_meet_the_expected_ones(name, capsys):
    assert run(name, "--json", "--tolerance", "0.02") == 0
    goals = json.loads(capsys.readouterr().out)["goals"]
    for row in (row for row in ROWS if row["file"] == name):
        interval = goals[row["goal"]]
        assert interval["lower"] <= float(row["upper"]) and float(row["lower"]) <= interval["upper"]


def test_strip_that_is_cut_short_is_refused(capsys):
    assert run("short_strip.tif") == 2
    assert "cut short" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("netcdf_a.nc", ["7 x 10 x 6 cells", "each 25 by 10 by 4, from its coord", "kh[z, -y, x]"]),
        ("zarr_a.zarr", ["5 x 8 x 11 cells", "each 0.5 by 1 by 4 micrometer, from its OME"]),
        ("matlab_a.mat", ["taken as cubes by default", "[z, x, y]"]),
        ("scanner_a", ["11 x 8 x 6 cells", "each 4.5 by 4.5 by 4.5 µm, from core_rec.log"]),
    ],
)
def test_first_line_says_what_was_taken(name, words, capsys):
    assert run(name, "--direction", "x", "--tolerance", "0.9") == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert [part for part in words if part not in first] == []
