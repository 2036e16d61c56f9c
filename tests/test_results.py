"""The committed tables hold the truth, and the README quotes them."""

import re

import pandas as pd
import pytest
from truths import ROOT, overlaps_reference

from msfem.paper.report import markdown
from msfem.paper.report.tables import last_steps, read_csv

TABLES = ROOT / "results/tables"
PAPER_CASES = ["defect_sin", "defect_exp", "flow"]


def table(name):
    rows = read_csv(TABLES / name)
    return rows[rows.case.isin(PAPER_CASES)]


@pytest.mark.parametrize("name", ["history.csv", "references.csv", "estimates.csv"])
def test_every_interval_overlaps_the_independent_reference(name):
    rows = table(name)
    assert len(rows) >= 5
    for row in rows.itertuples():
        assert overlaps_reference(row.case, row.goal, row.lower, row.upper), row


def test_eta_bounds_the_error_in_every_row():
    history = table("history.csv")
    assert (history.error - history.reference_half_width <= history.eta).all()


def test_goal_loops_reach_one_percent_with_sharp_bounds_that_the_reference_can_measure():
    driven = table("history.csv").query("driver == 'goal' and enrichment == 'domain'")
    last = last_steps(driven)
    ends = pd.concat([driven[driven.step == 0], last])
    assert len(last) == 5
    assert (last.eta <= 0.01 * last.q_reference.abs()).all()
    assert (ends.effectivity <= 1.10).all()
    assert (ends.error >= 40 * ends.reference_half_width).all()


def test_every_goal_has_a_run_for_each_enrichment():
    runs = last_steps(table("history.csv").query("driver == 'goal'"))
    assert runs.enrichment.value_counts().to_dict() == {"none": 5, "local": 5, "domain": 5}
    assert set(runs.action) <= {"met", "cap"}


def test_energy_bound_holds_for_every_variant():
    assert (table("variants.csv").effectivity >= 1).all()


def test_replication_page_is_its_template_filled_from_the_tables():
    page = (ROOT / "docs/replication.md").read_text()
    template = (ROOT / "workflow/report/replication.template.md").read_text()
    assert all(prose in page for prose in re.split(r"\$\w+", template))
    assert markdown.effectivities(table("effectivity.csv")) in page


def test_readme_shows_the_current_effectivities():
    assert markdown.effectivities(table("effectivity.csv")) in (ROOT / "README.md").read_text()


def test_committed_results_are_small():
    files = [*TABLES.iterdir(), *(ROOT / "results/figures").rglob("*.png")]
    assert sum(file.stat().st_size for file in files) < 15e6
