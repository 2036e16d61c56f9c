"""What users wrote and stored with each release still works."""

import logging
import runpy
import shutil
from fractions import Fraction
from math import log, sqrt

import pytest
from truths import ROOT, holds

from msfem import OfflineStore


def test_released_program_runs_on_its_store_and_no_old_gram_matrix_is_trusted(tmp_path, caplog):
    store = shutil.copytree(ROOT / "tests/release/58413f8/store", tmp_path / "store")
    before = {file: file.read_bytes() for file in store.iterdir()}
    with caplog.at_level(logging.INFO, "msfem"):
        fine, smooth = runpy.run_path(ROOT / "tests/release/58413f8/program.py")["run"](store)
    assert holds(fine, sqrt(3)) and holds(smooth, 1 / log(2))
    assert {file: file.read_bytes() for file in before} == before
    assert "1 kinds of patch, 0 of them from the store" in caplog.text
    assert max(record.levelno for record in caplog.records) == logging.INFO
    assert len(list(store.glob("grid-*"))) == 1  # a grid needs no trust, and is used again


@pytest.fixture(scope="module")
def program():
    return runpy.run_path(ROOT / "tests/release/3b237e6/program.py")


def test_store_of_patches_and_cells_is_used_whole(program, tmp_path, caplog):
    folder = shutil.copytree(ROOT / "tests/release/3b237e6/store", tmp_path / "store")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with caplog.at_level(logging.INFO, "msfem"):
        conductivity = program["fine_medium"](OfflineStore(folder))
        heat, balance = program["cooled_slab"](OfflineStore(folder))
    assert holds(conductivity, sqrt(3)) and holds(heat, Fraction(20, 27))
    assert balance == pytest.approx({"heater": 20 / 27, "xmax": -20 / 27, "ymin": 0, "ymax": 0})
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    assert "1 kinds of patch, 1 of them from the store" in caplog.text
    assert max(record.levelno for record in caplog.records) == logging.INFO


def test_released_flow_keeps_its_values_and_its_balance(program):
    result = program["plane_flow"]()
    assert holds(result.goals["flow"], Fraction(8, 5)) and holds(result.goals["rise"], 0.5)
    assert result.balance == pytest.approx({"left": -1.6, "right": 1.6})


def test_released_upscaling_keeps_its_options_and_its_fields(program, tmp_path):
    fixed, periodic = program["scan"](tmp_path / "scan.png")
    assert holds(fixed.goals["x"], 1) and fixed.goals["z"].upper == 0
    assert holds(fixed.tortuosity["x"], 1) and holds(fixed.formation_factor["x"], 2)
    assert fixed.porosity == 0.5 and fixed.connected_porosity == {"x": 0.5, "z": 0}
    assert fixed.two_point == pytest.approx({"x": 1, "z": 0})
    assert holds(periodic.goals["yy"], 1) and holds(periodic.goals["xy"], 0)
    assert (tmp_path / "scan.png").stat().st_size
