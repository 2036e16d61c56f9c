"""The committed tables hold the truth, and the README quotes them."""

import pytest
from truths import ROOT, overlaps_reference

from msfem.report.tables import last_steps, read_csv

TABLES = ROOT / "results/tables"
PAPER_CASES = ["defect_sin", "defect_exp", "flow"]


def table(name):
    rows = read_csv(TABLES / name)
    return rows[rows.case.isin(PAPER_CASES)]


@pytest.mark.parametrize("name", ["history.csv", "references.csv"])
def test_every_interval_overlaps_the_independent_reference(name):
    rows = table(name)
    assert len(rows) >= 5
    for row in rows.itertuples():
        assert overlaps_reference(row.case, row.goal, row.lower, row.upper), row


def test_eta_bounds_the_error_in_every_row():
    history = table("history.csv")
    assert (history.error - history.reference_half_width <= history.eta).all()


def test_goal_loops_reach_one_percent_and_the_reference_can_measure_them():
    history = table("history.csv")
    driven = history[history.driver == "goal"]
    last = last_steps(driven)
    assert len(last) == 5
    assert (last.eta <= 0.01 * last.q_reference.abs()).all()
    assert (driven.error >= 40 * driven.reference_half_width).all()


def test_readme_shows_the_current_effectivities():
    readme = (ROOT / "README.md").read_text()
    lines = (TABLES / "effectivity.md").read_text().splitlines()
    quoted = [line for line in lines if line.split(" ")[1:2] in ([case] for case in PAPER_CASES)]
    assert len(quoted) == 5
    assert all(line in readme for line in quoted)
