"""What users wrote and stored with release 58413f8 still works."""

import logging
import runpy
import shutil
from math import log, sqrt

from truths import ROOT, holds


def test_released_program_runs_on_its_store_and_no_old_gram_matrix_is_trusted(tmp_path, caplog):
    store = shutil.copytree(ROOT / "tests/release/store", tmp_path / "store")
    before = {file: file.read_bytes() for file in store.iterdir()}
    with caplog.at_level(logging.INFO, "msfem"):
        fine, smooth = runpy.run_path(ROOT / "tests/release/program.py")["run"](store)
    assert holds(fine, sqrt(3)) and holds(smooth, 1 / log(2))
    assert {file: file.read_bytes() for file in before} == before
    assert "1 kinds of patch, 0 of them from the store" in caplog.text
    assert max(record.levelno for record in caplog.records) == logging.INFO
    assert len(list(store.glob("grid-*"))) == 1  # a grid needs no trust, and is used again
