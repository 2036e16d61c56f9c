"""The workflow's tables keep text as text and numbers as they are."""

import csv

import numpy as np
import pandas as pd

from replication import tables

NAMES = ["a\r=1+1", "\r=1+1", "b\n@c", '=A("1")', "'=1", "-1", "d;=1", "'e"]
CELLS = ["a\r=1+1", "'\r=1+1", "b\n@c", '\'=A("1")', "''=1", "'-1", "d;=1", "'e"]


def test_table_of_the_workflow_gives_back_its_names_and_numbers(tmp_path):
    table = pd.DataFrame({"goal": NAMES, "step": 1, "lower": -0.0, "error": -0.5, "eta": np.nan})
    tables.write_csv(path := tmp_path / "table.csv", table)
    with path.open(newline="") as stream:
        _, *rows = csv.reader(stream)
    assert rows == [[cell, "1", "0", "-0.5", ""] for cell in CELLS]
    assert tables.read_csv(path).goal.tolist() == NAMES
